"""All that the defaults know of an array."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.extent import Extent, natural_bounds, read_extents
from xsfa.model.defaults.reading.order import Order, read_order
from xsfa.model.defaults.reading.units import dims_in_own_units
from xsfa.model.defaults.reading.window import by_size, window

_SAMPLED_CELLS = 2**18
_RUNS, _RUN_LENGTHS = 3, (24, 48)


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
    def tied(self) -> float:
        """The share of the values that equal their median."""
        seen = self.sample.values[self.sample.notnull()]
        return float((seen == np.median(seen)).mean()) if len(seen) else 0.0

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value."""
        extent = self._extents[self.main]
        return float(extent.lowest.min()), float(extent.highest.max())

    def of_variable(self, name: Hashable) -> "Reading":
        """Return the reading of one of a Dataset's variables, or with None this one."""
        return self if name is None else self._of_part(self.array.sel({VARIABLE: name}))

    def shrunk(self, cells: int) -> "Reading":
        """Return the reading of so many cells, which keeps this one's findings.

        Along an ordered main dim they lie in a few short runs, which are cheap and show its range.
        """
        sample, size, fixed = self.sample, self.sample.sizes[self.main], {}
        run = int(np.clip(cells * size / sample.size / _RUNS, *_RUN_LENGTHS))
        if self.main in self.orders and size > _RUNS * run:
            starts = np.linspace(0, size - run, _RUNS).astype(int)
            sample = sample.isel({self.main: (starts[:, None] + np.arange(run)).ravel()})
            fixed = {self.main: _RUNS * run}
        return self._of_part(window(sample, cells, fixed))

    def _of_part(self, part: xr.DataArray) -> "Reading":
        reading, in_own_units = Reading(part), [d for d in self.in_own_units if d in part.dims]
        vars(reading).update(orders=self.orders, in_own_units=in_own_units)
        return reading

    @cached_property
    def _extents(self) -> dict[Hashable, Extent]:
        return read_extents(self.array, self.main)
