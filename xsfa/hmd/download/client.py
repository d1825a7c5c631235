"""Talks to a database's server: one session, and one login when the first file needs it."""

import re
from pathlib import Path
from typing import Any

import requests

from xsfa.hmd._errors import DownloadError, FileFormatError, LoginError, NotOnServerError
from xsfa.hmd._items import Item
from xsfa.hmd._variables import DATABASE_OPEN_AGE
from xsfa.hmd.download.databases import Database
from xsfa.hmd.download.login import (
    Credentials,
    asks_for_login,
    has_login_form,
    is_login_address,
    log_in,
)
from xsfa.hmd.download.retry import (
    PassingFaultError,
    check_for_maintenance,
    check_for_passing_fault,
    with_retries,
)
from xsfa.hmd.files.search import Search
from xsfa.hmd.files.sheets.text import is_web_page
from xsfa.hmd.files.sources import File, check_size, expand

_NOT_FOUND = re.compile(r"<(title|h1)[^<>]{0,200}>[^<]{0,200}(not found|\b404\b)", re.IGNORECASE)
_CHUNK_BYTES = 2**16
_PAGE_BYTES = 2**20


class Client:
    """Downloads files, and vouches that each is whole and holds the item asked for."""

    def __init__(self, database: Database, credentials: Credentials, timeout: float, bar: Any):
        self._session = requests.Session()
        self._login_url = database.login_page and database.site + database.login_page
        self._logged_in = False
        self._credentials = credentials
        self._timeout = timeout
        self._bar = bar

    def close(self) -> None:
        self._session.close()

    def download(self, url: str, target: Path, item: Item, code: str | None) -> None:
        """Write the file at `url` to `target`. A `code` of None stands for every population."""
        if (login_url := self._login_url) and not self._logged_in:
            with_retries(
                lambda: log_in(self._session, login_url, self._credentials, self._timeout),
                login_url,
            )
            self._logged_in = True
        self._bar.set_description(f"{code or 'all'} {item.name}", refresh=False)

        def attempt() -> None:
            end_is_marked = self._stream(url, target)
            self._refuse_web_page(url, target)
            _check_tables(url, target, item, code, end_is_marked)

        with_retries(attempt, url)

    def _stream(self, url: str, target: Path) -> bool:
        """Write the answer, and tell whether the server marked its end or only hung up."""
        with self._session.get(url, stream=True, timeout=self._timeout) as response:
            check_for_passing_fault(response)
            status = response.status_code
            if self._login_url and (
                status == 401 or is_login_address(response.url, self._login_url)
            ):
                raise _expired(url)
            if status in (404, 410):
                raise NotOnServerError(f"{url} answered HTTP {status}.")
            if status != 200:
                raise DownloadError(f"{url} answered HTTP {status}. Try the address in a browser.")
            # Chunks mark their own end, and overrule any length (RFC 9112, section 6.3).
            is_chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
            length = "" if is_chunked else response.headers.get("Content-Length", "")
            check_size(int(length) if length.isdecimal() else 0, url)
            with target.open("wb") as output:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    check_size(output.tell() + len(chunk), url)
                    output.write(chunk)
                    self._bar.update(len(chunk))
                # Before its version 2, urllib3 let a body be shorter than announced.
                if length.isdecimal() and response.raw.tell() < int(length):
                    raise PassingFaultError("the download is incomplete. Try again later.")
            return length.isdecimal() or is_chunked

    def _refuse_web_page(self, url: str, target: Path) -> None:
        with target.open("rb") as stream:
            start = stream.read(_PAGE_BYTES).decode("utf-8-sig", "replace")
        if not is_web_page(start):
            return
        if not has_login_form(start):
            check_for_maintenance(start)
        if self._login_url and asks_for_login(start):
            raise _expired(url)
        # That a file is absent is remembered, so only a page whose heading says so is believed.
        if _NOT_FOUND.search(start):
            raise NotOnServerError(f"{url} answered with a page that says 'not found'.")
        raise PassingFaultError("the server sent an HTML page, not data. Try again later.")


def _expired(url: str) -> LoginError:
    return LoginError(
        f"The session has expired: the server asked for a new login in place of {url}. Call "
        "`fetch` again, and it will go on from the files in the cache."
    )


def _check_tables(
    url: str, target: Path, item: Item, code: str | None, end_is_marked: bool
) -> None:
    """Read a download, since a server that states no length can stop early unnoticed."""
    name = url.rpartition("/")[2]
    download = File(url, (name,), target.stat().st_size, lambda: target.open("rb"), searched=False)
    search = Search({item.name: item}, countries=None)
    try:
        for file in expand(download):
            search.add(file, code)
    except FileFormatError as error:
        raise PassingFaultError(f"the download is incomplete or damaged. {error}") from None
    if not search.tables:
        raise NotOnServerError(f"{url} holds no {item.name}.")
    for table in search.tables:
        if table.age is None:
            continue
        if table.age[-1] < (table.age.max() if end_is_marked else DATABASE_OPEN_AGE):
            raise PassingFaultError(
                f"the download is incomplete: it stops at age {table.age[-1]}. Try again later."
            )
