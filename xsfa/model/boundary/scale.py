"""The steps from the data's values to those that the model describes, and back."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from xsfa._labels import aligned, listing
from xsfa.core.linalg.tensor import Region
from xsfa.core.runtime.blocks import map_blocks
from xsfa.errors import InputError
from xsfa.model.boundary.bounds import Bounds, parse_bounds
from xsfa.model.boundary.existing import checked_where, existing
from xsfa.model.boundary.transforms import TRANSFORMS, Transform
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import Layout

TransformArgument = str | Mapping[Any, str | None] | None


@dataclass(frozen=True, eq=False)
class Scale:
    """Cells outside `where` become NaN, and the rest are transformed and then standardized.

    `transform` is a name, or names by variable. A Dataset has a `centre` and a `spread` by
    variable, and an array that is standardized `along` a dim has them by series. Predictions keep
    within any `bounds`. All steps go by label, so they serve new data and new labels too.
    """

    where: xr.DataArray | None = None
    transform: str | dict[Hashable, str] | None = None
    centre: xr.DataArray | None = None
    spread: xr.DataArray | None = None
    bounds: Bounds | None = None
    along: Hashable | None = None

    def masked(self, array: xr.DataArray) -> xr.DataArray:
        """Return the array with NaN in the cells that do not exist."""
        if self.where is None:
            return array
        return _holding(array, array.variable.where(existing(self.where, array)))

    def allowing(self, array: xr.DataArray) -> "Scale":
        """Return the scale for a new masked array, whose values overrule the bounds."""
        return self if self.bounds is None else replace(self, bounds=self.bounds.allowing(array))

    def inward(self, array: xr.DataArray) -> xr.DataArray:
        """Return masked data on the model's scale. A dask array is checked as it is read."""
        if self.bounds is not None:
            array = _holding(array, self.bounds.without_fixed(array))
        if self.transform:
            checked = map_blocks(_in_domain, array.data, Layout(array), self.transform)
            array = self._mapped(_forward, array.copy(deep=False, data=checked))
        if self.spread is None:
            return array
        centre, spread = _at(self.centre, array), _at(self.spread, array)
        return _holding(array, (array.variable - centre) / spread)

    def unstandardized(self, array: xr.DataArray, power: int = 0) -> xr.DataArray:
        """Return values in each variable's own units; with a `power`, differences or squares."""
        if self.spread is None:
            return array
        values = array.variable * _at(self.spread, array) ** (power or 1)
        return _holding(array, values if power else values + _at(self.centre, array))

    def outward(self, array: xr.DataArray) -> xr.DataArray:
        """Return the model's values in the data's units."""
        array = self._mapped(_inverse, self.unstandardized(array))
        return array if self.bounds is None else _holding(array, self.bounds.clipped(array))

    def outward_sd(self, sd: xr.DataArray, centre: xr.DataArray) -> xr.DataArray:
        """Return the standard deviation in the data's units of a normal variate on this scale."""
        sd = self._mapped(Transform.sd, self.unstandardized(sd, 1), self.unstandardized(centre))
        return sd if self.bounds is None else _holding(sd, self.bounds.narrowed(sd))

    def log_slopes(self, array: xr.DataArray) -> xr.DataArray:
        """Return what turns each cell's log density on the model's scale into that of the data.

        Where the slope is infinite, as that of "sqrt" is at zero, this is zero.
        """
        if self.bounds is not None:
            array = _holding(array, self.bounds.without_fixed(array))
        slopes = self._mapped(_log_slope, _holding(array, 0.0 * array.variable), array)
        if self.spread is None:
            return slopes
        return _holding(slopes, slopes.variable - np.log(_at(self.spread, array)))

    def log_jacobian(self, array: xr.DataArray) -> float:
        """Return the sum of `log_slopes`."""
        has_slopes = self.transform or self.spread is not None
        return float(self.log_slopes(array).sum()) if has_slopes else 0.0

    def transform_of(self, variable: Hashable) -> str | None:
        """Return the name of one variable's transform."""
        return self.transform.get(variable) if isinstance(self.transform, dict) else self.transform

    def _mapped(self, function: Callable[..., Any], *arrays: xr.DataArray) -> xr.DataArray:
        """Return ``function(transform, *values)``, or the first array where there is none."""
        if not self.transform:
            return arrays[0]
        numbers = _numbers(self.transform, arrays[0])
        values = xr.apply_ufunc(
            partial(_by_transform, function),
            *(array.variable for array in arrays),
            numbers,
            dask="parallelized",
            output_dtypes=[float],
        )
        return _holding(arrays[0], values)


