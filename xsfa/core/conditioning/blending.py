"""The loop over tiles. Where they overlap their results are blended, so that none has a seam."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.tiling import taken
from xsfa.core.linalg.tensor import along, replaced, unfold
from xsfa.core.runtime.windows import Cuts, map_windows

_BEYOND_A_GAP = np.array([0, 1, 2, 4, 8, 16, 32])  # labels that show the level and slope there


class Tile(NamedTuple):
    """Cells in memory, their labels by axis, and random numbers that belong to their place.

    `prior` holds the tile's part of some draws that were made for the whole array.
    """

    cells: Cells
    labels: list[np.ndarray]
    rng: np.random.Generator
    prior: np.ndarray | None = None


TileFunction = Callable[[Tile], np.ndarray]


def map_tiles(
    function: TileFunction,
    cells: Cells,
    cuts: Sequence[Cuts],
    leading: int,
    seed: int,
    prior: Any = None,
    lengths: Mapping[int, int] | None = None,
) -> Any:
    """Blend the function's results for every tile, lazily for dask input.

    A result is shaped like its tile, after an axis of size `leading`, but for the uncut axes whose
    `lengths` are given. A tile that cuts through a long gap also gets the labels where that ends.
    """
    arrays = [*cells.mapped(lambda array: array[None]), prior]
    ordered = [taken(x, [cut.order for cut in cuts]) for x in arrays if x is not None]
    run = partial(_blended, function, [x is not None for x in arrays], cuts, seed)
    result = map_windows(run, ordered, cuts, leading, lengths or {})
    return _cut_to(result, {a: np.argsort(cut.order) for a, cut in enumerate(cuts) if len(cut) > 1})


def _blended(
    function: TileFunction,
    present: list[bool],
    cuts: Sequence[Cuts],
    seed: int,
    arrays: list[np.ndarray],
    runs: list[range],
) -> np.ndarray:
    """Return the weighted sum of some runs of tiles, given the arrays around them."""
    pairs, total = list(zip(cuts, runs, strict=True)), None
    starts = [cut.span(run, cut.margin + cut.halo).start for cut, run in pairs]
    covered = {a: cut.span(run, cut.margin) for a, (cut, run) in enumerate(pairs) if len(cut) > 1}
    for place in product(*runs):
        windows = [np.r_[c.window(i)] - x for c, i, x in zip(cuts, place, starts, strict=True)]
        seen = [_with_ends_of_gaps(arrays[0][0], windows, cuts, a) for a in range(len(cuts))]
        parts = (taken(array, seen) for array in arrays)
        *cells, prior = (next(parts) if is_present else None for is_present in present)
        labels = [cut.order[some + x] for cut, some, x in zip(cuts, seen, starts, strict=True)]
        rng = np.random.default_rng([seed, *place])
        found = function(Tile(Cells(*cells).mapped(lambda x: x[0]), labels, rng, prior))
        if not covered:
            return found
        found = _cut_to(found, {a: np.searchsorted(seen[a], windows[a]) for a in covered})
        shape, index, weights = list(found.shape), [slice(None)] * found.ndim, np.ones(1)
        for axis, span in covered.items():
            first = cuts[axis].window(place[axis]).start - span.start
            shape[axis + 1] = span.stop - span.start
            index[axis + 1] = slice(first, first + len(windows[axis]))
            if cuts[axis].margin:
                weights = weights * along(cuts[axis].weights(place[axis]), axis, len(cuts))
        total = np.zeros(shape) if total is None else total
        total[tuple(index)] += found * weights
    assert total is not None
    return total


def _with_ends_of_gaps(
    values: np.ndarray, windows: list[np.ndarray], cuts: Sequence[Cuts], axis: int
) -> np.ndarray:
    """Add to a window the labels in its halo where the series that it leaves in a gap resume."""
    cut, window = cuts[axis], windows[axis]

    def has_data(places: np.ndarray) -> np.ndarray:
        return unfold(~np.isnan(taken(values, replaced(windows, axis, places))), axis)

    found, depth = [window], max(2, cut.margin // 2)
    before = np.arange(max(0, window[0] - cut.halo), window[0])
    after = np.arange(window[-1] + 1, min(values.shape[axis], window[-1] + 1 + cut.halo))
    for edge, halo, outward in (window[:depth], before, -1), (window[-depth:], after, 1):
        if len(halo) and (in_gap := ~has_data(edge).any(0)).any():
            resumed = has_data(halo)[::outward, in_gap]
            ends = (resumed.argmax(0)[resumed.any(0), None] + _BEYOND_A_GAP).clip(max=len(halo) - 1)
            # The tile grows by about a quarter at most. Some series then look a little further out.
            if len(np.unique(ends)) > (
                most := max(2, cut.margin // sum(c.margin > 0 for c in cuts))
            ):
                ends = np.quantile(ends, np.linspace(0, 1, most), method="higher")
            found.append(halo[::outward][np.unique(ends)])
    return np.sort(np.concatenate(found))


def _cut_to(array: Any, labels: Mapping[int, np.ndarray]) -> Any:
    return taken(array, [labels.get(a, np.arange(n)) for a, n in enumerate(array.shape[1:])])
