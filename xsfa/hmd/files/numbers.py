"""Reads numbers as spreadsheets write them, with decimal commas or grouped thousands."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from xsfa.hmd.files.layout import Layout

_MISSING = frozenset((".", ",", "", "na", "nan", "n/a", "#n/a"))
_GROUPING = "' \xa0\u202f\u2019"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+"
    return re.compile(rf"\+?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d\d?)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _GROUPING),
    ",": str.maketrans(",", ".", "." + _GROUPING),
}


def parse_numbers(
    columns: Mapping[str, Sequence[str]], lines: np.ndarray, layout: Layout, decimal: str | None
) -> dict[str, np.ndarray]:
    """Convert columns of text, with one decimal mark for the whole file."""
    decimal = decimal or _find_decimal_mark(columns, lines, layout)
    is_number, to_plain = _NUMBER[decimal].fullmatch, _TO_PLAIN[decimal]
    numbers = np.full((len(columns), len(lines)), np.nan)
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        for column, cell in enumerate(cells):
            if is_number(cell):
                numbers[column, row] = float(cell.translate(to_plain))
            elif cell.lower() not in _MISSING:
                raise layout.error(lines[row], _explain(cell, list(columns)[column], decimal))
    return dict(zip(columns, numbers, strict=True))


def _find_decimal_mark(
    columns: Mapping[str, Sequence[str]], lines: np.ndarray, layout: Layout
) -> str:
    doubtful = None
    for line, *cells in zip(lines, *columns.values(), strict=True):
        for cell in cells:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            # Only where semicolons separate cells is a point likely to group thousands.
            if marks and ("," in cell or ("." in cell and layout.delimiter == ";")):
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise layout.error(
            doubtful[0],
            f"{doubtful[1]!r} may hold decimals or thousands, and no other number tells. "
            "Pass decimal='.' or decimal=','.",
        )
    return "."


def _explain(cell: str, column: str, decimal: str) -> str:
    where = f"{cell[:40]!r} in the column {column!r}"
    if any(pattern.fullmatch(cell) for pattern in _NUMBER.values()):
        return f"{where} does not have the file's decimal mark, {decimal!r}. Use one throughout."
    if cell.startswith("-") and _NUMBER[decimal].fullmatch(cell[1:]):
        return f"{where} is negative, which no rate or count is. Write '.' for a missing value."
    return f"{where} is not a number. Correct it, or write '.' for a missing value."
