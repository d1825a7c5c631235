"""Merged cells, formulas, blocks side by side, and a sheet for each period."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tests.hmd.made_up import long_frame, workbook, write, zipped
from xsfa.hmd import FileFormatError, read

LONG = long_frame()
INDEXED = LONG.set_index(["Country", "Year", "Sex", "Age"])
SHAPES = {
    "long": INDEXED,
    "sexes across": INDEXED.unstack("Sex"),
    "sexes above": INDEXED.unstack("Sex").swaplevel(axis=1).sort_index(axis=1),
    "years across": INDEXED.unstack("Year"),
    "years above": INDEXED.unstack("Year").swaplevel(axis=1).sort_index(axis=1),
    "ages across": INDEXED.unstack("Age"),
}


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
@pytest.mark.parametrize("shape", SHAPES)
def test_what_pandas_writes_of_several_levels(tmp_path, shape, suffix):
    path = tmp_path / f"table.{suffix}"
    (SHAPES[shape].to_csv if suffix == "csv" else SHAPES[shape].to_excel)(path)
    xr.testing.assert_identical(read(path), read(LONG))


def merged(tmp_path, rows, *ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows)))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_merged_headers(tmp_path):
    rows = [["Year", "Age", "Males", None, "Females"], [None, None, "lx", "Lx", "lx", "Lx"]]
    path = merged(tmp_path, [*rows, [2000, 0, 1, 2, 3, 4]], "A1:A2", "B1:B2", "C1:D1", "E1:F1")
    assert read(path).to_dataarray().values.ravel().tolist() == [3, 1, 4, 2]


def test_a_merged_count_is_not_counted_twice(tmp_path):
    rows = [["Year", "Sex", "Age", "Deaths"], [2000, "f", 0, 7], [None, None, 1]]
    with pytest.raises(FileFormatError, match=r"row 3: .*'Deaths' shares one number"):
        read(merged(tmp_path, rows, "A2:A3", "B2:B3", "D2:D3"))


def with_stored(value, is_computed, attributes=b""):
    rows = [["Year", "Sex", "Age", "Deaths"], [2000, "f", 0, 7], [2000, "f", 1, "=D2-7"]]
    with zipfile.ZipFile(io.BytesIO(workbook(Data=rows))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = members["xl/worksheets/sheet1.xml"].partition(b'<c r="D3"')
    cell = b"%s><f>D2-7</f><v>%s</v></c>" % (attributes, value)
    members["xl/worksheets/sheet1.xml"] = b"".join(
        [*sheet[:2], cell, sheet[2].partition(b"</c>")[2]]
    )
    if is_computed:
        members["xl/workbook.xml"] = members["xl/workbook.xml"].replace(b'fullCalcOnLoad="1"', b"")
    return zipped(members)


@pytest.mark.parametrize("value", [b"", b"0"])
def test_a_formula_that_was_never_computed(tmp_path, value):
    with pytest.raises(
        FileFormatError, match=r"row 3: '=D2-7' in the column 'Deaths' is a formula"
    ):
        read(write(tmp_path / "a.xlsx", with_stored(value, is_computed=False)))


@pytest.mark.parametrize(("value", "kind", "deaths"), [(b"0", b"", 0), (b"", b' t="str"', np.nan)])
def test_a_formula_that_was_computed(tmp_path, value, kind, deaths):
    tables = read(write(tmp_path / "a.xlsx", with_stored(value, True, kind)))
    np.testing.assert_array_equal(tables.deaths.values.ravel(), [7, deaths])


HEADS = {
    "one column of ages": [
        ["Age", "Males", None, None, "Females"],
        ["x", "mx", "qx", "", "mx", "qx"],
    ],
    "ages above": [["Age", "Males", None, None, "Females"], [None, "mx", "qx", "", "mx", "qx"]],
    "ages twice": [["Males", None, None, "Females"], ["age", "mx", "qx", "age", "mx", "qx"]],
    "centred": [[None, "Men", None, None, "Women"], [], ["age", "mx", "qx", "age", "mx", "qx"]],
}


def block_rows(head, level):
    twice = HEADS[head][-1][3] == "age"
    return HEADS[head] + [[x, level, 0.2, x if twice else None, 0.3, 0.4] for x in range(3)]


@pytest.mark.parametrize("head", HEADS)
def test_sexes_side_by_side_on_a_sheet_for_each_period(tmp_path, head):
    sheets = {"2017-2019": block_rows(head, 0.11), "2016-2018": block_rows(head, 0.12)}
    tables = read(write(tmp_path / "a.xlsx", workbook(**sheets))).sel(country="unknown", age=2)
    assert tables.period.values.tolist() == [2016, 2017]
    assert tables.years.values.tolist() == [3, 3]
    assert tables.mx.values.tolist() == [[0.3, 0.12], [0.3, 0.11]]
    assert tables.qx.values.tolist() == [[0.4, 0.2], [0.4, 0.2]]


@pytest.mark.parametrize(
    ("title", "period"),
    [
        ("Data for the years 2017-2019", 2017),
        ("Newland, 2020", 2020),
        ("May 5, 2021", None),
        ("Source: an office, 2021", None),
    ],
)
def test_one_sheet_saved_as_text_has_its_years_in_its_title(tmp_path, title, period):
    text = "\n".join(
        ",".join(str(c).replace("None", "") for c in row) for row in block_rows("ages twice", 0.1)
    )
    path = write(tmp_path / "a.csv", f'"{title}",,,,,\n{text}')
    if period:
        assert read(path).period.values.tolist() == [period]
    else:
        with pytest.raises(FileFormatError, match="known to hold years"):
            read(path)


@pytest.mark.parametrize(
    "title", ["Life table\nWomen\n2020", "Life table for females: Newland, 2020"]
)
def test_a_title_tells_the_sex(tmp_path, title):
    tables = read(write(tmp_path / "a.csv", f"{title}\nAge,qx\n0,0.1\n"))
    assert tables.qx.sel(period=2020, sex="female").item() == 0.1


def test_blocks_without_captions_are_not_guessed(tmp_path):
    path = write(tmp_path / "a.xlsx", workbook(**{"2019": block_rows("ages twice", 0.1)[1:]}))
    with pytest.raises(FileFormatError, match="appears twice"):
        read(path)


def test_overlapping_windows_in_a_column():
    years = [f"{year}-{year + 2}" for year in range(1980, 1986)]
    tables = read(pd.DataFrame({"Period": years, "Sex": "f", "Age": 0, "qx": 0.1}))
    assert tables.period.values.tolist() == list(range(1980, 1986))
    assert (tables.years == 3).all()
