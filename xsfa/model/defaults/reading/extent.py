"""The range that an array's values keep to, and its series that never change."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from xsfa._columns import bare
from xsfa.core.linalg.tensor import unfold

_MOST_SERIES = 2**22
_EVERY_DIM_CELLS = 2**22  # up to which constant series are looked for along every dim
_FEWEST_EQUAL = 5
_CEILINGS = (1.0, 100.0)  # of shares and of percentages


class Extent(NamedTuple):
    """The least and greatest values, and the number observed, of each series along a dim."""

    lowest: xr.DataArray
    highest: xr.DataArray
    count: xr.DataArray  # type: ignore[assignment]


def read_extents(array: xr.DataArray, main: Hashable) -> dict[Hashable, Extent]:
    """Read the array once, for the series along its `main` dim, and along the others if small."""
    dims = [main, *(d for d in array.dims if d != main and array.size <= _EVERY_DIM_CELLS)]
    lazy = {}
    for dim in dims:
        over = array.dims if array.size > _MOST_SERIES * array.sizes[dim] else (dim,)
        axes, like = array.get_axis_num(over), _bare_like(array, over)
        values, gaps = array.data, np.isnan(array.data)
        ends = np.where(gaps, np.inf, values).min(axes), np.where(gaps, -np.inf, values).max(axes)
        lazy[dim] = [xr.DataArray(x, *like) for x in (*ends, (~gaps).sum(axes))]
    return {
        dim: Extent(*(x.astype(float) for x in three))
        for dim, three in dask.compute(lazy)[0].items()
    }


def _bare_like(array: xr.DataArray, without: Sequence[Hashable]) -> tuple[Any, list[Hashable]]:
    """Return the labels and dims of an array, less some dims."""
    dims = [dim for dim in array.dims if dim not in without]
    return {dim: array.indexes[dim].to_flat_index() for dim in dims if dim in array.indexes}, dims


def natural_bounds(
    extents: dict[Hashable, Extent], sample: xr.DataArray, in_own_units: Sequence[Hashable]
) -> tuple[Any, Any] | None:
    """Return zero where values come near it and never pass it, a share's ceiling, and constants."""
    lower, upper = _limits(next(iter(extents.values())), ())
    for dim in in_own_units[:1] if np.isinf(lower) or np.isinf(upper) else ():
        if extent := next((x for x in extents.values() if dim in x.lowest.dims), None):
            own = _limits(extent, [dim])
            lower, upper = np.maximum(own[0], lower), np.minimum(own[1], upper)
    constants = [_constants(extent, sample, dim) for dim, extent in extents.items()]
    cells = [int(x.count()) * sample.sizes[dim] for x, dim in zip(constants, extents, strict=True)]
    if max(cells):
        fixed = constants[int(np.argmax(cells))]
        lower, upper = (xr.where(fixed.notnull(), fixed, bound) for bound in (lower, upper))
    bounds = tuple(map(_simplest, (lower, upper)))
    return None if bounds[0] is None and bounds[1] is None else (bounds[0], bounds[1])


def _limits(extent: Extent, by: Sequence[Hashable]) -> tuple[Any, Any]:
    others = [dim for dim in extent.lowest.dims if dim not in by]
    lowest, highest = extent.lowest.min(others), extent.highest.max(others)
    above, below = (lowest >= 0) & (3 * lowest <= highest), (highest < 0) & (3 * highest >= lowest)
    # Of many labels some stay just above zero by chance, and then about as many stay just below.
    is_chance = int(below.sum()) > max(1, int(above.sum()) / 4)
    lower = xr.where(lowest == 0 if is_chance else above, 0.0, -np.inf)
    upper = xr.full_like(lower, np.inf)
    for ceiling in _CEILINGS:
        is_near = highest >= (1 if is_chance else 0.98) * ceiling
        upper = upper.where(~((lowest >= 0) & (highest <= ceiling) & is_near), ceiling)
    return lower, upper


def _constants(extent: Extent, sample: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the value of each series that is constant by more than chance, and NaN elsewhere."""
    fixed = extent.lowest.where((extent.lowest == extent.highest) & (extent.count >= _FEWEST_EQUAL))
    rows = unfold(sample.values, sample.dims.index(dim))
    rows = rows[:, np.fmin.reduce(rows) < np.fmax.reduce(rows)]
    values, counts = np.unique(rows[~np.isnan(rows)], return_counts=True)
    is_tied = np.isin(values, fixed.values)
    for value, count in zip(values[is_tied][:20], counts[is_tied], strict=False):
        # Dry spells are constant too, but then other series come close to it.
        share = count / counts.sum()
        most = ((rows == value).sum(0) / (~np.isnan(rows)).sum(0)).max()
        by_chance = fixed.size * ((share + most) / 2) ** extent.count > 0.01
        fixed = fixed.where((fixed != value) | ~(by_chance | (most > 0.85)))
    return fixed.where(~fixed.isin(values[is_tied][20:]))


def _simplest(bound: xr.DataArray) -> Any:
    if bound.min() < bound.max():
        return bare(bound)
    return None if np.isinf(bound.min()) else float(bound.min())
