"""Finds the files within folders and zips, and reads their bytes up to a limit."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from xsfa.errors import TooLargeError
from xsfa.hmd._errors import FileFormatError
from xsfa.hmd._items import find_item

# About ten times the database's largest file, the pooled single-year life tables.
MAX_FILE_BYTES = 512 * 2**20
_MAX_ZIP_DEPTH = 3
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".tab", ".dat", ".prn")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class File:
    """A file on disk or in a zip. `searched` tells that the caller did not name it."""

    place: str
    parts: tuple[str, ...]
    size: int
    open: Callable[[], IO[bytes]]
    searched: bool

    @property
    def name(self) -> str:
        return self.parts[-1]

    def read(self) -> bytes:
        """Return the file's bytes. A member of a zip can be read until the search moves on."""
        check_size(self.size, self.place)
        try:
            with self.open() as stream:
                # A zip may understate a member's size, so never ask for all that there is.
                return stream.read(self.size + 1)
        except _ZIP_FAULTS as error:
            raise _damaged(self.place, error) from error


def check_size(size: int, place: str) -> None:
    """Refuse a file that is far larger than any of the database's."""
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{place} is too large: {size:,} bytes, against a limit of {MAX_FILE_BYTES // 2**20} "
            "MiB, which is far above any file of the database. Leave it out, or split it."
        )


def find_files(source: str | os.PathLike[str]) -> Iterator[File]:
    """Yield the file `source`, or the text files within that folder or zip, in a fixed order."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"`source` must be the path of a file, folder or zip, or a list of them, "
            f"not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if path.is_dir():
        for found in _walk(path):
            yield from expand(_on_disk(found, searched=True))
    elif path.exists():
        yield from expand(_on_disk(path, searched=False))
    else:
        raise FileNotFoundError(f"There is no file or folder {str(source)!r}.")


def _walk(top: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise error

    seen = set()
    for folder, folders, names in os.walk(top, onerror=fail, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_litter(name))
        yield from (Path(folder, name) for name in sorted(names) if _may_hold_tables(name))


def _on_disk(path: Path, searched: bool) -> File:
    parts = Path(os.path.abspath(path)).parts
    return File(str(path), parts, path.stat().st_size, lambda: path.open("rb"), searched)


def _is_litter(name: str) -> bool:
    return name != ".." and name.startswith((".", "~$", "__MACOSX"))


def _may_hold_tables(name: str) -> bool:
    suffix = PurePosixPath(name).suffix.lower()
    named_for_item = find_item(suffix or name)[0].statistic is not None
    return not _is_litter(name) and (suffix in (*_TEXT_SUFFIXES, ".zip") or named_for_item)


def expand(file: File, depth: int = 0) -> Iterator[File]:
    """Yield a file or, if it is a zip, the text files within it."""
    if not file.name.lower().endswith(".zip"):
        yield file
        return
    if depth == _MAX_ZIP_DEPTH:
        raise FileFormatError(f"{file.place} lies within {depth} other zips. Unpack them first.")
    with io.BytesIO(file.read()) if depth else file.open() as stream:
        try:
            archive = zipfile.ZipFile(stream)
        except _ZIP_FAULTS as error:
            raise _damaged(file.place, error) from error
        folders = (*file.parts[:-1], file.name[: -len(".zip")])
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            parts = PurePosixPath(member.filename.replace("\\", "/")).parts
            if member.is_dir() or not parts or any(map(_is_litter, parts)):
                continue
            if _may_hold_tables(parts[-1]):
                place = f"{file.place}/{member.filename}"
                opener = partial(archive.open, member)
                inner = File(place, folders + parts, member.file_size, opener, searched=True)
                yield from expand(inner, depth + 1)


def _damaged(place: str, error: Exception) -> FileFormatError:
    return FileFormatError(
        f"{place} cannot be unzipped ({error}). The zip may be cut short, encrypted, or a login "
        "page saved under its name: download it again, or unpack it yourself."
    )
