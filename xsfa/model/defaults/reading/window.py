"""A part of an array that is small enough to look at in memory."""

from collections.abc import Hashable, Mapping
from math import prod

import numpy as np
import xarray as xr

from xsfa._positions import calendar_positions

_TRIES = 6
_ENOUGH = 0.3  # of a window's cells observed


def positions_of(array: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    """Return a dim's labels on a line, if they are distinct numbers or times."""
    positions = calendar_positions(array.get_index(dim))
    if positions is None or not np.isfinite(positions).all():
        return None
    return positions if len(np.unique(positions)) == len(positions) else None


def by_size(array: xr.DataArray) -> list[Hashable]:
    """Return the dims from the longest to the shortest, however the array is transposed."""
    return sorted(array.dims, key=lambda dim: (-array.sizes[dim], str(dim)))


def window(
    array: xr.DataArray, cells: int, fixed: Mapping[Hashable, int] | None = None
) -> xr.DataArray:
    """Return runs of labels, in their order, with about so many `cells` and as few gaps as found.

    The dims in `fixed` are cut to those lengths, and the longest of the others are cut first. The
    order in which the array holds its dims and labels plays no part.
    """
    fixed, dims = fixed or {}, by_size(array)
    lengths = {dim: min(array.sizes[dim], fixed.get(dim, array.size)) for dim in dims}
    free = [dim for dim in dims if dim not in fixed]
    while (
        prod(lengths.values()) > cells
        and free
        and lengths[dim := max(free, key=lengths.__getitem__)] > 1
    ):
        lengths[dim] = int(0.9 * lengths[dim])
    orders = {dim: _sorter(array, dim) for dim in dims}
    rng, best, share = np.random.default_rng(0), array, -1.0
    for turn in range(_TRIES):
        places = rng.random(array.ndim) if turn else np.full(array.ndim, 0.5)
        starts = {
            d: int(x * (array.sizes[d] - lengths[d])) for d, x in zip(dims, places, strict=True)
        }
        part = _runs(array, orders, starts, lengths)
        if (found := float(part.notnull().mean())) > share:
            best, share = part, found
        if share >= _ENOUGH or part.size == array.size:
            break
    if share:
        return best
    observed, starts = array.notnull(), {}
    for dim, order in orders.items():  # the data lie in a small part, which must be looked for
        counts = observed.sum([other for other in array.dims if other != dim]).values[order]
        totals = np.append(0, counts.cumsum())
        starts[dim] = int((totals[lengths[dim] :] - totals[: -lengths[dim]]).argmax())
        observed = observed.isel({dim: order[starts[dim] :][: lengths[dim]]})
    return _runs(array, orders, starts, lengths)


def _sorter(array: xr.DataArray, dim: Hashable) -> np.ndarray:
    positions = positions_of(array, dim)
    return np.argsort(list(map(str, array.get_index(dim))) if positions is None else positions)


def _runs(
    array: xr.DataArray,
    orders: Mapping[Hashable, np.ndarray],
    starts: Mapping[Hashable, int],
    lengths: Mapping[Hashable, int],
) -> xr.DataArray:
    picks = {dim: order[starts[dim] :][: lengths[dim]] for dim, order in orders.items()}
    runs = {d: slice(x[0], x[-1] + 1) if (np.diff(x) == 1).all() else x for d, x in picks.items()}
    # Labels that are only positions must keep their numbers.
    numbers = {dim: x for dim, x in picks.items() if dim not in array.indexes}
    part = array.isel(runs).assign_coords(numbers).compute().astype(float)
    return part.copy(deep=False, data=np.where(np.isfinite(part.values), part.values, np.nan))
