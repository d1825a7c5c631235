"""Joins tables into one Dataset, and refuses those that do not belong together."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError, TooLargeError
from xsfa.hmd._variables import LONG_NAMES, SEXES, age_attributes
from xsfa.hmd.files.labels import LAST_YEAR
from xsfa.hmd.files.table import Table

_MAX_CELLS = 500_000_000


def assemble(tables: list[Table], countries: list[str], notes: list[str]) -> xr.Dataset:
    """Place every table's values on the union of their labels. Warnings are added to `notes`."""
    _check_grids(tables)
    time = "cohort" if tables[0].item.cohort else "period"
    periods, period_index = _union(table.period for table in tables)
    ages, age_index = _union(table.age for table in tables if table.age is not None)
    present = {sex for table in tables for _, sex, _ in table.variables()}
    sexes = [sex for sex in SEXES if sex in present]
    labels: dict[str, Any] = {"country": countries, time: periods, "sex": sexes, "age": ages}

    variables: dict[str, xr.Variable] = {}
    for table in tables:
        index: dict[str, Any] = {"country": countries.index(str(table.country))}
        index[time] = period_index[table.period]
        if table.age is not None:
            index["age"] = age_index[table.age]
        for name, sex, values in table.variables():
            at = index | ({"sex": sexes.index(sex)} if sex else {})
            if name not in variables:
                variables[name] = _empty(name, {d: len(labels[d]) for d in labels if d in at})
            array = variables[name].values
            flat = np.ravel_multi_index([at[str(d)] for d in variables[name].dims], array.shape)
            if (row := _write(array.reshape(-1), np.asarray(flat), values)) is not None:
                raise _disagreement(tables, table, row, name, sex)

    coords = {dim: values for dim, values in labels.items() if len(values)}
    coords[time] = (time, periods, {"width": tables[0].item.year_step})
    if len(ages):
        coords["age"] = ("age", ages, age_attributes(ages.tolist()))
    years = _years(tables, countries, periods, notes)
    coords["years"] = (("country", time), years, {"long_name": "years covered"})
    return xr.Dataset({name: variables[name] for name in LONG_NAMES if name in variables}, coords)


def _union(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted labels that occur, and a table from each to its position."""
    occurs = np.zeros(LAST_YEAR + 1, bool)
    for column in columns:
        occurs[column] = True
    return np.flatnonzero(occurs), np.cumsum(occurs) - 1


def _empty(name: str, sizes: dict[str, int]) -> xr.Variable:
    if math.prod(sizes.values()) > _MAX_CELLS:
        raise TooLargeError(f"An array of {sizes} is too large. Read fewer with `countries`.")
    values = np.full(tuple(sizes.values()), np.nan)
    return xr.Variable(tuple(sizes), values, {"long_name": LONG_NAMES[name]})


def _write(array: np.ndarray, flat: np.ndarray, values: np.ndarray) -> int | None:
    """Write the values that are not missing; return the first row that another contradicts."""
    rows = np.flatnonzero(~np.isnan(values))
    flat, values = flat[rows], values[rows]
    before = array[flat]
    array[flat] = values
    differs = (array[flat] != values) | ((before != values) & ~np.isnan(before))
    return int(rows[np.argmax(differs)]) if differs.any() else None


def _disagreement(
    tables: list[Table], table: Table, row: int, name: str, sex: str | None
) -> InputError:
    accounts: dict[float, str] = {}
    for other in tables:
        for other_name, other_sex, values in other.variables():
            if (other.country, other_name, other_sex) == (table.country, name, sex):
                same = (other.period == table.period[row]) & ~np.isnan(values)
                if table.age is not None:
                    same &= other.age == table.age[row]
                for value, line in zip(values[same], other.lines[same], strict=True):
                    accounts.setdefault(value, f"{other.place}, line {line}, has {value}")
    age = None if table.age is None else f"age {table.age[row]}"
    cell = ", ".join(str(label) for label in (table.country, table.period[row], sex, age) if label)
    return InputError(
        f"The files disagree about {name} at {cell}: {'; '.join(accounts.values())}. The database "
        "revises its files, so these may be two downloads. Keep only one in `source`."
    )


def _check_grids(tables: list[Table]) -> None:
    aspects: dict[str, Callable[[Table], object]] = {
        "periods and birth cohorts": lambda table: table.item.cohort,
        "mixed grids of years": lambda table: table.item.year_step,
        "mixed grids of ages": lambda table: table.item.age_step,
    }
    for problem, aspect in aspects.items():
        examples = {aspect(table): table for table in reversed(tables)}
        examples.pop(None, None)
        if len(examples) > 1:
            names = sorted({table.item.name for table in tables})
            raise InputError(
                f"One Dataset cannot hold {problem}: "
                + "; ".join(f"{_start(table)} is {table.item.name}" for table in examples.values())
                + f". Choose items of one kind and grid with `items`, from {names}."
            )
    # Fertility's last group, 55+, is all but empty, and may sit among single years of age.
    others = [table for table in tables if table.item.statistic != "fertility_rate"]
    oldest = max(others, key=_oldest_age, default=tables[0])
    for table in others:
        if table.open_age and table.open_age < _oldest_age(oldest):
            raise InputError(
                f"One Dataset cannot hold mixed grids of ages: {_start(table)} ends with the "
                f"group {table.open_age}+, which {_start(oldest)} divides. Read them separately."
            )


def _oldest_age(table: Table) -> int:
    return 0 if table.age is None else int(table.age.max())


def _start(table: Table) -> str:
    return f"{table.place} (from line {table.lines[0]})"


def _years(
    tables: list[Table], countries: list[str], periods: np.ndarray, notes: list[str]
) -> np.ndarray:
    years = np.zeros((len(countries), len(periods)), int)
    uneven = set()
    for table in tables:
        known = years[countries.index(str(table.country))]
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
