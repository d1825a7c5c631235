"""Running a function over an array block by block: once for NumPy, once per chunk for dask.

The function takes a block, its region of the array, and then any shared arguments.
"""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from math import prod
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from xsfa.core.roots import UNIT, Root
from xsfa.core.tensor import Region, along
from xsfa.core.threads import single_threaded

_BLOCK_BYTES = 2**25
_FAN_IN = 8


def is_chunked(array: Any) -> bool:
    """Say whether this is a dask array."""
    return dask.is_dask_collection(array)


def regions(array: Any) -> list[Region]:
    """Return each block's box of cells."""
    if not is_chunked(array):
        return [tuple(slice(0, size) for size in array.shape)]
    from dask.array.core import slices_from_chunks

    return slices_from_chunks(array.chunks)


def add(a: Any, b: Any) -> Any:
    """Add two numbers or arrays, or two tuples of them."""
    return tuple(map(add, a, b)) if isinstance(a, tuple) else a + b


def reduce_blocks(
    function: Callable[..., Any],
    array: Any,
    *shared: Any,
    each: Sequence[Any] | None = None,
    combine: Callable[[Any, Any], Any] = add,
) -> Any:
    """Combine the function's small results. `each` holds a last argument for every block."""
    if not is_chunked(array):
        return function(array, regions(array)[0], *shared)
    return total(block_tasks(function, array, *shared, each=each), combine)


def total(results: Sequence[Any], combine: Callable[[Any, Any], Any] = add) -> Any:
    """Combine delayed results in a tree, whose fixed order makes the rounding repeatable."""
    while len(results) > 1:
        starts = range(0, len(results), _FAN_IN)
        results = [dask.delayed(_combine)(combine, *results[i : i + _FAN_IN]) for i in starts]
    return results[0].compute()


def block_tasks(
    function: Callable[..., Any], array: Any, *shared: Any, each: Sequence[Any] | None = None
) -> list[Any]:
    """Return one delayed call for each chunk."""
    # As one opaque node, the shared arguments reach each worker once.
    call = dask.delayed(_Call(function, shared), name=f"model-{uuid4().hex}", traverse=False)
    extras = [()] * array.npartitions if each is None else [(item,) for item in each]
    blocks = zip(array.to_delayed().ravel(), regions(array), extras, strict=True)
    return [dask.delayed(_Call.run)(call, block, region, *extra) for block, region, extra in blocks]


def map_blocks(
    function: Callable[..., np.ndarray], array: Any, *shared: Any, leading: int | None = None
) -> Any:
    """Return the function's blocks as one array, lazily for dask.

    They are shaped like the input, after a new axis of size `leading` if that is given.
    """
    if not is_chunked(array):
        return function(array, regions(array)[0], *shared)
    chunks = array.chunks if leading is None else ((leading,), *array.chunks)
    return array.map_blocks(
        _Call(function, shared).located,
        chunks=chunks,
        new_axis=None if leading is None else 0,
        meta=np.empty((0,) * len(chunks)),
    )


def whole_along(array: Any, axes: Collection[int], limit: int = _BLOCK_BYTES) -> Any:
    """Rechunk so that blocks are whole along `axes`, and within `limit` bytes if that allows."""
    if not is_chunked(array):
        return array
    sizes = [n if a in axes else array.chunksize[a] for a, n in enumerate(array.shape)]
    chunks = [-1 if axis in axes else chunk for axis, chunk in enumerate(array.chunks)]
    for axis in sorted(set(range(array.ndim)) - set(axes), key=lambda axis: -sizes[axis]):
        if 8 * prod(sizes) <= limit:
            break
        # Splitting within the existing chunks keeps each new block to one pencil of old ones.
        sizes[axis] = longest = max(1, sizes[axis] * limit // (8 * prod(sizes)))
        chunks[axis] = tuple(part for n in array.chunks[axis] for part in _even_parts(n, longest))
    return array.rechunk(tuple(chunks))


def whiten_blocks(array: Any, roots: Sequence[Root]) -> Any:
    """Whiten along every axis, lazily for dask."""
    # Axes that are already whole go first, before any rechunking splits them.
    split = array.numblocks if is_chunked(array) else [1] * array.ndim
    for axis in np.argsort(split, kind="stable").tolist():
        root = roots[axis]
        if root.couples_labels:
            array = map_blocks(_whiten, whole_along(array, [axis]), root, axis)
        elif root is not UNIT:
            array = array * along(root.whiten(np.ones(array.shape[axis]), 0), axis, array.ndim)
    return array


class _Call:
    def __init__(self, function: Callable[..., Any], shared: Sequence[Any]) -> None:
        self._function, self._shared = function, shared

    def run(self, block: np.ndarray, region: Region, *extra: Any) -> Any:
        with single_threaded():
            return self._function(block, region, *self._shared, *extra)

    def located(self, block: np.ndarray, block_info: Any = None) -> np.ndarray:
        return self.run(block, tuple(slice(*ends) for ends in block_info[0]["array-location"]))


def _whiten(block: np.ndarray, region: Region, root: Root, axis: int) -> np.ndarray:
    return root.whiten(block, axis)


def _combine(combine: Callable[[Any, Any], Any], *results: Any) -> Any:
    return reduce(combine, results)


def _even_parts(size: int, longest: int) -> list[int]:
    count = max(1, -(-size // longest))
    return [size // count + (part < size % count) for part in range(count)]
