"""Keeps a database's files on disk, laid out as on its site, and fills the gaps through pooch."""

import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import pooch

from xsfa.hmd._errors import NotOnServerError
from xsfa.hmd._items import Item
from xsfa.hmd.download.client import Client
from xsfa.hmd.download.databases import Database

#: Files, each with its population's code, or with None if it holds them all.
Files: TypeAlias = list[tuple[str | None, Path]]


def cache_folder(cache: str | os.PathLike[str] | None) -> Path:
    """Return the caller's folder, else that of XSFA_CACHE, else the system's usual one."""
    return Path(cache or os.environ.get("XSFA_CACHE") or pooch.os_cache("xsfa")).expanduser()


@dataclass(frozen=True)
class Cache:
    """One database's folder. With `refresh`, each file is downloaded again, once."""

    folder: Path
    database: Database
    client: Client
    refresh: bool
    _fresh: set[str] = field(default_factory=set)

    def files_of(self, item: Item, codes: list[str]) -> Files:
        """Return the files that hold `item` for these populations: the zip, if that is newest."""
        zipped = self.database.zip_path(item)
        if zipped and self._has(zipped):
            copies = filter(self._has, (self.database.file_path(code, item) for code in codes))
            if all(self._written(copy) <= self._written(zipped) for copy in copies):
                return [(None, self.folder / zipped)]
        return [(code, self._file(item, code)) for code in codes]

    def files_of_all(self, item: Item, notes: list[str]) -> Files:
        """Return the files that hold `item` for every population. Warnings go to `notes`."""
        # The list of those that had the item spares later calls from asking for the others.
        listing = f"{item.name}.codes"
        if not self._has(listing):
            if zipped := self.database.zip_path(item):
                with suppress(NotOnServerError):
                    path = self._get(zipped, item, None)
                    (self.folder / listing).unlink(missing_ok=True)
                    return [(None, path)]
            (self.folder / listing).write_text("\n".join(self._download_each(item)))
        listed = (self.folder / listing).read_text().split()
        if absent := [code for code in self.database.codes if code not in listed]:
            notes.append(f"The server had no {item.name} for {', '.join(absent)}.")
        return [(code, self._file(item, code)) for code in self.database.codes if code in listed]

    def _download_each(self, item: Item) -> list[str]:
        found = []
        for code in self.database.codes:
            with suppress(NotOnServerError):
                self._file(item, code)
                found.append(code)
        if not found:
            raise NotOnServerError(
                f"{self.database.site} has the item {item.name} for no population. Check the "
                "item, `database` and `base_url`."
            )
        return found

    def _written(self, path: str) -> int:
        return (self.folder / path).stat().st_mtime_ns

    def _has(self, path: str) -> bool:
        return path in self._fresh or (not self.refresh and (self.folder / path).is_file())

    def _file(self, item: Item, code: str) -> Path:
        try:
            return self._get(self.database.file_path(code, item), item, code)
        except NotOnServerError as error:
            if code in self.database.codes:
                raise NotOnServerError(
                    f"The item {item.name} was not found for {code}: {error} Not every population "
                    "has every item, so choose another, or leave this one out of `countries`."
                ) from None
            raise NotOnServerError(
                f"Unknown country {code!r}: {error} {self.database.advice_on_codes}"
            ) from None

    def _get(self, path: str, item: Item, code: str | None) -> Path:
        target = self.folder / path
        if self._has(path):
            return target
        self.folder.mkdir(parents=True, exist_ok=True)
        # With no hash to compare, pooch never replaces a file, so it downloads beside the old one.
        with tempfile.TemporaryDirectory(prefix=".", dir=self.folder) as staging, _quiet_pooch():
            download = pooch.retrieve(
                self.database.url(path),
                known_hash=None,
                fname=target.name,
                path=staging,
                downloader=lambda url, file, _: self.client.download(url, Path(file), item, code),
            )
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(download, target)
        self._fresh.add(path)
        return target


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    """Hold back this thread's messages from pooch, which advise pinning a hash that will change."""
    thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    pooch.get_logger().addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        pooch.get_logger().removeFilter(is_from_elsewhere)
