"""netCDF files and zarr stores, as plain holders of attributes and numeric variables."""

import inspect
import json
import struct
from collections.abc import Sequence
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends import NetCDF4DataStore

from xsfa.core.linalg.tensor import Region
from xsfa.model.extras import import_extra

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LARGEST_HDF5_CHUNK = 2**31
_HDF5_HEAP = b"GCOL\x01"
# Heaps are written before the data or after them, and a file too large to load is not read through.
_SEARCHED_FOR_HEAPS = 2**25


class NetCDF:
    """A netCDF-4 file, open for reading or newly made."""

    def __init__(self, path: Path, mode: str = "r") -> None:
        library = import_extra("netCDF4", "A fit in a netCDF file")
        with _netcdf_lock():
            self._file = library.Dataset(str(path), mode)

    @staticmethod
    def attributes_of(path: Path) -> dict[str, Any]:
        """Return the global attributes. A file of another type has none."""
        with path.open("rb") as file:
            if not _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE))):
                return {}
        _check_heaps(path)
        container = NetCDF(path)
        try:
            with _netcdf_lock():
                return {name: container._file.getncattr(name) for name in container._file.ncattrs()}
        finally:
            container.close()

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        """Write the global attributes."""
        with _netcdf_lock():
            self._file.setncatts(attributes)

    def create(self, name: str, dtype: np.dtype, shape: Sequence[int], chunk: list[int]) -> None:
        """Add a variable."""
        whole = list(shape) == chunk or prod(chunk) * dtype.itemsize > _LARGEST_HDF5_CHUNK
        with _netcdf_lock():
            dims = list(map(self._file.createDimension, _dims(name, shape), shape))
            self._file.createVariable(
                name, dtype, dims, fill_value=False, chunksizes=None if whole else chunk
            )

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        """Fill a box of a variable."""
        with _netcdf_lock():
            self._variable(name)[region] = values

    def read(self, name: str, region: Region) -> np.ndarray:
        """Return a box of a variable."""
        with _netcdf_lock():
            return self._variable(name)[region]

    def check(self, name: str) -> None:
        """Raise if a variable is absent. The library itself notices a file that is cut short."""
        with _netcdf_lock():
            self._variable(name)

    def close(self) -> None:
        """Finish with the file."""
        with _netcdf_lock():
            self._file.close()

    def _variable(self, name: str) -> Any:
        variable = self._file[name]
        variable.set_auto_maskandscale(False)
        return variable


class Zarr:
    """A local store in zarr's format 3. Format 2, whose filters can unpickle, is never opened."""

    def __init__(self, path: Path, mode: str = "r") -> None:
        library = import_extra("zarr", "A fit in a zarr store")
        self._path = path
        self._group = library.open_group(path, mode=mode, zarr_format=3, use_consolidated=False)
        self._arrays: dict[str, Any] = {}

    @staticmethod
    def attributes_of(path: Path) -> dict[str, Any]:
        """Return the root's attributes. A folder of another type has none."""
        if not (path / "zarr.json").is_file():
            return {}
        return dict(json.loads((path / "zarr.json").read_bytes()).get("attributes", {}))

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        """Write the root's attributes."""
        self._group.update_attributes(attributes)

    def create(self, name: str, dtype: np.dtype, shape: Sequence[int], chunk: list[int]) -> None:
        """Add a variable, whose every chunk is written, uncompressed, so that `check` can work."""
        self._arrays[name] = self._group.create_array(
            name,
            shape=tuple(shape),
            dtype=dtype,
            chunks=tuple(chunk),
            compressors=None,
            dimension_names=_dims(name, shape),
            config={"write_empty_chunks": True},
        )

    def write(self, name: str, region: Region, values: np.ndarray) -> None:
        """Fill a box of a variable."""
        self._array(name)[region] = values

    def read(self, name: str, region: Region) -> np.ndarray:
        """Return a box of a variable."""
        return self._array(name)[region]

    def check(self, name: str) -> None:
        """Raise if a chunk is absent, which zarr would pass over, or cut short."""
        array = self._array(name)
        size = prod(array.chunks) * array.dtype.itemsize
        for index in product(*map(range, array.cdata_shape)):
            key = f"{name}/{array.metadata.encode_chunk_key(index)}"
            if not (self._path / key).is_file():
                raise ValueError(f"the chunk {key} is missing")
            if not array.compressors and (self._path / key).stat().st_size < size:
                raise ValueError(f"the chunk {key} is cut short")

    def close(self) -> None:
        """Finish with the store, which holds nothing open."""

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._group[name]
        return self._arrays[name]


Container = NetCDF | Zarr


def _check_heaps(path: Path) -> None:
    """Walk the global heaps: they have no checksum, and HDF5 loops for ever on a damaged one."""
    with path.open("rb") as file:
        start = file.read(_SEARCHED_FOR_HEAPS)
        file.seek(max(len(start), path.stat().st_size - _SEARCHED_FOR_HEAPS))
        content = start + file.read()
    heap = -1
    while 0 <= (heap := content.find(_HDF5_HEAP, heap + 1)) <= len(content) - 16:
        at, end = heap + 16, heap + struct.unpack_from("<Q", content, heap + 8)[0]
        while at + 16 <= end <= len(content):
            index, size = struct.unpack_from("<H6xQ", content, at)
            step = 16 + -(-size // 8) * 8 if index else size  # object 0 is the free space
            if not 16 <= step <= end - at:
                raise ValueError("one of its heaps is broken")
            at += step


@cache
def _netcdf_lock() -> Any:
    """Return the lock under which xarray reads netCDF files, as it may be doing in the same graph.

    The library is not thread-safe, so the lock must be had before any file is opened. xarray
    publishes it only as the default of its store.
    """
    return inspect.signature(NetCDF4DataStore).parameters["lock"].default


def _dims(name: str, shape: Sequence[int]) -> list[str]:
    return [f"{name}_axis{axis}" for axis in range(len(shape))]
