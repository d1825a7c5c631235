"""Reads mortality tables, from files, folders, zips and DataFrames, into one Dataset."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._errors import DataWarning
from xsfa.hmd._items import as_strings, parse_items
from xsfa.hmd._populations import known_code, same_key
from xsfa.hmd._variables import LONG_NAMES, SEXES, sex_of_label
from xsfa.hmd.files.assemble import assemble
from xsfa.hmd.files.identify import Supplied
from xsfa.hmd.files.search import Search
from xsfa.hmd.files.sheets.vocabulary import Renaming, variable_of
from xsfa.hmd.files.sources import find_files, memory_explained
from xsfa.hmd.files.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Iterable[Source]

_UNKNOWN = "unknown"
_MOST_LISTED = 60
_RATES = {"mx", "death_rate"}


def read(
    source: Sources | Mapping[str, Sources],
    items: str | Iterable[str] | None = None,
    countries: str | Iterable[str] | None = None,
    *,
    columns: Mapping[Any, str | None] | None = None,
    variable: str | None = None,
    sex: str | None = None,
    country: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> xr.Dataset:
    r"""Read the Human Mortality Database's files, and mortality tables from elsewhere.

    A table may be long, with a row for each year and age, or a matrix of age by year, either way
    round. Numbers are taken as they stand, in the table's own units. Text that is not Unicode is
    read as Windows-1252. A table is identified by its columns, then its title, then its name and
    folders, and a lone one that names no population is labelled ``"unknown"``. Of HMDHFDplus's
    populations, ``Female1`` is that of 1 January, and ``Female2`` is left out.

    The weekly files of the Short-Term Mortality Fluctuations series (STMF) have ``time``, each ISO
    week's Monday, in place of ``period``. Their ``exposure`` is the week's person-years.

    Parameters
    ----------
    source : path, DataFrame, list of these, or mapping from code to these
        Text files, ``.gz`` and ``.xlsx`` files (which need openpyxl), and zips and folders, which
        are searched through. A mapping such as ``{"SWE": "rates.csv"}`` states each one's
        population. No file may hold more than 256 MiB once it is unpacked.
    items : str or list of str, optional
        What to read, by the database's file names: ``"Mx_1x1"``, ``"fltper_5x5"``,
        ``"Population"``. By default, all there is. It also says what a file holds, if `source`
        names that file and the file does not tell.
    countries : str or list of str, optional
        The codes or names to read, in the order wanted. By default, all there are, sorted. If no
        file tells its population, one code here names it.
    columns : mapping, optional
        From a table's own headers to ours, as in ``{"Nx": "exposure"}``: ``"country"``,
        ``"year"``, ``"cohort"``, ``"sex"``, ``"age"``, a variable, a sex, or both as in
        ``"deaths female"``. None skips a column. The usual headers need no entry.
    variable, sex, country : str, optional
        What a table holds, and whose it is, where its columns and title do not say. A country in
        the database's list is labelled by its code, and any other keeps its name.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where every number reads both ways, as ``1,234`` does.

    Returns
    -------
    xarray.Dataset
        ``death_rate``, ``deaths``, ``exposure``, ``population``, ``births``,
        ``fertility_rate``, ``e0`` and the columns of life tables, each by those of ``country``,
        ``period`` (or ``cohort``), ``sex`` and ``age`` that it has. Periods and ages are
        labelled by their starts. A short period sits on its grid period, and the coordinate
        ``years`` counts the years that each covers. The attribute ``open_age`` of ``age`` tells
        `life_table` where the open group starts. Under the database's own headers, an ``mx``
        without the rest of its life table comes as both ``mx`` and ``death_rate``.

    Raises
    ------
    FileFormatError
        If a file is damaged. The message names the line.
    xsfa.errors.InputError
        If tables are ambiguous, contradict each other or lack what was asked for.

    Warns
    -----
    DataWarning
        Once, with all that was skipped, and the values that do not look like their variable.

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

    A matrix says neither what it holds nor whose it is:

    >>> import pandas as pd
    >>> matrix = pd.DataFrame({"age": [64, 65], "2000": [410, 455], "2001": [398, 447]})
    >>> tables = xsfa.hmd.read(matrix, variable="deaths", sex="male", country="Norway")
    >>> tables.deaths.sel(country="NOR", period=2001, sex="male").values
    array([398., 447.])
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    codes = None if countries is None else as_strings(countries, "countries")
    wanted = {} if items is None else parse_items(items)
    search = Search(wanted, codes, decimal, Renaming(columns), _supplied(variable, sex, country))
    return read_sources(_sources(source), search)


