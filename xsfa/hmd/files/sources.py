"""Finds the files within folders and zips, and reads their bytes up to a limit."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from xsfa.errors import TooLargeError
from xsfa.hmd._errors import FileFormatError
from xsfa.hmd._items import find_item

# About five times the database's pooled single-year life tables.
MAX_FILE_BYTES = 256 * 2**20
_PIECE_BYTES = 2**22
_MAX_ZIP_DEPTH = 3
_WORKBOOKS = (".xlsx", ".xlsm")
_SUFFIXES = (".txt", ".csv", ".tsv", ".tab", ".dat", ".prn", ".xls", ".zip", *_WORKBOOKS)
# A damaged directory sends zipfile to a negative offset, or gives it a name that is no text.
_ZIP_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError),
    *(OSError, OverflowError, ValueError),
)


@dataclass(frozen=True)
class File:
    """A file on disk or in a zip. `searched` tells that the caller did not name it."""

    place: str
    parts: tuple[str, ...]
    size: int
    open: Callable[[], IO[bytes]]
    searched: bool
    is_zipped: bool = False

    @property
    def name(self) -> str:
        return self.parts[-1]

    @property
    def is_workbook(self) -> bool:
        return self.name.lower().removesuffix(".gz").endswith(_WORKBOOKS)

    def read(self) -> bytes:
        """Return the file's bytes, unpacked. A zip must still be open."""
        check_size(self.size, self.place)
        with _unpacking(self.place) if self.is_zipped else nullcontext(), self.open() as stream:
            # A zip may understate a member's size, so never ask for all that there is.
            content = stream.read(self.size + 1)
        return _gunzipped(content, self.place) if content.startswith(b"\x1f\x8b") else content


def _gunzipped(content: bytes, place: str) -> bytes:
    """Unpack piece by piece, since gzip states no size that could be trusted."""
    whole = io.BytesIO()
    with _unpacking(place), gzip.open(io.BytesIO(content)) as stream:
        while piece := stream.read(_PIECE_BYTES):
            check_size(whole.tell() + len(piece), place)
            whole.write(piece)
    return whole.getvalue()


def check_size(size: int, place: str) -> None:
    """Refuse a file that is far larger than any of the database's."""
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{place} is too large: it holds more than the limit of {MAX_FILE_BYTES // 2**20} MiB. "
            "Leave it out, split it, or load the part that you need with pandas and pass the "
            "DataFrame."
        )


@contextmanager
def memory_explained(place: str) -> Iterator[None]:
    """Name what was being read when memory ran out."""
    try:
        yield
    except MemoryError:
        raise TooLargeError(
            f"{place} is too large for the memory that is free. Split it, or load the part that "
            "you need with pandas and pass the DataFrame."
        ) from None


def find_files(source: str | os.PathLike[str]) -> Iterator[File]:
    """Yield the file `source`, or the tables' files within that folder or zip, in order."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"`source` must be the path of a file, folder or zip, a DataFrame, or a list of "
            f"them, not {type(source).__name__}."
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
    name = name[: -len(".gz")] if name.lower().endswith(".gz") else name
    suffix = PurePosixPath(name).suffix.lower()
    named_for_item = find_item(suffix or name)[0].statistic is not None
    return not _is_litter(name) and (suffix in _SUFFIXES or named_for_item)


def expand(file: File, depth: int = 0) -> Iterator[File]:
    """Yield a file or, if it is a zip, the files of tables within it."""
    if not file.name.lower().endswith(".zip"):
        yield file
        return
    if depth == _MAX_ZIP_DEPTH:
        raise FileFormatError(f"{file.place} lies within {depth} other zips. Unpack them first.")
    with io.BytesIO(file.read()) if depth else file.open() as stream:
        with _unpacking(file.place):
            archive = zipfile.ZipFile(stream)
        folders = (*file.parts[:-1], file.name[: -len(".zip")])
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            parts = PurePosixPath(member.filename.replace("\\", "/")).parts
            if not parts or member.is_dir() or any(map(_is_litter, parts)):
                continue
            if _may_hold_tables(parts[-1]):
                place = f"{file.place}/{member.filename}"
                opener = partial(archive.open, member)
                inner = File(place, folders + parts, member.file_size, opener, True, is_zipped=True)
                yield from expand(inner, depth + 1)


@contextmanager
def _unpacking(place: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except _ZIP_FAULTS as error:
        raise FileFormatError(
            f"{place} cannot be unzipped ({error}). It may be cut short, encrypted, or a login "
            "page saved under its name: download it again, or unpack it yourself."
        ) from error