def parse_scale(array: xr.DataArray, where: Any, transform: Any, bounds: Any = None) -> Scale:
    """Check the arguments `where`, `transform` and `bounds`."""
    by_variable = isinstance(transform, Mapping)
    for name in transform.values() if by_variable else [transform]:
        if name is not None and not (isinstance(name, str) and name in TRANSFORMS):
            raise InputError(f"transform must be {listing(TRANSFORMS)} or None, not {name!r}.")
    if by_variable:
        known = array.indexes.get(VARIABLE, [])
        if unknown := [name for name in transform if name not in known]:
            raise InputError(
                f"transform names {listing(unknown)}, and the modelled variables are "
                f"{listing(known, 20) or 'none, as only a Dataset has them'}."
            )
        transform = {variable: name for variable, name in transform.items() if name} or None
    return Scale(checked_where(where, array), transform, bounds=parse_bounds(bounds, array))


def standardized(scale: Scale, array: xr.DataArray, centred: bool) -> Scale:
    """Add the step that takes each variable of masked data out of its units."""
    values = scale.inward(array).variable
    values = values.where(np.isfinite(values)).data
    axes = tuple(axis for axis, dim in enumerate(array.dims) if dim != VARIABLE)
    count = np.maximum((~np.isnan(values)).sum(axes, keepdims=True), 1)
    mean = np.nansum(values, axes, keepdims=True) / count
    variance = np.nansum((values - mean) ** 2, axes, keepdims=True) / count
    mean, variance = map(np.ravel, dask.compute(mean, variance))
    spread = np.sqrt(variance)
    spread[spread <= 1e-13 * abs(mean)] = 1  # a constant has only its rounding to scale by
    labels = {VARIABLE: array[VARIABLE].values}
    centre = xr.DataArray(mean * centred, labels)
    return replace(scale, centre=centre, spread=xr.DataArray(spread, labels))


def _at(values: Any, array: xr.DataArray) -> xr.Variable:
    if VARIABLE in array.dims or VARIABLE not in values.dims:
        return aligned(values, array, "the fitted scales").variable
    labels = array[VARIABLE]  # of single cells
    return xr.Variable(labels.dims, values.sel({VARIABLE: labels.values}).values)


def _holding(array: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    return array.copy(deep=False, data=values.transpose(*array.dims).data)


def _numbers(transform: str | dict[Hashable, str], array: xr.DataArray) -> xr.Variable:
    """Return each cell's transform as its number in the table, or -1, in the smallest shape."""
    numbers = {name: number for number, name in enumerate(TRANSFORMS)}
    if isinstance(transform, str):
        return xr.Variable((), numbers[transform])
    labels = array[VARIABLE]
    return xr.Variable(labels.dims, [numbers.get(transform.get(x, ""), -1) for x in labels.values])


def _by_transform(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    *values, numbers = arrays
    result = values[0].astype(float)
    for number, transform in enumerate(TRANSFORMS.values()):
        if np.any(own := numbers == number):
            cells = ... if np.all(own) else np.broadcast_to(own, result.shape)
            result[cells] = function(transform, *(x[cells].astype(float) for x in values))
    return result


def _in_domain(block: np.ndarray, region: Region, layout: Layout, transform: Any) -> np.ndarray:
    block, frame = block.astype(float), layout.frame
    numbers = _numbers(transform, frame).set_dims(dict(frame.sizes)).values[region]
    for number, (name, rule) in enumerate(TRANSFORMS.items()):
        own = numbers == number
        if own.any() and (refused := own & ~np.isnan(block) & ~rule.allows(block)).any():
            first = np.argwhere(refused)[0]
            cell = layout.cell_text(first + np.array([part.start for part in region]))
            raise InputError(
                f"transform={name!r} needs {rule.domain}, and the array is "
                f"{block[tuple(first)]:g} at {cell}. {rule.remedy}, or make such cells NaN."
            )
    return block


def _forward(transform: Transform, values: np.ndarray) -> np.ndarray:
    return transform.forward(values)


def _inverse(transform: Transform, values: np.ndarray) -> np.ndarray:
    return transform.inverse(values)


def _log_slope(transform: Transform, _: np.ndarray, values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.nan_to_num(transform.log_slope(values), nan=np.nan, posinf=0)
