"""Writing a record to a path, and reading it back."""

import errno
import json
import os
import zlib
from contextlib import closing, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from xsfa.errors import InputError
from xsfa.model.record import Record
from xsfa.model.storage.codec import Encoder, decode
from xsfa.model.storage.containers import Container, NetCDF, Zarr
from xsfa.model.storage.labels import LABELS
from xsfa.model.storage.records import RECORDS
from xsfa.model.storage.replacing import replacing
from xsfa.model.storage.values import VALUES
from xsfa.model.storage.variables import damage_explained, read_variable, write_variable

FORMAT = 3

_VERSION = "xsfa_format_version"
_KINDS = (*VALUES, *LABELS, *RECORDS)
_SUFFIXES: dict[str, type[Container]] = {".nc": NetCDF, ".nc4": NetCDF, ".zarr": Zarr}
_REMEDY = "Copy it again from its source, or save the fit again."


def write_record(record: Record, location: str | os.PathLike[str]) -> None:
    """Save a record, in the container that the suffix names."""
    path = _local(location)
    opener = _SUFFIXES.get(Path(location).suffix.lower())
    if opener is None:
        raise InputError(
            f"The suffix of {os.fspath(location)!r} names no format. End the path in '.nc' for "
            "netCDF or '.zarr' for zarr."
        )
    _check_destination(path)
    encoder = Encoder(_KINDS)
    fit = encoder.encode(record)
    with replacing(path) as new, closing(opener(new, "w")) as container:
        entries = {name: write_variable(container, name, x) for name, x in encoder.arrays.items()}
        text = json.dumps({"record": fit, "variables": entries}, allow_nan=False).encode("ascii")
        write_variable(container, "manifest", np.frombuffer(text, np.uint8))
        container.set_attributes(
            {
                "title": "A fit saved by xsfa. Open it with xsfa.load.",
                _VERSION: FORMAT,
                "manifest_crc32": zlib.crc32(text),
            }
        )


def read_record(location: str | os.PathLike[str]) -> Record:
    """Open a saved record. A folder is taken for zarr and a file for netCDF, whatever its name."""
    path = _local(location)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "There is no saved fit at", str(path))
    opener: type[Container] = Zarr if path.is_dir() else NetCDF
    with damage_explained(path, _REMEDY):
        attributes = opener.attributes_of(path)
    _check_version(path, attributes.get(_VERSION))
    with damage_explained(path, _REMEDY), closing(opener(path)) as container:
        container.check("manifest")
        text = container.read("manifest", (slice(None),)).tobytes()
        if zlib.crc32(text) != attributes["manifest_crc32"]:
            raise ValueError("its manifest does not hold what was saved")
        manifest = json.loads(text)
        record = decode(
            manifest["record"],
            _KINDS,
            lambda name: read_variable(container, path, name, manifest["variables"][name]),
        )
        if not isinstance(record, Record):
            raise ValueError("its manifest describes no fit")
    return record


def _local(location: Any) -> Path:
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, not {type(location).__name__}.")
    if "://" in str(location):
        raise InputError(f"{location!r} is not a local path. Use one, and copy the file yourself.")
    return Path(location).expanduser().resolve()


def _check_destination(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Make this folder first", str(path.parent))
    if path.is_dir() and any(path.iterdir()):
        with suppress(ValueError, AttributeError):
            if _VERSION in Zarr.attributes_of(path):
                return
        raise InputError(
            f"The folder {str(path)!r} holds something other than a saved fit, which saving would "
            "delete. Choose another path, or remove the folder first."
        )


def _check_version(path: Path, version: Any) -> None:
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(
            f"{str(path)!r} is not a fit saved by xsfa: it has no valid {_VERSION!r}. Give the "
            "path that Fit.save wrote, or open other data with xarray."
        )
    if int(version) > FORMAT:
        raise InputError(
            f"{str(path)!r} was saved in format version {version}, by a newer xsfa; this one "
            f"reads up to version {FORMAT}. Upgrade xsfa to open it."
        )
