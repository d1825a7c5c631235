"""Turns the body of a file into columns of labels and of numbers."""

import csv
import io
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsfa.hmd.files.layout import IGNORED, LABEL_COLUMNS, Layout, split_cells
from xsfa.hmd.files.numbers import parse_numbers


class Labels(NamedTuple):
    """A column's distinct labels, in the file's order, and each row's position among them."""

    distinct: list[str]
    codes: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The columns of a file, and the line on which each row stands."""

    lines: np.ndarray
    labels: dict[str, Labels]
    numbers: dict[str, np.ndarray]

    def first_line_with(self, column: str, code: int | np.integer) -> int:
        """Return the first line that has one of a column's distinct labels."""
        return int(self.lines[np.argmax(self.labels[column].codes == code)])


def read_cells(layout: Layout, decimal: str | None = None) -> Cells:
    """Return the columns of a file, or raise an error that names the first bad line."""
    cells = (decimal != "," and _read_clean(layout)) or _read_line_by_line(layout, decimal)
    _check_last_number(layout, cells)
    return cells


def _read_clean(layout: Layout) -> Cells | None:
    """Read the database's own layout and plain CSV quickly; give up on anything unusual."""
    columns = layout.columns
    # Between semicolons, a point may group thousands.
    if layout.delimiter == ";" or IGNORED in columns or "\0" in layout.body:
        return None
    is_label = [name in LABEL_COLUMNS for name in columns]
    dtypes = {i: object if label else float for i, label in enumerate(is_label)}
    if "year" in columns:
        # Left to pandas, single years come as integers, which is faster.
        del dtypes[columns.index("year")]
    try:
        frame = pd.read_csv(
            io.BytesIO(layout.body.rstrip().encode("ascii")),
            sep=layout.delimiter or r"\s+",
            header=None,
            dtype=dtypes,
            na_values={i: ["."] for i, label in enumerate(is_label) if not label},
            keep_default_na=False,
            skip_blank_lines=False,
            quoting=csv.QUOTE_NONE,
            low_memory=False,
        )
    except ValueError:
        return None
    if frame.shape[1] != len(columns) or any(mark in layout.body for mark in "\"'#"):
        return None
    labels = {name: _labels(frame[i].to_numpy()) for i, name in enumerate(columns) if is_label[i]}
    numbers = {name: frame[i].to_numpy() for i, name in enumerate(columns) if not is_label[i]}
    for distinct, codes in labels.values():
        if (codes < 0).any() or any(label != label.strip() for label in distinct):
            return None
    if any((values < 0).any() or np.isinf(values).any() for values in numbers.values()):
        return None
    return Cells(layout.first_line + np.arange(len(frame)), labels, numbers)


def _read_line_by_line(layout: Layout, decimal: str | None) -> Cells:
    numbered, rows = [], []
    for number, line in enumerate(layout.body.split("\n"), layout.first_line):
        if line.strip(" \t\xa0,;|\"'") and not line.startswith("#"):
            numbered.append(number)
            rows.append(_split_row(line, number, layout))
    if not rows:
        raise layout.error(layout.first_line, "no rows follow the header. Download the file again.")
    lines = np.array(numbered)
    columns = dict(zip(layout.columns, zip(*rows, strict=True), strict=True))
    columns.pop(IGNORED, None)
    names = [name for name in LABEL_COLUMNS if name in columns]
    labels = {name: _exact_labels(columns.pop(name)) for name in names}
    return Cells(lines, labels, parse_numbers(columns, lines, layout, decimal))


def _labels(column: np.ndarray) -> Labels:
    codes, distinct = pd.factorize(column)
    return Labels([str(label) for label in distinct.tolist()], codes)


def _exact_labels(column: tuple[str, ...]) -> Labels:
    """Tell apart labels that differ only after a NUL, which pandas 2 takes for their end."""
    codes = {label: code for code, label in enumerate(dict.fromkeys(column))}
    return Labels(list(codes), np.array([codes[label] for label in column]))


def _split_row(line: str, number: int, layout: Layout) -> list[str]:
    width = len(layout.columns)
    try:
        cells = split_cells(line if layout.delimiter else line.rstrip(",;"), layout.delimiter)
    except csv.Error as error:
        raise layout.error(number, f"{error}. Download the file again.") from error
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) == width:
        return cells
    # Where runs of spaces were replaced by delimiters, indented and flush rows differ.
    filled = [cell for cell in cells if cell]
    if len(filled) == width - layout.columns.count(IGNORED):
        remaining = iter(filled)
        return ["" if name == IGNORED else next(remaining) for name in layout.columns]
    if len(cells) < width:
        problem = "it is truncated. Download the file again, or write '.' for a missing value"
    else:
        problem = "remove the extra cells, or quote the numbers that hold the delimiter"
    raise layout.error(number, f"the row has {len(cells)} of {width} cells: {problem}.")


def _check_last_number(layout: Layout, cells: Cells) -> None:
    """Notice a file that stops within its last number, by the decimals that it lacks."""
    if layout.body[-1].isspace() or len(cells.lines) < 3:
        return
    # Spreadsheets drop trailing zeros, so only a column of fixed decimals can tell.
    lines = layout.body.rsplit("\n", 200)[-200:]
    if len(lines) < 3 or (layout.delimiter and len(lines) < 200):
        return
    ends = [(split_cells(line, layout.delimiter) or ["."])[-1] for line in lines]
    decimals = {len(re.sub(r"^\d*[.,]?", "", end)) for end in ends[:-1] if end not in (".", "")}
    last = re.fullmatch(r"\d+[.,]?(\d*)", ends[-1])
    keeps_zeros = layout.delimiter is None or any(end.endswith("0") for end in ends[:-1])
    if last and keeps_zeros and len(decimals) == 1 and len(last[1]) < decimals.pop():
        raise layout.error(
            cells.lines[-1],
            f"the file stops within the number {ends[-1]!r}, so the row is truncated. Download "
            "the file again or, if the number is whole, end its line.",
        )
