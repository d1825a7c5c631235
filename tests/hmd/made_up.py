"""Files in the database's layout, with made-up numbers."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd

ABRIDGED = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 110, 5)), "110+"]
SINGLE = [*map(str, range(110)), "110+"]
PERIODS = ["1992-1994", "1995-1999", "2000-2004"]
STAMP = "\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"


def rate(period, age, sex=0, level=1):
    """The number at these positions along the file's years, ages and sexes."""
    return round(level * (0.001234 + 0.01 * period + 0.0001 * age + 0.1 * sex), 6)


def table(title, header, rows):
    lines = ["".join(f"{cell:>14}" for cell in row) for row in [header.split(), *rows]]
    return "\n".join([title + STAMP, "", *lines, ""])


def rate_rows(years=PERIODS, ages=ABRIDGED, level=1):
    return [
        [year, age, *(f"{rate(i, j, sex, level):.6f}" for sex in range(3))]
        for i, year in enumerate(years)
        for j, age in enumerate(ages)
    ]


def rates(name="Sweden", what="Death rates (period 5x5)", **rows):
    return table(f"{name}, {what}, ", "Year Age Female Male Total", rate_rows(**rows))


def single_year_rates(name="Sweden"):
    return rates(name, "Death rates (period 1x1)", years=["2000", "2001"], ages=SINGLE)


def pooled_rates(codes):
    rows = [[code, *row] for i, code in enumerate(codes) for row in rate_rows(level=i + 1)]
    return table("Death rates (period 5x5), ", "PopName Year Age Female Male Total", rows)


def life_tables(name="Sweden", sex="Females", kind="period", years=PERIODS):
    rows = [
        [
            year,
            age,
            f"{rate(i, j):.5f}",
            "0.01234",
            "2.50",
            99000 - j,
            12,
            495000 - j,
            7000,
            "71.25",
        ]
        for i, year in enumerate(years)
        for j, age in enumerate(ABRIDGED)
    ]
    title = f"{name}, Life tables ({kind} 5x5), {sex}"
    return table(title, "Year Age mx qx ax lx dx Lx Tx ex", rows)


def untitled(text):
    return text.split("\n", 2)[2]


def delimited(text, delimiter, quote=""):
    title, blank, *lines = text.splitlines()
    rows = [delimiter.join(quote + cell + quote for cell in line.split()) for line in lines]
    return "\n".join([f'"{title}"', blank, *rows, ""])


def with_line(text, number, change):
    lines = text.split("\n")
    lines[number - 1] = change(lines[number - 1])
    return "\n".join(lines)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def long_frame():
    """Deaths and exposures that differ in every cell, a row for each."""
    labels = [["Sweden", "Upper Newland"], [1950, 1951, 1952], ["female", "male"], range(4)]
    index = pd.MultiIndex.from_product(labels, names=["Country", "Year", "Sex", "Age"])
    row = np.arange(len(index))
    return pd.DataFrame({"Deaths": 10.25 + row, "Exposure": 9000.5 - row}, index).reset_index()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def cells_of(frame):
    return [frame.columns, *frame.itertuples(index=False)]
