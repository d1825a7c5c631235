"""Decides which item a table is, and whose, from the evidence of its file."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsfa.errors import InputError
from xsfa.hmd._errors import UnsupportedTableError
from xsfa.hmd._items import LIFE_TABLE, Item
from xsfa.hmd._populations import is_known
from xsfa.hmd._variables import BY_YEAR_ALONE, LIFE_TABLE_COLUMNS, SEXES
from xsfa.hmd.files.clues import Clues
from xsfa.hmd.files.sheets.columns import Columns
from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.table import Table, statistic_of

# Cohort life tables are extrapolated at the oldest ages, but never from below this one.
_OBSERVED_UNTIL_AGE = 70
_BY_AGE = ("death_rate", "deaths", "exposure", "population")


class Supplied(NamedTuple):
    """What the caller says of tables that do not say it themselves."""

    variable: str | None = None
    sex: str | None = None
    country: str | None = None


class Evidence(NamedTuple):
    """The accounts of a sheet besides its rows. A name that was `searched` outranks the caller."""

    title: Clues
    path: Clues
    supplied: Supplied
    offered: list[Item]
    searched: bool


def stated_item(sheet: Sheet, columns: Columns, title: Item) -> Item:
    """Return what the title says, as far as the columns bear it out, and what they add."""
    statistics = {statistic_of(measure.variable) for measure in columns.measures.values()}
    possible = {each for s in statistics for each in ([s] if s else _unnamed(columns))}
    if columns.has_bare_mx:
        possible.add("death_rate")
    if title.statistic not in (*possible, None) and columns.is_native:
        raise UnsupportedTableError(
            f"{sheet.at_header}: these are not the columns of the {title.name} file that the "
            "title announces. Restore the original header."
        )
    if len(possible) == 1:
        title = title._replace(statistic=possible.pop())
    elif title.statistic not in possible or len(statistics) > 1:
        title = title._replace(statistic=None)
    if title.statistic in ("population", "births") or "week" in columns.labels:
        title = title._replace(cohort=False)
    return title._replace(cohort=True) if "cohort" in columns.labels else title


def identify(tables: list[Table], columns: Columns, evidence: Evidence) -> list[Table]:
    """Join the evidence: the rows, the title, the caller's word and the name, then `items`."""
    supplied, named = evidence.supplied, evidence.path.item.without_grid()
    title = evidence.title.item.without_grid()
    if columns.has_bare_mx:
        tables = [each for table in tables for each in _read_mx(table, columns, evidence)]
    cohort = title.cohort
    is_like_database = (columns.is_native and not columns.has_bare_mx) or all(
        measure.sex for measure in columns.measures.values()
    )
    # The tables of one group of rows share their arrays, and their gaps.
    groups = {id(table.period): table for table in tables}.values()
    if cohort is None and is_like_database and any(map(_has_cohort_gaps, groups)):
        cohort = True
    for table in tables:
        possible = [table.item.statistic] if table.item.statistic else _unnamed(columns)
        if supplied.variable and (supplied.variable in BY_YEAR_ALONE) != columns.by_age:
            possible = [*possible, statistic_of(supplied.variable)]
        accounts = [Item(statistic_of(supplied.variable), sex=supplied.sex), named]
        # In "total_deaths", the word need not be the sex.
        if named.sex == "total" and table.item.statistic != LIFE_TABLE:
            accounts[1] = named._replace(sex=None)
        if named.statistic not in (*possible, None) and table.item.statistic != "death_rate":
            accounts[1] = Item(cohort=named.cohort or None, sex=accounts[1].sex)
        item = table.item._replace(cohort=cohort)
        for account in [title, *(accounts[::-1] if evidence.searched else accounts)]:
            fits = account.statistic in possible
            item = item.filled_from(account if fits else account._replace(statistic=None))
        offers = [each for each in evidence.offered if each.statistic in possible]
        if len(offers := [each for each in offers if each.agrees_with(item)]) == 1:
            item = item.filled_from(offers[0].without_grid())
        if item.statistic == LIFE_TABLE and None in table.numbers:
            table.numbers = {supplied.variable: table.numbers[None]}
        table.item = item._replace(sex=None) if item.statistic == "fertility_rate" else item
    # Only the database calls a birth cohort a "Year".
    may_be_cohorts = columns.is_native and not (supplied.variable or columns.has_bare_mx)
    doubtful = [table for table in tables if table.item.cohort is None]
    if not may_be_cohorts or any(map(_reaches_the_future, doubtful)):
        for table in doubtful:
            table.item = table.item._replace(cohort=False)
    return tables


def _read_mx(table: Table, columns: Columns, evidence: Evidence) -> list[Table]:
    """Take ``mx`` for the death rate, unless something says that it is a life table's."""
    items = [evidence.title.item, evidence.path.item, *evidence.offered]
    is_life_table = evidence.supplied.variable == "mx" or any(
        item.statistic == LIFE_TABLE for item in items
    )
    if "mx" not in table.numbers or is_life_table:
        return [table]
    item = table.item._replace(statistic="death_rate")
    rates = replace(table, item=item, numbers={None: table.numbers["mx"]})
    # Under the database's own headers, it may as well be what is left of a life table.
    return [rates, table] if columns.is_native else [rates]


