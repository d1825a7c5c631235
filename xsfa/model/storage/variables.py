"""Numeric arrays, moved to and from a container block by block, each with its checksum."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate, pairwise, product
from math import ceil, prod
from pathlib import Path
from typing import Any

import dask
import numpy as np
from dask.base import tokenize

from xsfa.core.linalg.tensor import Region
from xsfa.core.runtime.blocks import is_chunked
from xsfa.errors import InputError
from xsfa.model.storage.containers import Container

LAZY_BYTES = 2**27  # a larger dask array stays in its file
_BLOCK_BYTES = 2**25
_BATCH_BYTES = 2**26

Entry = dict[str, Any]  # what the manifest says of a variable


def write_variable(container: Container, name: str, array: Any) -> Entry:
    """Write an array, in memory or on dask, and return its entry."""
    chunks = array.chunks if is_chunked(array) else _even_chunks(array)
    chunks = [[int(size) for size in sizes] for sizes in chunks]
    sample = _stored(np.zeros(1, array.dtype))
    extra = sample.shape[1:]
    container.create(name, sample.dtype, (*array.shape, *extra), [*map(max, chunks), *extra])
    regions = list(_regions(chunks))
    blocks = _computed(array) if is_chunked(array) else (array[region] for region in regions)
    checksums = []
    for region, block in zip(regions, blocks, strict=True):
        stored = _stored(np.asarray(block, array.dtype))
        if stored.size:
            container.write(name, region, stored)
        checksums.append(zlib.crc32(stored.data))
    return {
        "dtype": array.dtype.str,
        "chunks": chunks,
        "dask": is_chunked(array),
        # Sums are rounded in memory order, so the same answers need the same order.
        "order": "F" if not is_chunked(array) and np.isfortran(array) else "C",
        "crc32": checksums,
    }


def read_variable(container: Container, path: Path, name: str, entry: Entry) -> Any:
    """Return an array as it was written: in memory, or on dask with the same chunks."""
    import dask.array

    container.check(name)
    source = _Source(type(container), path, name, entry)
    chunks, dtype = tuple(map(tuple, entry["chunks"])), np.dtype(entry["dtype"])
    shape = tuple(map(sum, chunks))
    if entry["dask"] and prod(shape) * dtype.itemsize > LAZY_BYTES:
        return dask.array.map_blocks(
            source.read_later,
            chunks=chunks,
            meta=np.empty((0,) * len(shape), dtype),
            name=f"saved-{tokenize(str(path), name, entry)}",
        )
    array = np.empty(shape, dtype, entry["order"])
    for number, region in enumerate(_regions(chunks)):
        array[region] = source.read(container, number, region)
    return dask.array.from_array(array, chunks) if entry["dask"] else array


@contextmanager
def damage_explained(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever a broken file makes its readers raise into one error that names it."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"The saved fit {str(path)!r} is damaged or incomplete ({error}). {remedy}"
        ) from error


class _Source:
    """A variable in a file. It holds nothing open, so it pickles, and the file can be replaced."""

    def __init__(self, opener: type[Container], path: Path, name: str, entry: Entry) -> None:
        self._opener, self._path, self._name = opener, path, name
        self._dtype, self._checksums = np.dtype(entry["dtype"]), np.array(entry["crc32"])
        self._edges = [np.cumsum([0, *sizes]) for sizes in entry["chunks"]]

    def read(self, container: Container, number: int, region: Region) -> np.ndarray:
        shape = [part.stop - part.start for part in region]
        if not prod(shape):
            return np.empty(shape, self._dtype)
        stored = _stored(container.read(self._name, region))
        if zlib.crc32(stored.data) != self._checksums[number]:
            raise ValueError(f"the variable {self._name!r} does not hold what was saved")
        return stored.view(self._dtype.newbyteorder("<")).reshape(shape).astype(self._dtype)

    def read_later(self, block_id: tuple[int, ...]) -> np.ndarray:
        edges = self._edges
        region = tuple(
            slice(int(e[i]), int(e[i + 1])) for e, i in zip(edges, block_id, strict=True)
        )
        number = int(np.ravel_multi_index(block_id, [len(e) - 1 for e in edges]))
        remedy = (
            "This fit reads its data from there as it needs them: if the file was moved or "
            "replaced, load it again."
        )
        with damage_explained(self._path, remedy), closing(self._opener(self._path)) as container:
            return self.read(container, number, region)


def _stored(block: np.ndarray) -> np.ndarray:
    """Return the same bits, little-endian, as a type that both containers have."""
    dtype = block.dtype.newbyteorder("<")
    block = np.ascontiguousarray(block, dtype)
    if dtype.kind in "iu" or dtype.char in "fd":
        return block.view(dtype.str)
    if dtype.itemsize <= 8:
        return block.view(f"<i{dtype.itemsize}")
    return block[..., None].view(np.uint8)


def _even_chunks(array: np.ndarray) -> list[list[int]]:
    chunks, size = [], array.nbytes
    for length in array.shape:
        step = ceil(length / min(length, ceil(size / _BLOCK_BYTES)))
        chunks.append([min(step, length - start) for start in range(0, length, step)])
        size = size // length * step
    return chunks


def _regions(chunks: Sequence[Sequence[int]]) -> Iterator[Region]:
    edges = (pairwise(accumulate(sizes, initial=0)) for sizes in chunks)
    return product(*([slice(*pair) for pair in pairs] for pairs in edges))


def _computed(array: Any) -> Iterator[np.ndarray]:
    """Yield the blocks a few at a time. This process writes them, so any scheduler will do."""
    blocks = array.to_delayed().ravel()
    count = max(1, _BATCH_BYTES // (prod(array.chunksize) * array.dtype.itemsize))
    for start in range(0, len(blocks), count):
        yield from dask.compute(*blocks[start : start + count])
