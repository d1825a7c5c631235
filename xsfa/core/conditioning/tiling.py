"""Cutting an array into tiles that are small enough to solve, and overlap along ordered axes."""

from collections.abc import Collection, Sequence
from enum import Enum
from math import ceil, prod
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.runtime.windows import Cuts

_SHORTEST = 32  # what an axis is cut to before the next kind is cut at all
_MARGIN = 1 / 8  # of a tile's length, on either side
_WIDEST_HALO = 256  # margins, so that searching it costs less than solving the tile


class Kind(Enum):
    """How an axis ties its labels together."""

    FREE, COMMON, ORDERED, FACTORED = range(4)

    @classmethod
    def of(cls, modes: Sequence[Structure]) -> "Kind":
        """Return the kind of an axis with these modes."""
        coupled = [mode for mode in modes if mode.couples_labels and mode.size > 1]
        if any(mode.factors() for mode in coupled):
            return cls.FACTORED
        if any(mode.is_ordered for mode in coupled):
            return cls.ORDERED
        return cls.COMMON if coupled else cls.FREE


def modes_by_axis(covariance: Covariance) -> list[tuple[Structure, ...]]:
    """Return each axis's mode in every component."""
    return list(zip(*(part.modes for part in covariance.components), strict=True))


def tiling(
    covariance: Covariance,
    length: int,
    cells: int,
    whole: int,
    uncut: Collection[int] = (),
    longest: int = 0,
) -> list[Cuts]:
    """Cut long ordered axes to `length` labels, and an array above `whole` cells to `cells`.

    Independent labels are cut first, since that loses nothing, and then those that only share a
    common part. Axes with factors are cut in the same places whatever the sizes asked for, because
    factors that were learned in different tiles need not match. An ordered axis may count as long
    from fewer labels than usual, the `longest`.
    """
    by_axis, shape = modes_by_axis(covariance), covariance.shape
    kinds, lengths = list(map(Kind.of, by_axis)), list(shape)

    def shrink(kind: Kind, least: int, most: float, counted: Collection[int]) -> None:
        axes = [a for a in range(len(shape)) if kinds[a] is kind and a not in uncut]
        while axes and prod(lengths[a] for a in counted) > most:
            if lengths[axis := max(axes, key=lengths.__getitem__)] <= least:
                break
            lengths[axis] = max(least, int(0.9 * lengths[axis]))

    for axis, (kind, modes) in enumerate(zip(kinds, by_axis, strict=True)):
        reach = min(max(mode.reach for mode in modes), limits.LONGEST_REACH)
        limit = longest if longest and kind is Kind.ORDERED else limits.WHOLE_LENGTH
        if axis not in uncut and shape[axis] > max(limit, reach):
            pieces = {Kind.ORDERED: max(length, reach), Kind.FACTORED: limits.WHOLE_LENGTH // 2}
            lengths[axis] = pieces.get(kind, shape[axis])
    if prod(shape) > limits.WHOLE_CELLS:
        factored = [axis for axis, kind in enumerate(kinds) if kind is Kind.FACTORED]
        rest = min(_SHORTEST, prod(shape) // prod(shape[axis] for axis in factored))
        shrink(Kind.FACTORED, 2, limits.TILE_CELLS / rest, factored)
    if prod(shape) > whole:
        every = range(len(shape))
        for kind, least in (Kind.FREE, 1), (Kind.COMMON, _SHORTEST), (Kind.ORDERED, _SHORTEST):
            shrink(kind, least, cells, every)
        shrink(Kind.COMMON, 2, limits.WHOLE_CELLS, every)
        shrink(Kind.ORDERED, 8, limits.WHOLE_CELLS, every)
    halos = [limits.HALO_CELLS * size // prod(shape) for size in shape]
    return list(map(_cuts, by_axis, lengths, kinds, halos))


def taken(array: Any, labels: Sequence[np.ndarray]) -> Any:
    """Keep some labels of the last axes, by slices where they are consecutive."""
    for axis, some in enumerate(labels, array.ndim - len(labels)):
        index = slice(some[0], some[-1] + 1) if (np.diff(some) == 1).all() else some
        array = array[(slice(None),) * axis + (index,)]
    return array


def _cuts(modes: Sequence[Structure], length: int, kind: Kind, halo: int) -> Cuts:
    size = modes[0].size
    if length >= size:
        return Cuts(np.arange(size), np.array([0, size]), 0)
    order = max(modes, key=lambda mode: mode.is_ordered).order
    order = np.arange(size) if (np.diff(order) < 0).all() else order
    margin = ceil(_MARGIN * length) if kind is Kind.ORDERED else 0
    count = ceil((size - 2 * margin) / (length - 2 * margin))
    edges = np.linspace(0, size, count + 1).round().astype(int)
    return Cuts(order, edges, margin, min(halo, _WIDEST_HALO * margin))