def read_sources(sources: Iterable[tuple[str | None, Source]], search: Search) -> xr.Dataset:
    """Read sources, each with the code stated for it. A warning points at the caller's caller."""
    for position, (country, source) in enumerate(sources):
        if isinstance(source, pd.DataFrame):
            place = f"DataFrame {position + 1}" if position else "The DataFrame"
            search.add_frame(source, place, country)
            continue
        for file in find_files(source):
            search.add(file, country)
    notes = list(search.notes)
    try:
        dataset = _join(search.tables, search)
    except InputError as error:
        # A user's own results, saved beside the database's files, should not make those unreadable.
        others = search.incidental & {table.place for table in search.tables}
        own = [table for table in search.tables if table.place not in others]
        if not (own and others):
            raise
        search.notes = [*notes, f"Passed over {_listed(others)}, since with them: {error}"]
        dataset = _join(own, search)
    if search.notes:
        warnings.warn("\n".join(dict.fromkeys(search.notes)), DataWarning, stacklevel=3)
    return dataset


def _join(tables: list[Table], search: Search) -> xr.Dataset:
    tables = _name_populations(tables, search.countries)
    found = _check_found(tables, search)
    _check_arguments_were_used(tables, search)
    with memory_explained("The Dataset"):
        return assemble(tables, found, search.notes)


def _supplied(variable: str | None, sex: str | None, country: str | None) -> Supplied:
    for name, value in {"variable": variable, "sex": sex, "country": country}.items():
        if not isinstance(value, str | None):
            raise TypeError(f"`{name}` must be one string, not {value!r}.")
    if variable is not None and variable_of(variable) is None:
        raise InputError(f"Unknown variable {variable!r}. Choose from {list(LONG_NAMES)}.")
    if sex is not None and sex_of_label(sex) is None:
        raise InputError(f"Unknown sex {sex!r}. Choose from {list(SEXES)}.")
    if country is not None and not country.strip():
        raise InputError("`country` is empty: give a code or a name.")
    return Supplied(
        variable and variable_of(variable),
        sex and sex_of_label(sex),
        country and (known_code(country) or country.strip()),
    )


def _sources(
    source: Sources | Mapping[str, Sources], country: str | None = None
) -> Iterator[tuple[str | None, Source]]:
    if isinstance(source, Mapping):
        for code, sources in source.items():
            yield from _sources(sources, str(code))
    elif isinstance(source, pd.Series) and source.dtype.kind in "fiu":
        yield country, source.to_frame(source.name or "value")
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes | pd.DataFrame):
        if hasattr(source, "read"):
            raise TypeError("`source` must be a path, not an open file.")
        yield from ((country, each) for each in source)
    else:
        yield country, source


def _check_arguments_were_used(tables: list[Table], search: Search) -> None:
    """Refuse a word about the tables that none of them bears out."""
    if search.renaming.unmet:
        raise InputError(
            f"`columns` names {list(search.renaming.unmet)}, which no table has as a header. It "
            "maps a table's own headers to ours, as in {'Nx': 'exposure'}."
        )
    variables = {name for table in tables for name in table.variables()}
    said = {
        "variable": variables | _RATES if variables & _RATES else variables,
        "sex": {table.item.sex or str(search.supplied.sex) for table in tables},
        "country": {str(table.country) for table in tables},
    }
    for name, value in search.supplied._asdict().items():
        if value is not None and same_key(value) not in map(same_key, said[name]):
            raise InputError(
                f"{name}={value!r} supplies what a table does not say, but these tables say "
                f"{_listed(said[name])}. Leave it out, or correct the tables."
            )


def _name_populations(tables: list[Table], codes: list[str] | None) -> list[Table]:
    nameless = [table for table in tables if table.country is None]
    named = [table for table in tables if table.country is not None]
    if not nameless:
        return tables
    is_lone = len({table.place.partition(", sheet ")[0] for table in tables}) == 1
    if not named and (len(codes) == 1 if codes else is_lone):
        for table in nameless:
            table.country = codes[0] if codes else _UNKNOWN
        return tables
    have = {(same_key(str(table.country)), table.item) for table in named}
    for table in nameless:
        if codes is None or any((same_key(code), table.item) not in have for code in codes):
            raise InputError(
                f"{table.place}: its columns, title, name and folder do not tell its population. "
                f"State it, as in source={{'SWE': {table.origin.source}}}"
                + ("." if named else ", or with country='SWE' if all the files are of one.")
            )
    return named


def _check_found(tables: list[Table], search: Search) -> list[str]:
    """Return the countries in their final order, once sure that nothing asked for is absent."""
    spellings: dict[str, str] = {}
    for table in tables:
        table.country = spellings.setdefault(same_key(str(table.country)), str(table.country))
    absent = [code for code in search.countries or () if same_key(code) not in spellings]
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
    return list(dict.fromkeys(spellings[same_key(code)] for code in search.countries))


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
