"""Reads the labels of rows (populations, years, ages and sexes), and the grid that they lie on."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsfa.hmd._items import WEEKLY
from xsfa.hmd._populations import HMD_NAMES, known_code
from xsfa.hmd._variables import SEXES, sex_of_label
from xsfa.hmd.files.sheets.cells import Cells, Labels
from xsfa.hmd.files.sheets.spans import NO_GROUP, OPEN, ages_of, why_no_ages, why_no_years, years_of
from xsfa.hmd.files.weeks import week_numbers

_POPULATION = re.compile(r"\w[\w .,:'\u2019&()\[\]/*+%\u2013\u2014-]*")
_FLAGS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


class Years(NamedTuple):
    """Each row's first year and number of years, and whether it precedes a change of territory."""

    start: np.ndarray
    length: np.ndarray
    before_change: np.ndarray
    step: int


class Ages(NamedTuple):
    """Each row's first age, whether its group is marked as open, and the table's `grid`.

    The grid maps each start to its group's end, wherever the labels tell that.
    """

    start: np.ndarray
    is_open: np.ndarray
    grid: dict[int, int]
    step: int


def read_populations(cells: Cells) -> Labels:
    """Return each row's code, or its name if that is not in the databases' lists."""
    distinct, codes = cells.labels["country"]
    names = [" ".join(unicodedata.normalize("NFKC", name).split()) for name in distinct]
    if any(bad := [not _POPULATION.fullmatch(name) for name in names]):
        raise cells.error(
            "country",
            bad,
            f"the {cells.headers['country'] or 'label'} {{}} is no population's code or name. "
            "Correct it or, if its letters are garbled, save the file as UTF-8.",
        )
    spelled = set(names)
    # The last stop of "Korea, Rep." belongs to it, unless other rows do without.
    names = [
        bare if (bare := name.rstrip(".,")) in spelled or bare.isidentifier() else name
        for name in names
    ]
    populations = Labels([known_code(name) or name for name in names], codes)
    if "code" in cells.labels:
        populations = _told_apart(populations, cells.labels["code"])
    first: dict[str, str] = {}
    merged = [first.setdefault(name.upper(), name) for name in populations.distinct]
    position = {name: i for i, name in enumerate(first.values())}
    return Labels(list(position), np.array([position[name] for name in merged])[populations.codes])


def _told_apart(names: Labels, codes: Labels) -> Labels:
    """Prefer the database's code to a name, and add any other to a name that two codes share."""
    pairs, rows = np.unique(
        names.codes.astype(int) * len(codes.distinct) + codes.codes, return_inverse=True
    )
    both = [
        (names.distinct[name], codes.distinct[code].upper())
        for name, code in zip(*divmod(pairs, len(codes.distinct)), strict=True)
    ]
    codes_of: dict[str, set[str]] = {}
    for name, code in both:
        codes_of.setdefault(name.upper(), set()).update(filter(None, [code]))
    labels = [
        code
        if code in HMD_NAMES
        else f"{name} ({code})"
        if len(codes_of[name.upper()]) > 1
        else name
        for name, code in both
    ]
    return Labels(labels, rows)


def read_sexes(cells: Cells) -> Labels:
    """Return each row's sex."""
    labels, codes = cells.labels["sex"]
    sexes = [sex_of_label(label) for label in labels]
    if None in sexes:
        raise cells.error(
            "sex",
            [sex is None for sex in sexes],
            "the sex {} is none of 'female', 'male' and 'total', or 'f', 'm' and 'b'. Replace it "
            "with one of them, in the file or in a DataFrame, or remove its rows.",
        )
    return Labels(list(SEXES), np.array([SEXES.index(str(sex)) for sex in sexes])[codes])


