"""Turns one file into tables: the rows of one population and one item each."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsfa.hmd._items import LIFE_TABLE, Item
from xsfa.hmd._populations import known_code
from xsfa.hmd._variables import SEXES
from xsfa.hmd.files.cells import Cells, read_cells
from xsfa.hmd.files.labels import Years, read_ages, read_sexes, read_years
from xsfa.hmd.files.layout import Layout

_POPULATION = re.compile(r"\w[\w .,'&()/-]*")


@dataclass
class Table:
    """Rows of one population. `period` holds starts on the grid, and `years` their lengths."""

    place: str
    item: Item
    country: str | None
    lines: np.ndarray
    period: np.ndarray
    years: np.ndarray
    age: np.ndarray | None
    open_age: int | None
    numbers: dict[str, np.ndarray]

    def variables(self) -> Iterator[tuple[str, str | None, np.ndarray]]:
        """Yield the variable, the sex and the values of each column."""
        for column, values in self.numbers.items():
            if column in SEXES:
                yield str(self.item.statistic), column, values
            else:
                yield column, self.item.sex if self.item.statistic == LIFE_TABLE else None, values


def read_tables(layout: Layout, stated_step: int | None, decimal: str | None) -> list[Table]:
    """Read a file's rows. The tables' items and countries hold only what those rows tell."""
    cells = read_cells(layout, decimal)
    years = read_years(cells, layout, stated_step)
    ages = read_ages(cells, layout) if "age" in cells.labels else None
    tables = []
    for country, sex, rows in _groups(cells, layout):
        rows = _after_changes_of_territory(rows, years)
        period = years.start[rows] // years.step * years.step
        _check_one_span_a_period(rows, period, years, cells, layout)
        table = Table(
            place=layout.place,
            item=Item(sex=sex, age_step=ages.step if ages else None, year_step=years.step),
            country=country,
            lines=cells.lines[rows],
            period=period,
            years=years.length[rows],
            age=ages.start[rows] if ages else None,
            open_age=ages.open_age if ages else None,
            numbers={name: values[rows] for name, values in cells.numbers.items()},
        )
        tables.append(table)
    return tables


def _groups(cells: Cells, layout: Layout) -> Iterator[tuple[str | None, str | None, np.ndarray]]:
    everything = np.arange(len(cells.lines))
    countries: dict[str | None, np.ndarray] = {None: everything}
    if (column := cells.labels.get("country")) is not None:
        countries = {
            label: everything[column.codes == i] for i, label in enumerate(column.distinct)
        }
        for code, name in enumerate(column.distinct):
            if not _POPULATION.fullmatch(unicodedata.normalize("NFKC", name)):
                problem = f"the PopName {name[:40]!r} is no population's code or name. "
                remedy = "Correct it or, if its letters are garbled, save the file as UTF-8."
                raise layout.error(cells.first_line_with("country", code), problem + remedy)
    sexes = read_sexes(cells, layout) if "sex" in cells.labels else None
    for label, rows in countries.items():
        country = label and (known_code(label) or unicodedata.normalize("NFKC", label))
        if sexes is None:
            yield country, None, rows
        else:
            for sex in np.unique(sexes[rows]):
                yield country, SEXES[sex], rows[sexes[rows] == sex]


def _after_changes_of_territory(rows: np.ndarray, years: Years) -> np.ndarray:
    before = years.before_change[rows]
    if not before.any():
        return rows
    start = years.start[rows]
    return rows[~(before & np.isin(start, start[~before]))]


def _check_one_span_a_period(
    rows: np.ndarray, period: np.ndarray, years: Years, cells: Cells, layout: Layout
) -> None:
    if years.step == 1:
        return
    _, first, inverse = np.unique(period, return_index=True, return_inverse=True)
    others = rows[first[inverse]]
    start, count = years.start, years.length
    differs = (start[rows] != start[others]) | (count[rows] != count[others])
    if differs.any():
        row = np.argmax(differs)
        raise layout.error(
            cells.lines[rows[row]],
            f"these years and those on line {cells.lines[others[row]]} differ, but both fall in "
            f"the {years.step}-year period from {period[row]}. Keep one grid to a file.",
        )
