"""Joins tables into one Dataset, and refuses those that do not belong together."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError, TooLargeError
from xsfa.hmd._errors import FileFormatError
from xsfa.hmd._items import WEEKLY
from xsfa.hmd._variables import LONG_NAMES, SEXES, age_attributes
from xsfa.hmd.files.grids import check_grids, open_age_of
from xsfa.hmd.files.table import Table
from xsfa.hmd.files.weeks import by_date

_MAX_CELLS = 500_000_000


def assemble(tables: list[Table], countries: list[str], notes: list[str]) -> xr.Dataset:
    """Place every table's values on the union of their labels. Warnings are added to `notes`."""
    check_grids(tables, notes)
    time = "cohort" if tables[0].item.cohort else "period"
    periods, period_index = _union([table.period for table in tables])
    ages, age_index = _union([table.age for table in tables if table.age is not None])
    present = {table.item.sex for table in tables}
    sexes = [sex for sex in SEXES if sex in present]
    labels: dict[str, Any] = {"country": countries, time: periods, "sex": sexes, "age": ages}

    position = {country: i for i, country in enumerate(countries)}
    variables: dict[str, xr.Variable] = {}
    for table in tables:
        at: dict[str, Any] = {"country": position[str(table.country)]}
        at[time] = period_index[table.period]
        if table.item.sex:
            at["sex"] = sexes.index(table.item.sex)
        if table.age is not None:
            at["age"] = age_index[table.age]
        sizes = {dim: len(labels[dim]) for dim in at}
        flat = np.asarray(np.ravel_multi_index(list(at.values()), tuple(sizes.values())))
        for name, values in table.variables().items():
            if name not in variables:
                variables[name] = _empty(name, sizes, len(variables))
            if (row := _write(variables[name].values.reshape(-1), flat, values)) is not None:
                raise _disagreement(tables, table, row, name)

    coords = {dim: values for dim, values in labels.items() if len(values)}
    coords[time] = (time, periods, {"width": tables[0].item.year_step})
    if len(ages):
        coords["age"] = ("age", ages, _describe(ages.tolist(), tables))
    years = _years(tables, position, periods, notes)
    coords["years"] = (("country", time), years, {"long_name": "years covered"})
    joined = xr.Dataset({name: variables[name] for name in LONG_NAMES if name in variables}, coords)
    return by_date(joined) if tables[0].item.year_step == WEEKLY else joined


def _union(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted labels that occur, and a table from each to its position."""
    occurs = np.zeros(max(map(np.max, columns), default=0) + 1, bool)
    for column in columns:
        occurs[column] = True
    return np.flatnonzero(occurs), np.cumsum(occurs) - 1


def _describe(ages: list[int], tables: list[Table]) -> dict[str, object]:
    """Return the attributes of ``age``, which tell a life table whether its last group is open."""
    end, open_age = open_age_of(tables)
    if open_age == ages[-1]:
        return age_attributes(ages)
    return age_attributes([*ages, end]) | {"open_age": max(open_age, end)}


def _empty(name: str, sizes: dict[str, int], others: int) -> xr.Variable:
    if math.prod(sizes.values()) * (others + 1) > _MAX_CELLS:
        raise TooLargeError(f"An array of {sizes} is too large. Read fewer with `countries`.")
    values = np.full(tuple(sizes.values()), np.nan)
    return xr.Variable(tuple(sizes), values, {"long_name": LONG_NAMES[name]})


def _write(array: np.ndarray, flat: np.ndarray, values: np.ndarray) -> int | None:
    """Write the values that are not missing; return the first row that another contradicts."""
    before = array[flat]
    # The usual case: no cell comes twice, and none was written before.
    if (flat[1:] > flat[:-1]).all() and np.isnan(before).all():
        array[flat] = values
        return None
    rows = np.flatnonzero(~np.isnan(values))
    flat, values, before = flat[rows], values[rows], before[rows]
    array[flat] = values
    differs = (array[flat] != values) | ((before != values) & ~np.isnan(before))
    return int(rows[np.argmax(differs)]) if differs.any() else None


def _disagreement(tables: list[Table], table: Table, row: int, name: str) -> InputError:
    accounts: dict[float, str] = {}
    places = set()
    for other in tables:
        values = other.variables().get(name)
        if values is not None and (other.country, other.item.sex) == (
            table.country,
            table.item.sex,
        ):
            same = (other.period == table.period[row]) & ~np.isnan(values)
            if table.age is not None:
                same &= other.age == table.age[row]
            for value, line in zip(values[same], other.lines[same], strict=True):
                accounts.setdefault(value, f"{other.origin.at(line)}, has {value}")
                places.add(other.place)
    age = None if table.age is None else f"age {table.age[row]}"
    labels = (table.country, table.period[row], table.item.sex, age)
    cell = ", ".join(str(label) for label in labels if label)
    about = f"disagree about {name} at {cell}: {'; '.join(list(accounts.values())[:4])}."
    if len(places) > 1:
        return InputError(
            f"The files {about} The database revises its files, so these may be two downloads. "
            "Keep only one in `source`."
        )
    if not table.skipped:
        return FileFormatError(f"The rows {about} Keep one row for each cell.")
    return FileFormatError(
        f"The rows {about} They collide without the columns {table.skipped}, which are not "
        "understood. If one holds the populations or the sexes, say so, as in "
        + table.origin.call(f"columns={{{table.skipped[0]!r}: 'country'}}")
        + ". Otherwise select or sum the rows with pandas, and pass the DataFrame."
    )


def _years(
    tables: list[Table], position: dict[str, int], periods: np.ndarray, notes: list[str]
) -> np.ndarray:
    years = np.zeros((len(position), len(periods)), int)
    uneven = set()
    # The tables of one group of rows share their arrays.
    for table in {id(table.period): table for table in tables}.values():
        known = years[position[str(table.country)]]
        new = np.zeros_like(known)
        new[np.searchsorted(periods, table.period)] = table.years
        both = (known > 0) & (new > 0)
        uneven |= {f"{table.country} {period}" for period in periods[both & (known != new)]}
        known[:] = np.where(both, np.minimum(known, new), known + new)
    if uneven:
        notes.append(
            f"The files cover different years of the periods {', '.join(sorted(uneven))}. "
            "The coordinate `years` holds the fewest."
        )
    return years
