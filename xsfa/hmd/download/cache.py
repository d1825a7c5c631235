"""Keeps a database's files on disk, laid out as on its site, and fills the gaps through pooch."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import pooch

from xsfa._scratch import staged
from xsfa.hmd._errors import NotOnServerError
from xsfa.hmd._items import Item
from xsfa.hmd.download.client import Client
from xsfa.hmd.download.databases import Database
from xsfa.hmd.files.search import Search
from xsfa.hmd.files.sources import find_files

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
            added = self._not_in(zipped, item, codes)
            paths = [self.database.file_path(code, item) for code in codes if code not in added]
            copies = filter(self._has, paths)
            if paths and all(self._written(copy) <= self._written(zipped) for copy in copies):
                return [(None, self.folder / zipped), *self._files(item, added)]
        return self._files(item, codes)

    def files_of_all(self, item: Item, notes: list[str]) -> Files:
        """Return the files that hold `item` for every population. Warnings go to `notes`."""
        # The list of those that had the item spares later calls from asking for the others.
        listing = f"{item.name}.codes"
        if not self._has(listing):
            if zipped := self.database.zip_path(item):
                with suppress(NotOnServerError):
                    path = self._get(zipped, item, None)
                    (self.folder / listing).unlink(missing_ok=True)
                    added = self._not_in(zipped, item, self._cached_codes(item))
                    return [(None, path), *self._files(item, added)]
            found = self._download_each(item)
            with staged(self.folder / listing, self.folder) as new:
                new.write_text("\n".join(found))
        listed = (self.folder / listing).read_text().split()
        codes = [code for code in self.database.codes if code in listed]
        codes += [code for code in self._cached_codes(item) if code not in codes]
        if absent := [code for code in self.database.codes if code not in codes]:
            notes.append(
                f"The server had no {item.name} for {', '.join(absent)}. refresh=True asks again."
            )
        return self._files(item, codes)

    def _files(self, item: Item, codes: list[str]) -> Files:
        return [(code, self._file(item, code)) for code in codes]

    def _cached_codes(self, item: Item) -> list[str]:
        paths = self.folder.glob(self.database.file_path("*", item))
        found = (path.relative_to(self.folder) for path in sorted(paths))
        return [p.parts[0] for p in found if p.parts[0][0] != "." and self._has(p.as_posix())]

    def _not_in(self, zipped: str, item: Item, codes: list[str]) -> list[str]:
        """Return those of the populations that a zip lacks: they may have been added since."""
        search = Search({item.name: item}, codes)
        for file in find_files(self.folder / zipped) if codes else ():
            search.add(file)
        held = {str(table.country).upper() for table in search.tables}
        return [code for code in codes if code.upper() not in held]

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
        # With no hash to compare, pooch never replaces a file, so it downloads beside the old one.
        with staged(target, self.folder) as new, _quiet_pooch():
            pooch.retrieve(
                self.database.url(path),
                known_hash=None,
                fname=new.name,
                path=new.parent,
                downloader=lambda url, file, _: self.client.download(url, Path(file), item, code),
            )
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
