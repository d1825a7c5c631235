"""The tiles that a sum is learned from: all of a small array, and a sample of a large one."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.choice import exact_nesting
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.tiling import Cuts, Kind, modes_by_axis, taken, tiling
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.tensor import other_axes
from xsfa.core.mean.design import Design
from xsfa.core.runtime.windows import computed

_LENGTH, _RUN = 192, 128
_TILES = 4  # in a sample, so that it sees several parts of a large array
_FEWEST_UNITS = 24  # that show what units share
_SPARE = 4  # tiles read for each one kept, where many are nearly empty


@dataclass(frozen=True, eq=False)
class Stack:
    """Tiles with one covariance, along a first axis. `labels` has each one's, by axis."""

    cells: Cells
    labels: list[list[np.ndarray]]

    def mean(self, design: Design, coefficients: np.ndarray) -> np.ndarray:
        """Return the mean of every cell."""
        return np.array([design.at(coefficients, labels) for labels in self.labels])

    def hiding(self, hidden: np.ndarray) -> "Stack":
        """Make more gaps."""
        return Stack(self.cells.hiding(hidden), self.labels)


def sample_stacks(
    cells: Cells,
    covariance: Covariance,
    rng: np.random.Generator,
    share: int = 1,
    is_rough: bool = False,
    may_skip: bool = False,
) -> list[Stack]:
    """Read the tiles, less their labels without data, and stack those that are alike.

    The sample is `share` times the size that learning needs. If the search `is_rough`, an iterative
    solver gets short runs of an ordered axis, since its work is cubic in their length.
    """
    by_axis, most = modes_by_axis(covariance), share * limits.SAMPLED_CELLS
    has_own = [any(mode.has_label_variances for mode in modes) for modes in by_axis]
    if any(mode.memory for modes in by_axis for mode in modes):
        return [_latest(cells, covariance, may_skip)]
    cuts, runs = tiling(covariance, _LENGTH, limits.EXACT_CELLS, limits.EXACT_CELLS), 1
    if not _is_exact(cells, covariance, cuts, not is_rough):
        cuts, runs = _small_cuts(covariance, has_own, most, is_rough)
    else:  # so that no seed reaches the parameters
        rng = np.random.default_rng(0)
    tiles = _read(cells, cuts, has_own, most, runs, rng)

    alike: dict[Hashable, list[tuple[list[np.ndarray], Cells]]] = {}
    for labels, tile in tiles:
        key = tuple(_signature(modes, some) for modes, some in zip(by_axis, labels, strict=True))
        alike.setdefault(key, []).append((labels, tile))
    return [_stacked(group) for group in alike.values()]


