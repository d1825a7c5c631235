"""Sample correlations between the labels of a dim."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsfa.core.census import take_census
from xsfa.core.linalg.tensor import Region, along, unfold
from xsfa.core.runtime.blocks import reduce_blocks, whole_along
from xsfa.model.boundary.form import Data, unwrapped
from xsfa.model.boundary.outlet import Outlet
from xsfa.model.boundary.scale import Scale
from xsfa.model.boundary.units import Measure
from xsfa.model.layout import Layout
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.refusals import check_values


def correlation(da: Data, dim: Hashable) -> xr.DataArray:
    """Return the sample correlations between the labels of `dim`, over all other dims.

    Each pair of labels uses the cells that both have. A pair with under two, or with a label that
    does not vary, has NaN.

    Parameters
    ----------
    da : DataArray
        The array, often of residuals. A dask array is read twice, chunk by chunk.
    dim : hashable
        The dim whose labels are compared, or a tuple of dims to merge.

    Returns
    -------
    DataArray
        With dims ``(dim, dim + "2")``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa
    >>> da = xr.DataArray([[1, 2, 3], [6, 4, 2]], dims=["gauge", "day"])
    >>> xsfa.correlation(da, "gauge").values.round(6)
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    da, form = unwrapped(da)
    layout = Layout(da, [dim])
    axis = layout.axis(dim)
    size = layout.shape[axis]
    what = f"The correlations of {dim!r} ({size:,} labels)"
    require_room(8 * size**2, what, "Select fewer labels, or fit a few factors.")
    values = layout.values(da)
    census = take_census(values, [axis])
    check_values(census, layout)
    tally = census.tallies[axis]
    with np.errstate(invalid="ignore", divide="ignore"):
        # Sums about each label's midrange lose nothing to a large offset.
        centre = np.nan_to_num((tally.lowest + tally.highest) / 2)
        count, sums, squares, products = reduce_blocks(
            _pair_sums, whole_along(values, [axis]), axis, centre
        )
        spread = squares - sums**2 / count
        sd = np.sqrt(np.where(spread > 1e-14 * squares, spread, np.nan))
        matrix = np.clip((products - sums * sums.T / count) / (sd * sd.T), -1, 1)
    return Outlet(da, Scale(), form).parameter(layout.square(matrix, axis), Measure.NUMBER)


def _pair_sums(
    block: np.ndarray, region: Region, axis: int, centre: np.ndarray
) -> tuple[np.ndarray, ...]:
    rows = unfold(block - along(centre, axis, block.ndim), axis)
    seen = (~np.isnan(rows)).astype(float)
    rows = np.nan_to_num(rows)
    return seen @ seen.T, rows @ seen.T, rows**2 @ seen.T, rows @ rows.T