def doubt(tables: list[Table], columns: Columns) -> str | None:
    """Say all that is still unknown about a sheet, and show the call that settles it."""
    table = next((table for table in tables if _unknowns(table.item)), None)
    if table is None:
        return None
    item, unknowns = table.item, _unknowns(table.item)
    variables = [*_unnamed(columns), *(LIFE_TABLE_COLUMNS[1:2] if columns.by_age else ())]
    choices = {"variable": variables, "sex": list(SEXES)}
    asked = [name for name in choices if name in unknowns]
    if asked and table.country is None:
        asked.append("country")
    words = {"variable": "statistic", "cohort": "kind of years (periods or birth cohorts)"}
    told = " or its ".join(words.get(name, name) for name in dict.fromkeys([*unknowns, *asked]))
    message = f"{table.place}: its columns, title, name and folder do not tell its {told}."
    if asked:
        call = table.origin.call(*(f"{name}=..." for name in asked))
        options = [f"{name} from {choices[name]}" for name in asked if name in choices]
        message += f" Call {call}, with {' and '.join(options)}."
    if columns.skipped:
        message += f" `columns` can name those that were not understood: {columns.skipped}."
    if item.statistic is None and not columns.by_age:
        message += " No column of ages was found: if there is one, name it with `columns`."
    if not columns.is_native or (item.statistic != LIFE_TABLE and "sex" in unknowns):
        return message
    names = dict.fromkeys(f"items={each.name!r}" for each in _alternatives(item, columns))
    return f"{message} {'Or read' if asked else 'Read'} it on its own with {' or '.join(names)}."


def _unknowns(item: Item) -> list[str]:
    lacks_sex = item.sex is None and item.statistic != "fertility_rate"
    lacks = {"variable": item.statistic is None, "sex": lacks_sex, "cohort": item.cohort is None}
    return [name for name, is_lacking in lacks.items() if is_lacking]


def _alternatives(item: Item, columns: Columns) -> list[Item]:
    if item.statistic is None:
        return [item._replace(statistic=each) for each in _unnamed(columns)]
    sexes = [item.sex] if item.sex else SEXES
    cohorts = (False, True) if item.cohort is None else [item.cohort]
    return [item._replace(sex=sex, cohort=cohort) for cohort in cohorts for sex in sexes]


def identify_population(place: str, evidence: Evidence, countries: list[str] | None) -> str | None:
    """Return the code of a sheet that has no column of them, or failing that its title's name."""
    title, path, supplied = evidence.title, evidence.path, evidence.supplied.country
    if path.code and title.code and is_known(path.code) and not _same(path.code, title.code):
        chosen = [code.upper() for code in ([supplied] if supplied else countries or ())]
        if chosen == [title.code.upper()]:
            return title.code
        raise InputError(
            f"{place} is named for the population {path.code} but titled {title.hint!r} "
            f"({title.code}). Correct its name, or say which is right: "
            f"source={{{title.code!r}: {place!r}}}."
        )
    if evidence.searched:
        return path.code or title.code or title.hint or path.hint or supplied
    if supplied and not title.code:
        return supplied
    return path.code or title.code or title.hint or path.hint


def _same(code: str, other: str) -> bool:
    return code.upper() == other.upper() or {code, other} == {"00", "JPN"}


def _unnamed(columns: Columns) -> list[str | None]:
    """Return what a column may hold whose header names no variable."""
    return list(_BY_AGE if columns.by_age else BY_YEAR_ALONE)


def _has_values(table: Table) -> np.ndarray:
    return np.logical_or.reduce([~np.isnan(values) for values in table.numbers.values()])


def _has_cohort_gaps(table: Table) -> bool:
    """Tell whether the first years lack their youth, or the last their old age, as cohorts do."""
    if table.age is None or table.age.min() > 0:
        return False
    has_values = _has_values(table)
    first = table.age[has_values & (table.period == table.period.min())]
    is_last = table.period == table.period.max()
    last = table.age[has_values & is_last]
    born_before_records = first.size > 0 and first.min() >= 10
    still_alive = (
        last.size > 0 and last.max() < _OBSERVED_UNTIL_AGE <= table.age[is_last].max() - 10
    )
    return bool(born_before_records or still_alive)


def _reaches_the_future(table: Table) -> bool:
    """Tell whether, read as cohorts, the rows would describe years that have yet to come."""
    ages: np.ndarray | int = _OBSERVED_UNTIL_AGE
    # Any row of a life table rests on the cohort's whole life.
    if table.age is not None and table.item.statistic != LIFE_TABLE:
        ages = np.minimum(table.age, ages)
    return bool(((table.period + ages)[_has_values(table)] > datetime.date.today().year).any())
