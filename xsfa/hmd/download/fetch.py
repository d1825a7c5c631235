"""Downloads files of the Human Mortality Database and its sisters into one Dataset."""

import os
from collections.abc import Iterable
from contextlib import closing
from typing import Literal

import xarray as xr

from xsfa._progress import progress_bar
from xsfa._scratch import sweep
from xsfa.errors import InputError
from xsfa.hmd._items import Item, as_strings, parse_items
from xsfa.hmd.download.databases import find_database
from xsfa.hmd.files.read import read_sources
from xsfa.hmd.files.search import Search


def fetch(
    items: str | Iterable[str],
    countries: str | Iterable[str] | None = None,
    *,
    database: Literal["hmd", "jmd", "chmd", "ahmd"] = "hmd",
    username: str | None = None,
    password: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    base_url: str | None = None,
    refresh: bool = False,
    timeout: float = 20,
    progress: bool | None = None,
) -> xr.Dataset:
    r"""Download files of the Human Mortality Database or a sister database, and read them.

    Files in the cache are used without a login or a connection. The protocol was tested against
    a local server, and has not been tried against the live sites.

    Parameters
    ----------
    items : str or list of str
        The database's file names, all on one grid: ``"Mx_1x1"``, ``"fltper_5x5"``.
    countries : str or list of str, optional
        The database's codes, in the order wanted. By default, all.
    database : {"hmd", "jmd", "chmd", "ahmd"}
        The Human Mortality Database, or the Japanese, Canadian or Australian one.
    username, password : str, optional
        For ``"hmd"`` alone. By default, the environment's ``HMD_USERNAME`` (or ``HMD_USER``)
        and ``HMD_PASSWORD``.
    cache : path, optional
        The folder for downloads. By default ``XSFA_CACHE``, or else the user's cache folder.
    base_url : str, optional
        A mirror's address, in place of the site's scheme and host. It shares the site's cache.
    refresh : bool
        Download again what is in the cache. If that fails, the old copy stays.
    timeout : float
        The seconds to wait for a connection, and for each piece of an answer.
    progress : bool, optional
        Whether to show a bar. By default one appears after a while, in terminals and notebooks.

    Returns
    -------
    xarray.Dataset
        What `read` returns for those files.

    Raises
    ------
    LoginError
        If the credentials are missing or wrong, or the session expires.
    DownloadError
        If the server is unreachable, blocks the login, or keeps failing to send a whole file.
    xsfa.errors.InputError
        If a country or an item is unknown.

    Notes
    -----
    A busy server, a maintenance page or a broken download gets four attempts, and a timeout two. A
    download is read before it is cached. The one cut that cannot be seen is between two years, from
    a server that does not mark the end of its answer. The cache can be shared, and the next call
    clears what a killed one left. The password goes only to the login page's own host, and is not
    logged or stored.

    Examples
    --------
    With the file in the cache already, nothing is downloaded:

    >>> import pathlib, tempfile
    >>> import xsfa.hmd
    >>> with tempfile.TemporaryDirectory() as cache:
    ...     file = pathlib.Path(cache, "hmd/SWE/STATS/E0per.txt")
    ...     file.parent.mkdir(parents=True)
    ...     _ = file.write_text("Year Female Male Total\n2000 80.0 76.0 78.0\n")
    ...     tables = xsfa.hmd.fetch("E0per", "SWE", cache=cache)
    >>> tables.e0.sel(country="SWE", period=2000).values
    array([80., 76., 78.])
    """
    # These bring in requests and pooch, which `import xsfa` should not pay for.
    from xsfa.hmd.download.cache import Cache, cache_folder
    from xsfa.hmd.download.client import Client
    from xsfa.hmd.download.login import Credentials

    site = find_database(database, base_url)
    wanted = parse_items(items)
    _check_one_grid(wanted)
    codes = None
    if countries is not None:
        codes = list(dict.fromkeys(map(site.checked_code, as_strings(countries, "countries"))))
    if not all(isinstance(each, str | None) for each in (username, password)):
        raise TypeError("`username` and `password` must be strings.")
    if not timeout > 0:
        raise InputError(f"`timeout` must be a positive number of seconds, not {timeout!r}.")

    search = Search(wanted, codes)
    files = []
    with (
        progress_bar("Downloading", None, progress, unit="B", unit_scale=True) as bar,
        closing(Client(site, Credentials(username, password), timeout, bar)) as client,
    ):
        kept = Cache(cache_folder(cache) / site.name, site, client, refresh)
        sweep(kept.folder)
        for item in wanted.values():
            files += kept.files_of(item, codes) if codes else kept.files_of_all(item, search.notes)
    return read_sources(dict.fromkeys(files), search)


def _check_one_grid(items: dict[str, Item]) -> None:
    """Refuse, before any download, items that no file has or no Dataset could hold."""
    for name, item in items.items():
        if item.statistic == "fertility_rate":
            raise InputError(f"The item {name!r} is in no mortality database. Use `read` for it.")
        if item.year_step is None:
            raise InputError(f"The item {name!r} needs a grid, as in '{name}_1x1' or '{name}_5x5'.")
    years = {(item.cohort, item.year_step) for item in items.values()}
    ages = {item.age_step for item in items.values() if item.statistic not in ("births", "e0")}
    if len(years) > 1 or len(ages) > 1:
        raise InputError(
            f"One Dataset cannot hold mixed grids, or periods and cohorts, as in {list(items)}. "
            "Fetch each kind on its own."
        )
