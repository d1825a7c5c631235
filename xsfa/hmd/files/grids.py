"""Checks that tables lie on one grid of years and ages, and finds where their ages end."""

from collections.abc import Callable

from xsfa.errors import InputError
from xsfa.hmd._items import WEEKLY
from xsfa.hmd.files.table import Table

_MOST_NAMED = 5


def check_grids(tables: list[Table], notes: list[str]) -> None:
    """Refuse tables that no one Dataset can hold. Warnings are added to `notes`."""
    aspects: dict[str, Callable[[Table], object]] = {
        "periods and birth cohorts": lambda table: table.item.cohort,
        "weeks and years": lambda table: table.item.year_step == WEEKLY,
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
    _check_groups(tables)
    _check_open_groups(_mortality(tables), notes)


def open_age_of(tables: list[Table]) -> tuple[int, int]:
    """Return where the oldest group would end, and where the open one starts."""
    oldest = max(table.oldest_age for table in tables)
    reaching = [table for table in tables if table.age is not None and table.oldest_age == oldest]
    step = 4 if (oldest, reaching[0].item.age_step) == (1, 5) else reaching[0].item.age_step or 1
    told = [table.open_age for table in _mortality(reaching) if table.open_age is not None]
    return reaching[0].age_grid.get(oldest, oldest + step), max(min(told, default=0), oldest)


def _mortality(tables: list[Table]) -> list[Table]:
    """Leave out fertility, whose last group, 55+, is all but empty and may sit among others."""
    return [table for table in tables if table.item.statistic != "fertility_rate"]


def _check_groups(tables: list[Table]) -> None:
    """Refuse a label that stands for other ages in another table, as 0 does for 0-4."""
    groups: dict[int, tuple[int, Table]] = {}
    for table in {table.place: table for table in tables}.values():
        for start, end in table.age_grid.items():
            other_end, other = groups.setdefault(start, (end, table))
            if other_end != end:
                raise InputError(
                    f"One Dataset cannot hold mixed grids of ages: {_start(other)} has the group "
                    f"{start}-{other_end - 1}, and {_start(table)} has {start}-{end - 1}. Read "
                    "them separately, and join their ages with `collapse_ages`."
                )


def _check_open_groups(tables: list[Table], notes: list[str]) -> None:
    reach: dict[str, int] = {}
    for table in tables:
        reach[table.place] = max(reach.get(table.place, 0), table.oldest_age)
    oldest = max(reach.values(), default=0)
    early: dict[tuple[str, int], set[str]] = {}
    for table in tables:
        if table.open_age is None or not table.open_age <= table.oldest_age:
            continue
        if reach[table.place] < oldest:
            divider = max(tables, key=lambda each: each.oldest_age)
            raise InputError(
                f"One Dataset cannot hold mixed grids of ages: {_start(table)} ends with the "
                f"group {table.open_age}+, which {_start(divider)} divides. Read them separately."
            )
        if table.open_age < oldest:
            early.setdefault((table.place, table.open_age), set()).add(str(table.country))
    for (place, age), countries in early.items():
        named = ", ".join(sorted(countries)[:_MOST_NAMED]) + ", ..." * (
            len(countries) > _MOST_NAMED
        )
        notes.append(
            f"{place}: the ages reach {oldest}, but some rows end with {age}+ ({named}). There the "
            f"age {age} holds the open group and older ones are missing, so a life table needs "
            f"sel(age=slice(0, {age})) and last_group='open'."
        )


def _start(table: Table) -> str:
    return f"{table.place} (from {table.origin.unit} {table.lines[0]})"
