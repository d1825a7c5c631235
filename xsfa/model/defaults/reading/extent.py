"""The range that an array's values keep to, and its series that never change."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from xsfa._columns import bare
from xsfa.core.linalg.tensor import unfold
from xsfa.model.boundary.variables import VARIABLE

_MOST_SERIES = 2**22
_EVERY_DIM_CELLS = 2**22  # up to which constant series are looked for along every dim
_FEWEST_EQUAL = 5
_CEILINGS = (1.0, 100.0)  # of shares and of percentages
_CROSSINGS = 3.0  # where so many are expected, one array in twenty has none by chance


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
    """Return zero and a share's ceiling where they hold the values back, and the constants."""
    main, whole = next(iter(extents.items()))
    lower, upper = _limits(whole, sample, main, ())
    for dim in in_own_units[:1]:
        for along in [key for key, extent in extents.items() if dim in extent.lowest.dims][:1]:
            own = _limits(extents[along], sample, along, [dim])
            both = np.maximum(own[0], lower), np.minimum(own[1], upper)
            lower, upper = own if dim == VARIABLE else both  # variables share no range
    constants = [_constants(extent, sample, dim) for dim, extent in extents.items()]
    cells = [int(x.count()) * sample.sizes[dim] for x, dim in zip(constants, extents, strict=True)]
    if max(cells):
        fixed = constants[int(np.argmax(cells))]
        lower, upper = (xr.where(fixed.notnull(), fixed, bound) for bound in (lower, upper))
    bounds = tuple(map(_simplest, (lower, upper)))
    return None if bounds[0] is None and bounds[1] is None else (bounds[0], bounds[1])


def _limits(
    extent: Extent, sample: xr.DataArray, dim: Hashable, by: Sequence[Hashable]
) -> tuple[Any, Any]:
    """Return the bounds of the whole array, or of each label of the one dim in `by`."""
    others = [other for other in extent.lowest.dims if other not in by]
    lowest, highest = extent.lowest.min(others), extent.highest.max(others)
    series = sample.transpose(*by, ..., dim).values
    series = series.reshape(len(series) if by else 1, -1, series.shape[-1])
    # A label that the sample lacks gets -1, and so no crossings.
    places = sample.get_index(*by).get_indexer(lowest.get_index(*by)) if by else 0

    def holds_back(limit: float, is_possible: xr.DataArray) -> xr.DataArray:
        if not is_possible.any():
            return is_possible
        counts = np.append([_crossings(x - limit) for x in series], 0)[places]
        # Of many labels, some keep to one side by chance.
        return is_possible & (counts > _CROSSINGS + np.log(is_possible.size))

    lower = xr.where((lowest == 0) | holds_back(0, lowest > 0), 0.0, -np.inf)
    upper = xr.full_like(lower, np.inf)
    for ceiling in _CEILINGS:
        upper = upper.where(~holds_back(ceiling, (lowest >= 0) & (highest == ceiling)), ceiling)
    return lower, upper


def _crossings(series: np.ndarray) -> float:
    """Return how often series in rows should have passed zero, were nothing to stop them.

    A value that is last in its series has not had the chance, so a trend toward zero shows none.
    """
    series = np.take_along_axis(series, np.argsort(np.isnan(series), kind="stable"), -1)
    changes = abs(np.diff(series))
    distances, moves = abs(series[:, :-1][changes >= 0]), np.sort(changes[changes > 0])
    # Half a change is what noise may add to a value that already holds some of it.
    return float((len(moves) - np.searchsorted(moves / 2, distances)).sum() / (2 * len(moves) or 1))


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