def _latest(cells: Cells, covariance: Covariance, may_skip: bool) -> Stack:
    """Return the last labels with data, along each axis whose modes remember only so many."""
    observed, labels = ~np.isnan(cells.values), []
    for axis, modes in enumerate(modes_by_axis(covariance)):
        mode = max(modes, key=lambda mode: (mode.memory, mode.skips))
        some, stride = np.arange(mode.size), 1 + mode.skips * may_skip
        if 0 < mode.memory < mode.size or stride > 1:
            has_data = computed(observed.any(other_axes(axis, observed.ndim)))
            some = np.sort(mode.order[has_data[mode.order]][-mode.memory :][::-stride])
        labels.append(some)
    axis = max(range(len(labels)), key=lambda a: len(labels[a]) * (not _memory(covariance, a)))
    modes = modes_by_axis(covariance)[axis]
    most = limits.EXACT_CELLS if any(m.has_label_variances for m in modes) else limits.ALIKE_CELLS
    count = max(_FEWEST_UNITS, len(labels[axis]) * most // prod(map(len, labels)))
    if count < len(labels[axis]) and not any(mode.is_ordered for mode in modes):
        # Some of many units show as much. They are picked by size, which no order of labels moves.
        sizes = np.nansum(abs(taken(cells.values, labels)), other_axes(axis, observed.ndim))
        ranks = (np.arange(count) + 0.5) * len(labels[axis]) / count
        labels[axis] = np.sort(np.argsort(computed(sizes))[ranks.astype(int)])
    return _stacked([(labels, Cells(*computed(cells.mapped(partial(taken, labels=labels)))))])


def _memory(covariance: Covariance, axis: int) -> int:
    return max(part.modes[axis].memory for part in covariance.components)


def _is_exact(cells: Cells, covariance: Covariance, cuts: list[Cuts], patience: float) -> bool:
    """Say whether the exact solver would take a complete tile."""
    tile = covariance.mapped(lambda axis, mode: mode.taken(cuts[axis].order[cuts[axis].window(0)]))
    known = np.broadcast_to(cells.variance is not None or cells.exposure is not None, tile.shape)
    missing = np.broadcast_to(False, tile.shape)
    return exact_nesting(tile, Box.of(tile), known, missing, patience) is not None


def _small_cuts(
    covariance: Covariance, has_own: list[bool], most: int, is_rough: bool
) -> tuple[list[Cuts], int]:
    """Return the tiles for an iterative solver, and how many runs of labels have own factors."""
    length, longest = (_RUN, min(2 * _RUN, limits.WHOLE_LENGTH)) if is_rough else (_LENGTH, 0)
    cuts = tiling(covariance, length, most // _TILES, most, longest=longest)
    kinds = map(Kind.of, modes_by_axis(covariance))
    runs = prod(len(cut) for cut, kind in zip(cuts, kinds, strict=True) if kind is Kind.FACTORED)
    if runs > 1:  # each run of labels has factors of its own, which need fibres of their own
        size = np.clip(limits.MOST_SAMPLED_CELLS // runs, most // _TILES, limits.TILE_CELLS // 2)
        cuts = tiling(covariance, _LENGTH, int(size), most)
    elif any(own and len(cut) > 1 for own, cut in zip(has_own, cuts, strict=True)):
        # Where every label must be seen, and that takes most of the array, it may as well be whole.
        cuts = tiling(covariance, _LENGTH, limits.TILE_CELLS, limits.WHOLE_CELLS)
    return cuts, runs


def _read(
    cells: Cells,
    cuts: list[Cuts],
    has_own: list[bool],
    most: int,
    fewest: int,
    rng: np.random.Generator,
) -> list[tuple[list[np.ndarray], Cells]]:
    counts = list(map(len, cuts))
    lengths = [min(len(cut.order), int(np.diff(cut.edges).min()) + 2 * cut.margin) for cut in cuts]
    needed = prod(count for count, own in zip(counts, has_own, strict=True) if own)
    size = prod(lengths)
    wanted = max(round(most / size), fewest, min(needed, limits.MOST_SAMPLED_CELLS // size))
    # Each round of `needed` tiles sees every label that has parameters of its own.
    own, other = (
        [
            [*range(count)] if flag == kind else [0]
            for count, flag in zip(counts, has_own, strict=True)
        ]
        for kind in (True, False)
    )
    places = np.array(list(product(*other)))
    orders = [rng.permutation(len(places))[: _SPARE * wanted] for _ in range(needed)]
    queue = [
        piece + places[order[turn]]
        for turn in range(len(orders[0]))
        for piece, order in zip(product(*own), orders, strict=True)
    ]
    tiles: list[tuple[list[np.ndarray], Cells]] = []
    for start in range(0, len(queue), wanted):
        batch = [
            [
                _run(cut, piece, length)
                for cut, piece, length in zip(cuts, place, lengths, strict=True)
            ]
            for place in queue[start : start + wanted]
        ]
        read = computed([cells.mapped(partial(taken, labels=labels)) for labels in batch])
        tiles += zip(batch, (Cells(*tile) for tile in read), strict=True)
        shares = np.array([1 - np.isnan(tile.values).mean() for _, tile in tiles])
        useful = np.flatnonzero(shares > shares.max() / 4 * (needed == 1))
        if len(useful) >= wanted or (len(useful) and start >= (_SPARE - 1) * wanted):
            break
    if not len(useful):  # the data lie in a small part of the array, which must be looked for
        return _read(cells, _around_data(cells, cuts), has_own, most, 1, rng)
    return [tiles[number] for number in useful[:wanted]]


def _around_data(cells: Cells, cuts: list[Cuts]) -> list[Cuts]:
    """Keep of each axis the one piece that holds most of the data left by the axes before it."""
    observed, narrowed = ~np.isnan(cells.values), []
    for axis, cut in enumerate(cuts):
        counts = computed(observed.sum(other_axes(axis, observed.ndim)))[cut.order]
        labels = cut.order[cut.window(int(np.add.reduceat(counts, cut.edges[:-1]).argmax()))]
        narrowed.append(Cuts(labels, np.array([0, len(labels)]), 0))
        observed = observed[(slice(None),) * axis + (labels,)]
    return narrowed


def _run(cut: Cuts, piece: int, length: int) -> np.ndarray:
    """Return a piece's labels. With margins all runs have one length, so that they can stack."""
    window = cut.window(piece)
    if cut.margin:
        start = min(window.start, len(cut.order) - length)
        window = slice(start, start + length)
    return cut.order[window]


def _signature(modes: Any, labels: np.ndarray) -> Hashable:
    """Return what is equal for two sets of labels whose matrices stay equal as a search moves."""
    if any(mode.has_label_variances or mode.needs_exact for mode in modes):
        return labels.tobytes()
    moved = (mode.taken(labels).moved(np.ones(len(mode.free()))) for mode in modes)
    return tuple(mode.compact().astype(np.float32).tobytes() for mode in moved)


def _stacked(group: list[tuple[list[np.ndarray], Cells]]) -> Stack:
    arrays = zip(*(tile for _, tile in group), strict=True)
    cells = Cells(*(None if parts[0] is None else np.stack(parts) for parts in arrays))
    observed = ~np.isnan(cells.values)
    kept = [
        np.flatnonzero(observed.any(other_axes(a, observed.ndim))) for a in range(observed.ndim)
    ]
    labels = [[some[k] for some, k in zip(group[i][0], kept[1:], strict=True)] for i in kept[0]]
    return Stack(cells.mapped(lambda x: np.ascontiguousarray(taken(x, kept))), labels)