def read_years(cells: Cells, stated_step: int | None, is_one_of_many: bool) -> Years:
    """Read the years. `stated_step` settles the grid where a short period fits several.

    A period that `is_one_of_many`, each on its own sheet, cannot show their grid.
    """
    column = "cohort" if "cohort" in cells.labels else "year"
    codes = cells.labels[column].codes
    start, last, before_change = _spans(cells, column, years_of, why_no_years)
    if _end_where_the_next_begins(start, last, stated_step):
        last = np.maximum(last - 1, start)
    count, step = last - start + 1, 1
    if "week" in cells.labels:
        if count.max() > 1:
            raise cells.error(column, count > 1, "a week lies in one year, not in {}. Remove it.")
        return Years(week_numbers(cells, start[codes]), count[codes], codes < 0, WEEKLY)
    fitting = [n for n in (5, 10) if (start // n == last // n).all()]
    # Official life tables pool a few years, in windows that may overlap or have a sheet each.
    is_window = np.ptp(count) == 0 and (
        is_one_of_many
        or (len(start) > 1 and (not fitting or len(set(start // fitting[0])) < len(set(start))))
    )
    if count.max() > 1 and not is_window:
        if not fitting:
            raise cells.error(
                column,
                start // 10 != last // 10,
                "the period {} is on neither the five-year nor the ten-year grid. Read single "
                "years and group them with xarray, or label each period by its first year.",
            )
        step = stated_step if stated_step in fitting and count.max() != 5 else fitting[0]
        if stated_step in fitting and len(np.unique(start // 10)) == len(np.unique(start)):
            step = stated_step
    return Years(start[codes], count[codes], before_change.astype(bool)[codes], step)


def _spans(
    cells: Cells, kind: str, parse: Callable[[str], tuple | None], explain: Callable[[str], str]
) -> np.ndarray:
    """Return the parts of each distinct label, or explain the first that cannot be read."""
    labels, codes = cells.labels[kind]
    spans = [parse(label) for label in labels]
    if None in spans:
        row = np.argmax(np.array([span is None for span in spans])[codes])
        raise cells.origin.error(cells.lines[row], explain(labels[codes[row]]))
    return np.array(spans).T


def _end_where_the_next_begins(
    start: np.ndarray, last: np.ndarray, stated_step: int | None
) -> bool:
    """Tell whether periods are written as the UN's are, whose 1990-1995 is five years long."""
    is_span = last > start
    if not is_span.any():
        return False
    if len(np.unique(last - start)) == 1 and np.isin(last, start).any():
        return bool(np.diff(np.unique(start)).min() >= last[0] - start[0])
    # On the ten-year grid, the database's own 2010-2015 is a short period of six years.
    is_round = (start % 5 == 0) & (last % 5 == 0)
    return bool((is_round & is_span).all()) and (stated_step != 10 or (last - start).max() == 10)


def without_totals(cells: Cells, notes: list[str]) -> Cells:
    """Leave out the rows of all ages together, and of unknown age."""
    labels, codes = cells.labels["age"]
    is_group = np.array([ages_of(label) != (0, NO_GROUP) for label in labels])
    if is_group.all():
        return cells
    if not is_group.any():
        raise cells.error("age", ~is_group, "the age {} is no age group, and no other row has one.")
    skipped = [label for label, kept in zip(labels, is_group, strict=True) if not kept]
    notes.append(f"{cells.origin.place}: skipped the rows whose age is one of {skipped}.")
    return cells.taking(is_group[codes])


def read_ages(cells: Cells) -> Ages:
    """Read the ages, whose groups must not overlap."""
    labels, codes = cells.labels["age"]
    start, width = _spans(cells, "age", ages_of, why_no_ages)
    starts = np.unique(start)
    if width.max() > 1:
        # A bare number is a single year, unless it is the last age, which has lost its plus.
        is_told = (width > 1) | ((width == 1) & (start < starts[-1]))
        step, ends = 5, np.where(is_told, start + width, 0)
        overlap = (start[:, None] >= start) & (start[:, None] < ends) & (ends[:, None] != ends)
        if (bad := overlap.any(axis=1) & is_told).any():
            rarest = np.bincount(codes, minlength=len(labels))
            raise cells.error(
                "age",
                bad & (rarest == rarest[bad].min()),
                "the age {} is not on the grid of the other rows, since it overlaps another "
                "group. Keep one grid of ages to a table.",
            )
        grid = dict(zip(start[is_told].tolist(), ends[is_told].tolist(), strict=True))
    else:
        # R's readers keep only the start of each group: 0, 1, 5, 10.
        is_abridged = ((starts % 5 == 0) | (starts == 1)).all() and 5 in np.diff(starts)
        step = 5 if is_abridged or starts.tolist() in ([0, 1, 5], [1, 5]) else 1
        ends = starts[1:] if step == 5 else starts[:-1] + 1
        grid = dict(zip(starts.tolist(), ends.tolist(), strict=False))
    # R flags the youngest group of fertility too, which is open downward.
    is_flagged = "open" in cells.labels and _flagged_open(cells) & (start > starts[0])[codes]
    return Ages(start[codes], (width == OPEN)[codes] | is_flagged, grid, step)


def _flagged_open(cells: Cells) -> np.ndarray:
    """Read the column that R's HMDHFDplus adds in place of the plus in "110+"."""
    labels, codes = cells.labels["open"]
    flags = np.array([_FLAGS.get(label.lower(), False) for label in labels])
    return flags[codes]
