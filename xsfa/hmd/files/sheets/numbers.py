"""Reads numbers as spreadsheets write them, with decimal commas or grouped thousands."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsfa.hmd._variables import SEXES
from xsfa.hmd.files.sheets.sheet import Sheet

_MISSING = {".", ",", "", "na", "nan", "n/a", "#n/a", "<na>", "null", "..", "...", "\u2026", ":"}
# What R and a spreadsheet make of a rate where nobody was exposed.
_INFINITE = ("inf", "#div/0!")
#: What stands for a number in the lower rows of a merged cell.
MERGED = "(merged cell)"
_GROUPING = "' \xa0\u202f\u2019"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+"
    number = rf"\+?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    return re.compile(number, re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _GROUPING),
    ",": str.maketrans(",", ".", "." + _GROUPING),
}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_text(cell: str) -> bool:
    """Tell whether a cell is a word, other than one for a missing value."""
    return cell[:1].isalpha() and cell.lower() not in _MISSING


def plain_value(cell: str) -> float:
    """Return the smaller of a cell's two readings, or NaN."""
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
    return min((float(cell.translate(_TO_PLAIN[mark])) for mark in marks), default=np.nan)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that can be read in only one way."""
    for cell in cells:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


@dataclass
class Numbers:
    """Converts a sheet's numbers, with one `decimal` mark throughout once that is known."""

    sheet: Sheet
    decimal: str | None
    allows_infinity: bool

    def parse(self, columns: dict[int, Sequence[str]], lines: np.ndarray) -> dict[int, np.ndarray]:
        """Convert columns of text, or raise an error that names the first bad line."""
        cells = [cell for row in zip(*columns.values(), strict=True) for cell in row]

        def fail(cell: str, problem: str) -> Exception:
            row, column = divmod(cells.index(cell), len(columns))
            header = self.sheet.header[list(columns)[column]]
            name = header.lower() if header.lower() in SEXES else header
            where = f"{cell[:40]!r} in the column {name!r}"
            return self.sheet.origin.error(lines[row], f"{where} {problem}")

        plain = dict.fromkeys(cells, "nan")
        self.decimal = self.decimal or decimal_mark(plain)
        if self.decimal is None and (doubtful := next(filter(self._is_doubtful, plain), None)):
            raise fail(
                doubtful,
                "may hold decimals or thousands, and no other number tells. Pass decimal='.' or "
                "decimal=','.",
            )
        decimal = self.decimal or "."
        for cell in plain:
            if _NUMBER[decimal].fullmatch(cell):
                plain[cell] = cell.translate(_TO_PLAIN[decimal])
            elif self.allows_infinity and cell.lower() in _INFINITE:
                plain[cell] = "inf"
            elif cell.lower() not in _MISSING:
                raise fail(cell, _explain(cell, decimal))
        # The converter of `read_csv`, whose last digit can differ from that of `float`.
        texts = np.array(["0.5", *plain.values()], object)
        values = dict(zip(plain, pd.to_numeric(texts, errors="coerce")[1:], strict=True))
        for cell, value in values.items():
            if not np.isfinite(value) and plain[cell] not in ("nan", "inf"):
                raise fail(cell, "is too large a number. Correct it.")
        table = np.array([values[cell] for cell in cells], float).reshape(-1, len(columns))
        return dict(zip(columns, table.T, strict=True))

    def are_valid(self, values: np.ndarray) -> bool:
        """Tell whether `parse` would accept what another reader has converted."""
        return not (values < 0).any() and (self.allows_infinity or not np.isinf(values).any())

    def _is_doubtful(self, cell: str) -> bool:
        # Only where semicolons separate cells is a point likely to group thousands.
        return ("," in cell or ("." in cell and self.sheet.delimiter == ";")) and is_number(cell)


def _explain(cell: str, decimal: str) -> str:
    if cell.startswith("="):
        return "is a formula with no stored value. Open the file in a spreadsheet, and save it."
    if cell == MERGED:
        return "shares one number with other rows. Unmerge it, and give each row its own."
    if is_number(cell):
        return f"does not have the file's decimal mark, {decimal!r}. Use one throughout."
    if cell.startswith(("-", "\u2212")) and is_number(cell[1:]):
        return (
            "is negative, which no rate or count is. Write '.' for a missing value, and pass "
            "rates in place of their logarithms."
        )
    return "is not a number. Correct it, or write '.' for a missing value."
