"""Running a function over windows of an array that overlap, lazily for dask."""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from xsfa.core import limits
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import single_threaded

WindowFunction = Callable[[list[np.ndarray], list[range]], np.ndarray]


def computed(arrays: Any) -> Any:
    """Return a nest of lists and tuples with its dask arrays in memory, read together."""
    return dask.compute(arrays)[0]


def map_windows(
    function: WindowFunction,
    arrays: Sequence[Any],
    edges: Sequence[np.ndarray],
    margins: Sequence[int],
    leading: int,
) -> Any:
    """Return ``function(windows, pieces)`` for all of some arrays, which has a `leading` axis.

    Each axis is cut into pieces at its `edges`. The function gets the arrays in a run of pieces
    along each axis, with `margins` where there is room, and returns the pieces without them.
    """
    if not any(map(is_chunked, arrays)):
        return function(list(arrays), [range(len(cuts) - 1) for cuts in edges])
    import dask.array

    runs = _runs(edges)
    chunks = tuple(
        tuple(int(cuts[run.stop] - cuts[run.start]) for run in some)
        for cuts, some in zip(edges, runs, strict=True)
    )
    depth = dict(enumerate(margins))
    windows = [dask.array.asarray(array).rechunk(chunks) for array in arrays]
    if any(margins):
        windows = [dask.array.overlap.overlap_internal(array, depth) for array in windows]
    # As one opaque node, the function reaches each worker once.
    call = dask.delayed(_Call(function, runs), name=f"model-{uuid4().hex}", traverse=False)
    return dask.array.map_blocks(
        _run,
        call,
        *windows,
        chunks=((leading,), *chunks),
        new_axis=0,
        meta=np.empty((0,) * (len(chunks) + 1)),
        name=f"tiles-{uuid4().hex}",
    )


class _Call:
    def __init__(self, function: WindowFunction, runs: list[list[range]]) -> None:
        self.function, self.runs = function, runs


def _run(call: _Call, *windows: np.ndarray, block_id: Any) -> np.ndarray:
    pieces = [some[position] for some, position in zip(call.runs, block_id[1:], strict=True)]
    with single_threaded():
        return call.function(list(windows), pieces)


def _runs(edges: Sequence[np.ndarray]) -> list[list[range]]:
    """Join small pieces into runs, so that a task has enough to do."""
    room, runs = limits.BLOCK_CELLS // np.prod([np.diff(cuts).max() for cuts in edges]), []
    for count in (len(cuts) - 1 for cuts in edges[::-1]):
        joined = int(np.clip(room, 1, count))
        room //= joined
        runs.append([range(i, min(count, i + joined)) for i in range(0, count, joined)])
    return runs[::-1]
