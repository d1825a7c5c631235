"""Running a function over an array block by block: once for NumPy, in one task a chunk for dask.

The function takes a block, its region of the array, and then any shared arguments. A large chunk
reaches it in pieces, which bounds its temporaries. Pieces keep the axes `whole` uncut: by default,
those along which the array has one chunk.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof

from xsfa.core import limits
from xsfa.core.linalg.tensor import Region
from xsfa.core.runtime.parallel import has_cluster
from xsfa.core.runtime.threads import single_threaded

_FAN_IN = 8

Combine = Callable[[Any, Any], Any]


def is_chunked(array: Any) -> bool:
    """Say whether this is a dask array."""
    return dask.is_dask_collection(array)


def without_empty_chunks(array: Any) -> Any:
    """Drop the chunks of no cells that a slice can leave, so that every block has some."""
    if not is_chunked(array) or not array.size or all(map(all, array.chunks)):
        return array
    for axis, sizes in enumerate(array.chunks):
        array = array.blocks[(slice(None),) * axis + (np.flatnonzero(sizes),)]
    return array


def regions(array: Any) -> list[Region]:
    """Return each block's box of cells."""
    chunks = array.chunks if is_chunked(array) else [[size] for size in array.shape]
    return list(product(*map(_slices, chunks)))


def block_generator(seed: int, region: Region) -> np.random.Generator:
    """Return a block's random numbers, which depend on its place and not on its worker."""
    return np.random.default_rng([seed, *(part.start for part in region)])


def add(a: Any, b: Any) -> Any:
    """Add two numbers or arrays, or two tuples of them."""
    return tuple(map(add, a, b)) if isinstance(a, tuple) else a + b


def reduce_blocks(
    function: Callable[..., Any],
    array: Any,
    *shared: Any,
    whole: Collection[int] | None = None,
    combine: Combine = add,
) -> Any:
    """Combine the function's small results."""
    if not is_chunked(array):
        return function(array, regions(array)[0], *shared)
    results = block_results(function, array, *shared, whole=whole, combine=combine)
    return totals([results], combine)[0]


def block_results(
    function: Callable[..., Any],
    array: Any,
    *shared: Any,
    whole: Collection[int] | None = None,
    combine: Combine | None = add,
    each: Any = None,
) -> Any:
    """Return the function's results lazily, as a dask array of opaque blocks.

    Without `combine`, every piece keeps its own result. Such an array can be `each` of a later
    call, whose function then takes its piece's result as a last argument.
    """
    call = _Call(function, shared, array, whole)
    arguments = (call.delayed(), combine) if each is None else (each, call.delayed(), combine)
    return array.map_blocks(
        _results if each is None else _results_with,
        *arguments,
        chunks=tuple((1,) * count for count in array.numblocks),
        meta=np.empty((0,) * array.ndim),
        name=call.name,
    )


def totals(
    results: Sequence[Any], combine: Combine = add, part: Callable[[Any], Any] | None = None
) -> list[Any]:
    """Combine each of several `block_results`, or one `part` of them, reading their input once.

    The tree is fixed, so the rounding does not depend on which worker finishes first.
    """
    levels = [list(flatten(array.__dask_keys__())) for array in results]
    merged = HighLevelGraph.merge(*(array.dask for array in results))
    with dask.config.set({"optimization.fuse.active": False} if _is_annotated(merged) else {}):
        optimized = results[0].__dask_optimize__(merged, levels)
    graph = HighLevelGraph.merge(optimized)
    # Optimizing renames the layers, so an empty one on top gives the trees a name to depend on.
    top = f"chunks-{uuid4().hex}"
    graph = HighLevelGraph({**graph.layers, top: {}}, {**graph.dependencies, top: {*graph.layers}})
    roots = [
        _tree([Delayed(key, graph, layer=top) for key in keys], combine, part) for keys in levels
    ]
    return [total.items[0] for total in dask.compute(*roots)]


def persisted(results: Any) -> Any:
    """Compute `block_results`, and keep them on the workers."""
    return results.persist(optimize_graph=not _is_annotated(results.dask))


def map_blocks(
    function: Callable[..., np.ndarray],
    array: Any,
    *shared: Any,
    leading: int | None = None,
    whole: Collection[int] | None = None,
) -> Any:
    """Return the function's blocks as one array, lazily for dask.

    They are shaped like the input, after a new axis of size `leading` if that is given.
    """
    if not is_chunked(array):
        return function(array, regions(array)[0], *shared)
    chunks = array.chunks if leading is None else ((leading,), *array.chunks)
    call = _Call(function, shared, array, whole)
    return array.map_blocks(
        _mapped,
        call.delayed(),
        chunks=chunks,
        new_axis=None if leading is None else 0,
        meta=np.empty((0,) * len(chunks)),
        name=call.name,
    )


def whole_along(array: Any, axes: Collection[int], limit: int | None = None) -> Any:
    """Rechunk so that blocks are whole along `axes`, and within `limit` bytes if that allows."""
    if not is_chunked(array):
        return array
    chunks = [(n,) if a in axes else array.chunks[a] for a, n in enumerate(array.shape)]
    # Cutting within the existing chunks keeps each new block to one pencil of old ones.
    longest = _shrunk(list(map(max, chunks)), axes, limit or limits.BLOCK_BYTES)
    chunks = [
        tuple(part for size in sizes for part in _even_parts(size, most))
        for sizes, most in zip(chunks, longest, strict=True)
    ]
    # Plain tasks would hold a whole pencil in memory, where a shuffle goes through the disk.
    shuffled = not is_gatherable(array, axes) and has_cluster()
    method = dask.config.get("array.rechunk.method", None) or ("p2p" if shuffled else "tasks")
    # A shuffle first joins chunks up to this size, and a worker then holds about ten times that.
    joined_bytes = limits.BLOCK_BYTES if method == "p2p" else None
    return array.rechunk(tuple(chunks), method=method, block_size_limit=joined_bytes)


