"""All that the defaults know of an array."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.transforms import TRANSFORMS
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.extent import Extent, natural_bounds, read_extents
from xsfa.model.defaults.reading.order import Order, read_order
from xsfa.model.defaults.reading.units import dims_in_own_units, likely_transform
from xsfa.model.defaults.reading.window import by_size, window

_SAMPLED_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Reading:
    """Of plain data, in memory or on dask. Each answer reads only as much as it needs."""

    array: xr.DataArray

    @cached_property
    def sample(self) -> xr.DataArray:
        """The array, or a window on it, in memory and with its labels in order."""
        return window(self.array, _SAMPLED_CELLS)

    @cached_property
    def orders(self) -> dict[Hashable, Order]:
        """The dims whose order the data bear out."""
        found = {dim: read_order(self.array, dim) for dim in by_size(self.array)}
        return {dim: order for dim, order in found.items() if order is not None}

    @cached_property
    def main(self) -> Hashable:
        """The dim along which the series run: time, or else the longest with an order."""

        def weight(dim: Hashable) -> tuple[bool, ...]:
            return (
                dim != VARIABLE,
                dim in self.orders,
                dim in self.orders and self.orders[dim].is_time,
            )

        return max(by_size(self.array), key=weight)

    @cached_property
    def in_own_units(self) -> list[Hashable]:
        """The dims whose labels differ widely in level or spread."""
        return dims_in_own_units(self.sample)

    @cached_property
    def bounds(self) -> tuple[Any, Any] | None:
        """The argument of `fit` that keeps predictions where the values keep."""
        unordered = [dim for dim in self.in_own_units if dim not in self.orders]
        named = [VARIABLE] if VARIABLE in self.array.dims else []
        return natural_bounds(self._extents, self.sample, named + unordered)

    @cached_property
    def transform(self) -> str | None:
        """The transform that the values' skew suggests."""
        return self._transform(self.sample.values, next(iter(self._extents.values())))

    @cached_property
    def transforms(self) -> dict[Hashable, str]:
        """The same for each variable of a Dataset."""
        extent = next(iter(self._extents.values()))
        found = {
            name: self._transform(
                self.sample.sel({VARIABLE: name}).values,
                Extent(*(x.sel({VARIABLE: name}) if x.ndim else x for x in extent)),
            )
            for name in self.sample[VARIABLE].values.tolist()
        }
        return {name: transform for name, transform in found.items() if transform}

    def shrunk(self, cells: int) -> "Reading":
        """Return the reading of a window with so many cells, which keeps this one's findings."""
        longest = max(self.orders, key=self.array.sizes.__getitem__, default=None)
        small = Reading(window(self.sample, cells, {} if longest is None else {longest: 200}))
        vars(small).update(orders=self.orders, in_own_units=self.in_own_units)
        return small

    @cached_property
    def _extents(self) -> dict[Hashable, Extent]:
        return read_extents(self.array, self.main)

    @staticmethod
    def _transform(values: np.ndarray, extent: Extent) -> str | None:
        ends = np.array([extent.lowest.min(), extent.highest.max()])
        allowed = [name for name, rule in TRANSFORMS.items() if rule.allows(ends).all()]
        return likely_transform(values, allowed) if allowed else None
