"""Turns tidy columns into tables: the rows of one population, one sex and one statistic each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from xsfa.hmd._items import LIFE_TABLE, Item
from xsfa.hmd._variables import DATABASE_OPEN_AGE, LIFE_TABLE_COLUMNS
from xsfa.hmd.files.labels import (
    Ages,
    Years,
    read_ages,
    read_populations,
    read_sexes,
    read_years,
)
from xsfa.hmd.files.sheets.cells import Cells, Labels
from xsfa.hmd.files.sheets.columns import Columns
from xsfa.hmd.files.sheets.sheet import Origin


@dataclass
class Table:
    """Rows of one population. `period` holds starts on the grid, and `years` their lengths.

    `open_age` is where the open age group starts, if the table tells; it lies beyond the ages
    of a table that was cut. A variable of None in `numbers` is the item's statistic.
    """

    origin: Origin
    skipped: list[str]
    item: Item
    country: str | None
    lines: np.ndarray
    period: np.ndarray
    years: np.ndarray
    age: np.ndarray | None
    age_grid: dict[int, int]
    oldest_age: int
    open_age: int | None
    numbers: dict[str | None, np.ndarray]

    @property
    def place(self) -> str:
        return self.origin.place

    def variables(self) -> dict[str, np.ndarray]:
        return {name or str(self.item.statistic): each for name, each in self.numbers.items()}


def statistic_of(variable: str | None) -> str | None:
    """Return the statistic of the item that has this variable."""
    return LIFE_TABLE if variable in LIFE_TABLE_COLUMNS else variable


def read_tables(
    cells: Cells, columns: Columns, stated_step: int | None, has_database_title: bool
) -> list[Table]:
    """Split the rows. The tables' items and countries hold only what those rows tell."""
    years = read_years(cells, stated_step, is_one_of_many=columns.years is not None)
    ages = read_ages(cells) if "age" in cells.labels else None
    kinds: dict[tuple[str | None, str | None], dict[str | None, np.ndarray]] = {}
    for (variable, sex), values in cells.numbers.items():
        kinds.setdefault((statistic_of(variable), sex), {})[variable] = values
    tables = []
    for country, row_sex, rows in _groups(cells):
        rows = _after_changes_of_territory(rows, years)
        period = years.start[rows]
        period = period if years.step <= 1 else period - period % years.step
        _check_one_span_a_period(rows, period, years, cells)
        age = ages and ages.start[rows]
        shared = Table(
            origin=cells.origin,
            skipped=columns.skipped,
            item=Item(),
            country=country,
            lines=cells.lines[rows],
            period=period,
            years=years.length[rows],
            age=age,
            age_grid=ages.grid if ages else {},
            oldest_age=0 if age is None else int(age.max()),
            open_age=ages and _open_age(rows, period, ages, cells, has_database_title),
            numbers={},
        )
        for (statistic, sex), numbers in kinds.items():
            item = Item(statistic, None, sex or row_sex, ages and ages.step, years.step)
            own = {variable: values[rows] for variable, values in numbers.items()}
            tables.append(replace(shared, item=item, numbers=own))
    return tables


def _groups(cells: Cells) -> Iterator[tuple[str | None, str | None, np.ndarray]]:
    """Yield the rows of each population and sex."""
    untold = Labels([""], np.zeros(len(cells.lines), np.int8))
    countries = read_populations(cells) if "country" in cells.labels else untold
    sexes = read_sexes(cells) if "sex" in cells.labels else untold
    # NumPy sorts narrow integers in linear time.
    narrow = np.min_scalar_type(len(countries.distinct) * len(sexes.distinct))
    groups = (countries.codes * len(sexes.distinct) + sexes.codes).astype(narrow)
    order = np.argsort(groups, kind="stable")
    counts = np.bincount(groups)
    for start, end in pairwise([0, *np.cumsum(counts[counts > 0])]):
        country, sex = divmod(int(groups[order[start]]), len(sexes.distinct))
        yield countries.distinct[country] or None, sexes.distinct[sex] or None, order[start:end]


def _after_changes_of_territory(rows: np.ndarray, years: Years) -> np.ndarray:
    before = years.before_change[rows]
    if not before.any():
        return rows
    start = years.start[rows]
    return rows[~(before & np.isin(start, start[~before]))]


def _check_one_span_a_period(
    rows: np.ndarray, period: np.ndarray, years: Years, cells: Cells
) -> None:
    if years.step <= 1:
        return
    _, first, inverse = np.unique(period, return_index=True, return_inverse=True)
    others = rows[first[inverse]]
    start, count = years.start, years.length
    differs = (start[rows] != start[others]) | (count[rows] != count[others])
    if differs.any():
        row = np.argmax(differs)
        raise cells.origin.error(
            cells.lines[rows[row]],
            f"these years and those on {cells.origin.unit} {cells.lines[others[row]]} differ, but "
            f"both fall in the {years.step}-year period from {period[row]}. Keep one grid to a "
            "file.",
        )


def _open_age(
    rows: np.ndarray, period: np.ndarray, ages: Ages, cells: Cells, has_database_title: bool
) -> int | None:
    """Return the start of the youngest open group, or an age beyond a table that was cut."""
    age, is_open = ages.start[rows], ages.is_open[rows]
    oldest = int(age.max())
    if is_open.any():
        for start in set(age[is_open & (age < oldest)].tolist()):
            divided = is_open & (age == start) & np.isin(period, period[age > start])
            if divided.any():
                raise cells.origin.error(
                    cells.lines[rows[np.argmax(divided)]],
                    f"the age '{start}+' is not on the grid of the other rows, since older ones "
                    "divide it. Keep one open group to a year.",
                )
        return int(age[is_open].min())
    if oldest in ages.grid and ages.grid[oldest] - oldest > 1 and oldest == max(ages.grid):
        return ages.grid[oldest]
    if oldest >= DATABASE_OPEN_AGE:
        return None
    qx = [
        values[rows][age == oldest] for (name, _), values in cells.numbers.items() if name == "qx"
    ]
    if qx and not np.isnan(qx[0]).all():
        return oldest if np.nanmax(qx[0]) >= 1 else DATABASE_OPEN_AGE
    return DATABASE_OPEN_AGE if has_database_title or "open" in cells.labels else None
