"""The `bounds` argument: the range that values cannot leave."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from dask.graph_manipulation import clone

from xsfa._columns import bare
from xsfa._labels import aligned
from xsfa.errors import InputError
from xsfa.model.layout import Layout, check_array


@dataclass(frozen=True, eq=False)
class Bounds:
    """Arrays that may lack dims of the data. Where the two are equal, a cell is fixed."""

    lower: xr.DataArray
    upper: xr.DataArray

    def clipped(self, array: xr.DataArray) -> xr.Variable:
        """Return values within the bounds."""
        return array.variable.clip(*self._at(array))

    def narrowed(self, sd: xr.DataArray) -> xr.Variable:
        """Return standard deviations that the bounds leave room for."""
        lower, upper = self._at(sd)
        return sd.variable.clip(None, (upper - lower) / 2)

    def without_fixed(self, array: xr.DataArray) -> xr.Variable:
        """Make gaps of the fixed cells, which say nothing of the others, unless all are fixed."""
        lower, upper = self._at(array)
        is_free = lower < upper
        if is_free.chunks is None and (is_free.all() or not is_free.any()):
            return array.variable
        return array.variable.where(is_free | ~is_free.any())

    def allowing(self, array: xr.DataArray) -> "Bounds":
        """Return these bounds, but for those that a new array's own values pass."""
        # With reads of its own, a dask array is not held in memory until all has been seen.
        values = clone(array.variable) if array.chunks else array.variable
        lower, upper = self._at(array)
        others = [dim for dim in array.dims if dim not in {*lower.dims, *upper.dims}]
        is_below, is_above = (values < lower).any(others), (values > upper).any(others)
        varies = (lower == upper) & (is_below | is_above)
        coords = {dim: array.get_index(dim).to_flat_index() for dim in varies.dims}
        kept = (
            xr.where(is_below | varies, -np.inf, lower),
            xr.where(is_above | varies, np.inf, upper),
        )
        return Bounds(*(xr.DataArray(bound, coords) for bound in kept))

    def _at(self, array: xr.DataArray) -> list[xr.Variable]:
        """Return the two at an array's labels. A label that they lack has the widest of all."""
        found = []
        for bound, widest in (self.lower, "min"), (self.upper, "max"):
            for dim in bound.dims:
                index, wanted = bound.get_index(dim), array.get_index(dim).to_flat_index()
                if not index.equals(wanted):
                    places = index.get_indexer(wanted)
                    is_new = xr.Variable([dim], places < 0)
                    picked = bound.variable.isel({dim: places})
                    picked = picked.where(~is_new, getattr(bound.variable, widest)([dim]))
                    bound = xr.DataArray(picked, {d: bound[d] for d in bound.indexes if d != dim})
            found.append(bound.variable)
        return found


def parse_bounds(bounds: Any, array: xr.DataArray) -> Bounds | None:
    """Check the argument, and that no value in memory lies outside it."""
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError(f"bounds must be a pair, such as (0, None) or (0, 100); got {bounds!r}.")
    parsed = Bounds(
        *(_bound(x, far, array) for x, far in zip(bounds, (-np.inf, np.inf), strict=True))
    )
    if (parsed.lower > parsed.upper).any():
        raise InputError("A lower bound is above its upper one. Give bounds=(lower, upper).")
    if array.chunks is not None:
        return parsed
    values = array.variable.astype(float)
    # A bound that came in other units has been rounded.
    if (outside := abs(parsed.clipped(array) - values) > 1e-14 * abs(values)).any():
        index = np.argwhere(outside.transpose(*array.dims).values)[0]
        raise InputError(
            f"The array is {array.values[tuple(index)]:g} at {Layout(array).cell_text(index)}, "
            "which is outside bounds=. Widen them, or make such cells NaN."
        )
    return parsed


def _bound(value: Any, far: float, array: xr.DataArray) -> xr.DataArray:
    if value is None or isinstance(value, Real):
        return xr.DataArray(far if value is None else float(value))
    check_array(value, "bounds=", fewest_dims=0)
    value = aligned(value, array, "bounds=").compute().astype(float).fillna(far)
    return bare(
        value.assign_coords({dim: array[dim] for dim in value.dims if dim in array.indexes})
    )
