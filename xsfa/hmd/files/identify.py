"""Decides which item a table is, and whose, from the evidence of its file."""

import datetime

import numpy as np

from xsfa.errors import InputError
from xsfa.hmd._errors import UnsupportedTableError
from xsfa.hmd._items import LIFE_TABLE, Item
from xsfa.hmd._populations import is_known
from xsfa.hmd._variables import LIFE_TABLE_COLUMNS, SEXES
from xsfa.hmd.files.clues import Clues
from xsfa.hmd.files.layout import IGNORED, LABEL_COLUMNS, Layout
from xsfa.hmd.files.table import Table

# Cohort life tables are extrapolated at the oldest ages, but never from below this one.
_OBSERVED_UNTIL_AGE = 70


def stated_item(layout: Layout, title: Clues) -> Item:
    """Return what the file's own columns and title say, which outranks its name."""
    possible = _possible_statistics(layout)
    item = title.item
    if item.statistic not in (*possible, None):
        raise UnsupportedTableError(
            f"{layout.place}, line {layout.first_line - 1}: these are not the columns of the "
            f"{item.name} file that the title announces. Restore the original header."
        )
    if len(possible) == 1:
        item = item._replace(statistic=possible[0])
    if item.statistic in ("population", "births"):
        item = item._replace(cohort=False)
    return item._replace(cohort=True) if "cohort" in layout.columns else item


def identify(table: Table, layout: Layout, stated: Item, named: Item, wanted: list[Item]) -> Item:
    """Join the evidence: the rows, then the title, then the name, then the caller's `items`."""
    possible = _possible_statistics(layout)
    item = table.item.filled_from(stated.without_grid())
    if item.cohort is None and _has_cohort_gaps(table):
        item = item._replace(cohort=True)
    if named.statistic in (*possible, None):
        item = item.filled_from(named.without_grid())
    if item.cohort is None and _reaches_the_future(table, item):
        item = item._replace(cohort=False)
    offers = [each for each in wanted if each.statistic in possible and each.agrees_with(item)]
    if len(offers) == 1:
        item = item.filled_from(offers[0].without_grid())
    return item if item.statistic == LIFE_TABLE else item._replace(sex=None)


def doubt(item: Item, layout: Layout) -> str | None:
    """Say what is still unknown about a file, and how to settle it."""
    if item.statistic is None:
        unknown = "statistic"
        choices = [item._replace(statistic=each) for each in _possible_statistics(layout)]
    elif item.statistic == LIFE_TABLE and item.sex is None:
        unknown, choices = "sex", [item._replace(sex=sex) for sex in SEXES]
    elif item.cohort is None:
        unknown = "kind of years (periods or birth cohorts)"
        choices = [item._replace(cohort=cohort) for cohort in (False, True)]
    else:
        return None
    names = dict.fromkeys(f"items={choice.name!r}" for choice in choices)
    return (
        f"{layout.place}: its title, name and folder do not tell its {unknown}. "
        f"Read it on its own with {' or '.join(names)}."
    )


def identify_population(
    place: str, title: Clues, path: Clues, countries: list[str] | None
) -> str | None:
    """Return the code of a file that has no PopName column, or failing that its title's name."""
    if path.code and title.code and is_known(path.code) and not _same(path.code, title.code):
        chosen = [code.upper() for code in countries or ()]
        if chosen == [title.code.upper()]:
            return title.code
        raise InputError(
            f"{place} is named for the population {path.code} but titled {title.hint!r} "
            f"({title.code}). Correct its name, or say which is right: "
            f"source={{{title.code!r}: {place!r}}}."
        )
    return path.code or title.code or title.hint or path.hint


def _same(code: str, other: str) -> bool:
    return code.upper() == other.upper() or {code, other} == {"00", "JPN"}


def _possible_statistics(layout: Layout) -> tuple[str, ...]:
    values = set(layout.columns) - {IGNORED, *LABEL_COLUMNS}
    by_age = "age" in layout.columns
    if values and values <= set(SEXES) and "sex" not in layout.columns:
        return ("death_rate", "deaths", "exposure", "population") if by_age else ("births", "e0")
    if values and values <= set(LIFE_TABLE_COLUMNS) and by_age:
        return (LIFE_TABLE,)
    if values == {"fertility_rate"} and by_age:
        return ("fertility_rate",)
    raise UnsupportedTableError(
        f"{layout.place}, line {layout.first_line - 1}: no file of the database has this set of "
        "columns. Restore the header of the original file."
    )


def _has_values(table: Table) -> np.ndarray:
    return np.logical_or.reduce([~np.isnan(values) for values in table.numbers.values()])


def _has_cohort_gaps(table: Table) -> bool:
    """Tell whether the first years lack their youth, or the last their old age, as cohorts do."""
    if table.age is None or table.age.min() > 0:
        return False
    has_values = _has_values(table)
    first = table.age[has_values & (table.period == table.period.min())]
    last = table.age[has_values & (table.period == table.period.max())]
    born_before_records = first.size > 0 and first.min() >= 10
    last_rows = table.age[table.period == table.period.max()]
    still_alive = last.size > 0 and last.max() < _OBSERVED_UNTIL_AGE <= last_rows.max() - 10
    return bool(born_before_records or still_alive)


def _reaches_the_future(table: Table, item: Item) -> bool:
    """Tell whether, read as cohorts, the rows would describe years that have yet to come."""
    ages: np.ndarray | int = _OBSERVED_UNTIL_AGE
    # Any row of a life table rests on the cohort's whole life.
    if table.age is not None and item.statistic != LIFE_TABLE:
        ages = np.minimum(table.age, ages)
    return bool(((table.period + ages)[_has_values(table)] > datetime.date.today().year).any())
