"""Running a function over windows of an array that overlap, and adding up, lazily for dask."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from xsfa.core import limits
from xsfa.core.linalg.tensor import replaced
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import single_threaded

WindowFunction = Callable[[list[np.ndarray], list[range]], np.ndarray]

_FEWEST_TASKS = 8  # that a large array gives, so that several cores can share it


@dataclass(frozen=True, eq=False)
class Cuts:
    """One axis: its labels in `order`, the `edges` of the pieces, and the `margin` around each.

    A piece may look as far as `halo` labels beyond its margins.
    """

    order: np.ndarray
    edges: np.ndarray
    margin: int
    halo: int = 0

    def __len__(self) -> int:
        return len(self.edges) - 1

    def span(self, run: range, depth: int) -> slice:
        """Return a run of pieces and `depth` labels on either side, as places in `order`."""
        start, stop = int(self.edges[run.start]), int(self.edges[run.stop])
        return slice(max(0, start - depth), min(len(self.order), stop + depth))

    def window(self, piece: int) -> slice:
        """Return a piece with its margins."""
        return self.span(range(piece, piece + 1), self.margin)

    def core(self, piece: int) -> slice:
        """Return a piece without its margins."""
        return self.span(range(piece, piece + 1), 0)

    def weights(self, piece: int) -> np.ndarray:
        """Return a window's weights, which fade out over its margins as its neighbours' fade in."""
        places = np.r_[self.window(piece)] + 0.5

        def rising(edge: int) -> np.ndarray:
            if edge in (0, len(self.order)):
                return 1.0 * (places > edge)
            return (1 + np.sin(np.pi / 2 * np.clip((places - edge) / self.margin, -1, 1))) / 2

        return rising(self.edges[piece]) - rising(self.edges[piece + 1])


def computed(arrays: Any) -> Any:
    """Return a nest of lists and tuples with its dask arrays in memory, read together."""
    return dask.compute(arrays)[0]


def map_windows(
    function: WindowFunction,
    arrays: Sequence[Any],
    cuts: Sequence[Cuts],
    leading: int,
    lengths: Mapping[int, int],
) -> Any:
    """Add up ``function(arrays, runs)`` over some runs of pieces along each axis.

    The function gets the arrays in its runs, with margins and halos, and returns its runs with
    their margins. All have a first axis that is not cut, of size `leading` in the result. Along
    the uncut axes in `lengths`, the result has those lengths.
    """
    if not any(map(is_chunked, arrays)):
        return function(list(arrays), [range(len(cut)) for cut in cuts])
    import dask.array

    runs = _runs(cuts, leading)

    def spans(axis: int, depth: int) -> list[slice]:
        return [cuts[axis].span(run, depth) for run in runs[axis]]

    def chunks(axis: int, depth: int = 0) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in spans(axis, depth))

    axes = range(len(cuts))
    overlapping = [axis for axis in axes[::-1] if cuts[axis].margin and len(runs[axis]) > 1]
    windows = [dask.array.asarray(array).rechunk((-1, *map(chunks, axes))) for array in arrays]
    for axis in overlapping:
        wide = spans(axis, cuts[axis].margin + cuts[axis].halo)
        windows = [_spanned(array, axis + 1, wide) for array in windows]
    # As one opaque node, the function reaches each worker once.
    call = dask.delayed(_Call(function, runs), name=f"model-{uuid4().hex}", traverse=False)
    sizes = [(lengths[a],) if a in lengths else chunks(a, cuts[a].margin) for a in axes]
    result = dask.array.map_blocks(
        _run,
        call,
        *windows,
        chunks=((leading,), *sizes),
        meta=np.empty((0,) * (len(cuts) + 1)),
        name=f"tiles-{uuid4().hex}",
    )
    for axis in overlapping:
        result = _overlaps_added(result, axis + 1, cuts[axis].margin, chunks(axis))
    return result


class _Call:
    def __init__(self, function: WindowFunction, runs: list[list[range]]) -> None:
        self.function, self.runs = function, runs


def _run(call: _Call, *windows: np.ndarray, block_id: Any) -> np.ndarray:
    pieces = [some[position] for some, position in zip(call.runs, block_id[1:], strict=True)]
    with single_threaded():
        return call.function(list(windows), pieces)


def _runs(cuts: Sequence[Cuts], leading: int) -> list[list[range]]:
    """Join pieces into runs, overlapping ones first: within a run, no margin has to be copied."""
    share = prod(len(cut.order) for cut in cuts) // _FEWEST_TASKS
    cells = min(max(share, limits.BLOCK_CELLS), limits.BLOCK_BYTES // 8 // leading)
    room, runs = cells // prod(np.diff(cut.edges).max() for cut in cuts), {}
    for axis in sorted(range(len(cuts)), key=lambda axis: (not cuts[axis].margin, -axis)):
        joined = int(np.clip(room, 1, count := len(cuts[axis])))
        room //= joined
        runs[axis] = [range(i, min(count, i + joined)) for i in range(0, count, joined)]
    return [runs[axis] for axis in range(len(cuts))]


def _spanned(array: Any, axis: int, spans: Sequence[slice]) -> Any:
    """Return some spans of a dask array side by side, as one chunk each."""
    joined: Any = np.concatenate([array[(slice(None),) * axis + (span,)] for span in spans], axis)
    return joined.rechunk({axis: tuple(span.stop - span.start for span in spans)}, method="tasks")


def _overlaps_added(array: Any, axis: int, margin: int, cores: tuple[int, ...]) -> Any:
    """Add each chunk's margins to the neighbours that they lie in."""

    def strips(places: range, shift: int) -> Any:
        chunks = replaced(array.chunks, axis, (margin,) * len(cores))
        own = array.map_blocks(np.take, list(places), axis, chunks=chunks, meta=array._meta)
        # At either end, where there is no neighbour, the strip is not used.
        neighbours = np.clip(np.arange(len(cores)) + shift, 0, len(cores) - 1)
        return own.blocks[(slice(None),) * axis + (neighbours.tolist(),)]

    sides = strips(range(-margin, 0), -1), strips(range(margin), 1)
    chunks = replaced(array.chunks, axis, cores)
    return array.map_blocks(_folded, *sides, axis, len(cores), chunks=chunks, meta=array._meta)


def _folded(
    block: np.ndarray, before: np.ndarray, after: np.ndarray, axis: int, count: int, block_id: Any
) -> np.ndarray:
    rows, before, after = (np.moveaxis(x, axis, 0) for x in (block, before, after))
    first, last = len(before) * (block_id[axis] > 0), len(after) * (block_id[axis] < count - 1)
    core = rows[first : len(rows) - last].copy("K")
    core[:first] += before[:first]
    core[len(core) - last :] += after[:last]
    return np.moveaxis(core, 0, axis)
