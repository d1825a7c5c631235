"""Reads files, folders and zips of the Human Mortality Database into one Dataset."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, TypeAlias

import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._errors import DataWarning
from xsfa.hmd._items import as_strings, parse_items
from xsfa.hmd.files.assemble import assemble
from xsfa.hmd.files.search import Search
from xsfa.hmd.files.sources import find_files
from xsfa.hmd.files.table import Table

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_UNKNOWN = "unknown"
_MOST_LISTED = 60


def read(
    source: Paths | Mapping[str, Paths],
    items: str | Iterable[str] | None = None,
    countries: str | Iterable[str] | None = None,
    *,
    decimal: Literal[".", ","] | None = None,
) -> xr.Dataset:
    r"""Read files of the Human Mortality Database, or of its sister databases.

    Parameters
    ----------
    source : path, list of paths, or mapping from code to paths
        Files, zips, and folders, which are searched through. A mapping such as
        ``{"SWE": "rates.csv"}`` states each file's population. No file or member of a zip may
        be larger than 512 MiB.
    items : str or list of str, optional
        What to read, by the database's file names: ``"Mx_1x1"``, ``"fltper_5x5"``,
        ``"Population"``. By default, all there is. It also says what a file holds, if `source`
        names that file and the file does not tell.
    countries : str or list of str, optional
        The codes to read, in the order wanted. By default, all there are, sorted. If no file
        tells its population, one code here names it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where every number reads both ways, as ``1,234`` does.

    Returns
    -------
    xarray.Dataset
        ``death_rate``, ``deaths``, ``exposure``, ``population``, ``births``,
        ``fertility_rate``, ``e0`` and the columns of life tables, each by those of ``country``,
        ``period`` (or ``cohort``), ``sex`` and ``age`` that it has. Periods and ages are
        labelled by their starts. A short period sits on its grid period, and the coordinate
        ``years`` counts the years that each covers.

    Raises
    ------
    FileFormatError
        If a file is damaged. The message names the line.
    xsfa.errors.InputError
        If files are ambiguous, contradict each other or lack what was asked for.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xsfa.hmd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "SWE.Mx_5x5.txt").write_text(
    ...         "Year      Age Female Male  Total\n"
    ...         "1992-1994 0   0.004  0.006 0.005\n"
    ...         "1992-1994 1-4 0.001  0.003 0.002\n"
    ...     )
    ...     tables = xsfa.hmd.read(folder)
    >>> dict(tables.death_rate.sizes)
    {'country': 1, 'period': 1, 'sex': 3, 'age': 2}
    >>> tables.period.item(), tables.years.item()
    (1990, 3)
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    codes = None if countries is None else as_strings(countries, "countries")
    search = Search({} if items is None else parse_items(items), codes, decimal)
    return read_paths(_paths(source), search)


def read_paths(
    paths: Iterable[tuple[str | None, str | os.PathLike[str]]], search: Search
) -> xr.Dataset:
    """Read paths, each with the code stated for it. A warning points at the caller's caller."""
    for country, path in paths:
        for file in find_files(path):
            search.add(file, country)
    tables = _name_populations(search.tables, search.countries)
    found = _check_found(tables, search)
    dataset = assemble(tables, found, search.notes)
    if search.notes:
        warnings.warn("\n".join(dict.fromkeys(search.notes)), DataWarning, stacklevel=3)
    return dataset


def _paths(
    source: Paths | Mapping[str, Paths], country: str | None = None
) -> Iterator[tuple[str | None, str | os.PathLike[str]]]:
    if isinstance(source, Mapping):
        for code, paths in source.items():
            yield from _paths(paths, str(code))
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes):
        if hasattr(source, "read"):
            raise TypeError("`source` must be a path, not an open file.")
        yield from ((country, path) for path in source)
    else:
        yield country, source


def _name_populations(tables: list[Table], codes: list[str] | None) -> list[Table]:
    nameless = [table for table in tables if table.country is None]
    named = [table for table in tables if table.country is not None]
    if not nameless:
        return tables
    is_lone = len({table.place for table in tables}) == 1
    if not named and (len(codes) == 1 if codes else is_lone):
        for table in nameless:
            table.country = codes[0] if codes else _UNKNOWN
        return tables
    have = {(str(table.country).upper(), table.item) for table in named}
    for table in nameless:
        if codes is None or any((code.upper(), table.item) not in have for code in codes):
            raise InputError(
                f"{table.place}: its columns, title, name and folder do not tell its population. "
                f"State it, as in source={{'SWE': {table.place!r}}}"
                + ("." if named else ", or with countries='SWE' if all the files are of one.")
            )
    return named


def _check_found(tables: list[Table], search: Search) -> list[str]:
    """Return the countries in their final order, once sure that nothing asked for is absent."""
    spellings: dict[str, str] = {}
    for table in tables:
        table.country = spellings.setdefault(str(table.country).upper(), str(table.country))
    absent = [code for code in search.countries or () if code.upper() not in spellings]
    passed_over = "".join(f"\n{note}" for note in search.notes)
    if absent and (tables or search.other_countries):
        others = _listed(search.other_countries | set(spellings.values()))
        raise InputError(
            f"The files hold no {' or '.join(search.items) or 'data'} for the countries {absent}. "
            f"Choose `countries` from: {others}.{passed_over}"
        )
    lacking = {
        name: set(spellings.values()) - {t.country for t in tables if item.agrees_with(t.item)}
        for name, item in search.items.items()
    }
    missing = [name for name, codes in lacking.items() if len(codes) == len(spellings)]
    if missing or not tables:
        others = _listed(search.other_items | {table.item.name for table in tables})
        raise InputError(
            f"The files hold no {' and no '.join(missing) or 'file of the database'}. "
            + (f"Choose `items` from: {others}." if others else "Check the path.")
            + passed_over
        )
    if search.countries is None:
        return sorted(spellings.values())
    search.notes += [
        f"The files hold no {name} for {_listed(codes)}, whose cells are left missing."
        for name, codes in lacking.items()
        if codes
    ]
    return list(dict.fromkeys(spellings[code.upper()] for code in search.countries))


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
