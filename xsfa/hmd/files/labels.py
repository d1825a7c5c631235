"""Reads the labels of rows (years, ages and sexes), and the grid that they lie on."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xsfa.hmd._variables import SEXES, sex_of_word
from xsfa.hmd.files.cells import Cells
from xsfa.hmd.files.layout import Layout

LAST_YEAR = 2999
_OLDEST_AGE = 150
_OPEN = 0
_SPAN = re.compile(r"(\d{1,6})(?:[.,]0+)?(?:-(\d{1,6})|([+-]))?")
_DATE = re.compile(r"\d+[-/. ]+[^\W\d]{3}.*|[^\W\d]{3,}[-/. ]+\d.*|\d+[-/.]\d+[/.-].*|\d+/\d+")
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212", "------", " \xa0")


class Years(NamedTuple):
    """Each row's first year and number of years, and whether it precedes a change of territory."""

    start: np.ndarray
    length: np.ndarray
    before_change: np.ndarray
    step: int


class Ages(NamedTuple):
    """Each row's first age, and the start of the open age group where the file marks one."""

    start: np.ndarray
    step: int
    open_age: int | None


def read_sexes(cells: Cells, layout: Layout) -> np.ndarray:
    """Return each row's sex, as a position in `SEXES`."""

    def parse(label: str) -> tuple[int]:
        if sex := sex_of_word(label):
            return (SEXES.index(sex),)
        raise ValueError(f"the sex {label!r} is none of 'f', 'm' and 'b'. Correct it.")

    return _parse_labels("sex", parse, cells, layout)[0][cells.labels["sex"].codes]


def read_years(cells: Cells, layout: Layout, stated_step: int | None) -> Years:
    """Read the years. `stated_step` settles the grid where a short period fits several."""
    column = "cohort" if "cohort" in cells.labels else "year"
    labels, codes = cells.labels[column]
    start, count, before_change = _parse_labels(column, _parse_year, cells, layout)
    step = 1
    if count.max() > 1:
        last = start + count - 1
        fitting = [n for n in (5, 10) if (start // n == last // n).all()]
        if not fitting:
            bad = np.argmax(start // 10 != last // 10)
            raise layout.error(
                cells.first_line_with(column, bad),
                f"the period {labels[bad]!r} is on neither the five-year nor the ten-year grid. "
                "Read the single-year file, and group its years with xarray.",
            )
        step = stated_step if stated_step in fitting and count.max() != 5 else fitting[0]
        if stated_step in fitting and len(np.unique(start // 10)) == len(np.unique(start)):
            step = stated_step
    return Years(start[codes], count[codes], before_change.astype(bool)[codes], step)


def read_ages(cells: Cells, layout: Layout) -> Ages:
    """Read the ages, which must be all single years or all 0, 1-4, 5-9 and so on."""
    labels, codes = cells.labels["age"]
    start, width = _parse_labels("age", _parse_age, cells, layout)
    oldest = start.max()
    abridged_start = (start % 5 == 0) | (start == 1)
    if width.max() > 1:
        step = 5
        expected = np.where(start == 0, 1, np.where(start == 1, 4, 5))
        fits = abridged_start & ((width == expected) | ((start == oldest) & (width <= 1)))
    else:
        # R's readers keep only the start of each group: 0, 1, 5, 10.
        step = 5 if abridged_start.all() and np.isin([1, 5], start).all() else 1
        fits = (width != _OPEN) | (start == oldest)
    if not fits.all():
        bad = np.argmin(fits)
        raise layout.error(
            cells.first_line_with("age", bad),
            f"the age {labels[bad]!r} is not on the grid of the other rows. Ages must be all "
            "single years, or all 0, 1-4, 5-9 and so on, up to one open group.",
        )
    return Ages(start[codes], step, int(oldest) if (width == _OPEN).any() else None)


def _parse_labels(
    column: str, parse: Callable[[str], tuple[int, ...]], cells: Cells, layout: Layout
) -> np.ndarray:
    """Return what `parse` makes of a column's distinct labels, by (field, label)."""
    parsed = []
    for code, label in enumerate(cells.labels[column].distinct):
        try:
            parsed.append(parse(label))
        except ValueError as error:
            raise layout.error(cells.first_line_with(column, code), str(error)) from None
    return np.array(parsed).T


@lru_cache(maxsize=4096)
def _parse_year(label: str) -> tuple[int, int, int]:
    span = _SPAN.fullmatch(label if label.isdecimal() else label.translate(_DASHES))
    if span:
        first, last = int(span[1]), int(span[2] or span[1])
        if 1000 <= first <= last <= LAST_YEAR:
            return first, last - first + 1, span[3] == "-"
    raise ValueError(
        f"{label[:40]!r} is not a year such as 1990, or a period such as 1990-1994. "
        "Correct or remove the row."
    )


@lru_cache(maxsize=4096)
def _parse_age(label: str) -> tuple[int, int]:
    span = _SPAN.fullmatch(label if label.isdecimal() else label.translate(_DASHES))
    if span:
        first, last = int(span[1]), int(span[2] or span[1])
        if first <= last <= _OLDEST_AGE:
            return first, _OPEN if span[3] == "+" else last - first + 1
    # A spreadsheet keeps a date as a count of days, which has five digits.
    if _DATE.fullmatch(label) or (span and len(span[1]) == 5):
        raise ValueError(
            f"the age {label[:40]!r} looks like a date, which is what a spreadsheet makes of "
            "groups such as 1-4. Read the original file, or import its ages as text."
        )
    raise ValueError(f"{label[:40]!r} is not an age such as 0, 1-4 or 110+. Correct the row.")