def gathered(array: Any, axes: Collection[int]) -> Any:
    """Rechunk as `whole_along` does, unless the blocks are whole along `axes` already."""
    return whole_along(array, axes) if split_axes(array, axes) else array


def split_axes(array: Any, axes: Collection[int]) -> list[int]:
    """Return those of `axes` along which the array has several chunks."""
    return [axis for axis in axes if is_chunked(array) and array.numblocks[axis] > 1]


def is_gatherable(array: Any, axes: Collection[int]) -> bool:
    """Say whether the chunks in a line along `axes` are few enough to join in memory."""
    sizes = [n if a in axes else array.chunksize[a] for a, n in enumerate(array.shape)]
    return not split_axes(array, axes) or 8 * prod(sizes) <= limits.PENCIL_BYTES


class _Call:
    """A function with its shared arguments. As one opaque node, it reaches each worker once."""

    def __init__(
        self,
        function: Callable[..., Any],
        shared: Sequence[Any],
        array: Any,
        whole: Collection[int] | None,
    ) -> None:
        self._function, self._shared, self._chunks = function, shared, array.chunks
        single = [axis for axis, count in enumerate(array.numblocks) if count == 1]
        self._whole, self._limit = single if whole is None else whole, limits.PIECE_BYTES
        self.name = f"{function.__name__.strip('_')}-{uuid4().hex}"

    def delayed(self) -> Any:
        return dask.delayed(self, name=f"model-{uuid4().hex}", traverse=False)

    def run(
        self, block: np.ndarray, block_id: Sequence[int], each: Sequence[Any] | None = None
    ) -> Iterator[tuple[Region, Any]]:
        """Yield each piece's place in the block, and its result."""
        positions = zip(self._chunks, block_id[-block.ndim :], strict=True)
        starts = [sum(sizes[:position]) for sizes, position in positions]
        longest = _shrunk(block.shape, self._whole, self._limit)
        cuts = map(_slices, map(_even_parts, block.shape, longest))
        for number, place in enumerate(product(*cuts)):
            region = tuple(
                slice(start + part.start, start + part.stop)
                for start, part in zip(starts, place, strict=True)
            )
            last = () if each is None else (each[number],)
            with single_threaded():
                result = self._function(block[place], region, *self._shared, *last)
            yield place, result


class _Results:
    """Results that dask does not look inside, but whose size it knows, so that it can spill."""

    def __init__(self, items: Iterator[Any], combine: Combine | None) -> None:
        self.items = list(items) if combine is None else [reduce(combine, items)]

    def __sizeof__(self) -> int:
        return sum(map(sizeof, self.items))


def _is_annotated(graph: HighLevelGraph) -> bool:
    """Say whether `dask.annotate` has marked a layer, which the fusion of tasks would undo."""
    return any(layer.annotations for layer in graph.layers.values())


def _results(block: np.ndarray, call: _Call, combine: Combine | None, block_id: Any) -> _Results:
    return _Results((result for _, result in call.run(block, block_id)), combine)


def _results_with(
    block: np.ndarray, each: _Results, call: _Call, combine: Combine | None, block_id: Any
) -> _Results:
    return _Results((result for _, result in call.run(block, block_id, each.items)), combine)


def _tree(nodes: Sequence[Any], combine: Combine, part: Callable[[Any], Any] | None) -> Any:
    groups = [nodes[start : start + _FAN_IN] for start in range(0, len(nodes), _FAN_IN)]
    nodes = [dask.delayed(_combined)(combine, part, *group) for group in groups]
    return nodes[0] if len(nodes) == 1 else _tree(nodes, combine, None)


def _combined(combine: Combine, part: Callable[[Any], Any] | None, *results: _Results) -> _Results:
    items = (item for result in results for item in result.items)
    return _Results(items if part is None else map(part, items), combine)


def _mapped(block: np.ndarray, call: _Call, block_id: Any) -> np.ndarray:
    mapped = None
    for place, piece in call.run(block, block_id):
        if piece.shape[-block.ndim :] == block.shape:
            return piece
        if mapped is None:
            mapped = np.empty((*piece.shape[: -block.ndim], *block.shape), piece.dtype)
        mapped[(slice(None),) * (piece.ndim - block.ndim) + place] = piece
    assert mapped is not None
    return mapped


def _shrunk(shape: Sequence[int], whole: Collection[int], limit: int) -> list[int]:
    """Shorten the other axes, first ones first, until a box holds at most `limit` bytes."""
    sizes = [max(1, size) for size in shape]
    for axis in range(len(sizes)):
        if axis not in whole and 8 * prod(sizes) > limit:
            sizes[axis] = max(1, sizes[axis] * limit // (8 * prod(sizes)))
    return sizes


def _even_parts(size: int, longest: int) -> list[int]:
    count = max(1, -(-size // longest))
    return [size // count + (part < size % count) for part in range(count)]


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
