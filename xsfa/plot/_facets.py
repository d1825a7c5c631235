"""An array laid out as panels, each with one dim along its x axis."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa._positions import as_numbers
from xsfa.plot._canvas import caption, label_ticks, legend_beside, name_of, panels, returned
from xsfa.plot._selecting import selection_text


class Facets:
    """One panel for each combination of the labels of `dims`. Several dims make a grid."""

    def __init__(
        self,
        array: xr.DataArray,
        x: Hashable,
        dims: Sequence[Hashable],
        ax: Any,
        sharey: bool = True,
    ) -> None:
        self._array, self._x, self._dims, self._own = array, x, dims, ax is None
        sizes = [array.sizes[dim] for dim in dims if array.sizes[dim] > 1]
        self._shape = (-1, sizes[-1]) if len(sizes) > 1 else (-1,)
        self._columns = sizes[-1] if len(sizes) > 1 else 2 if sizes == [4] else 3
        size = (4.2, 3.2) if sizes else (6.4, 4.2)
        self.axes = panels(ax, prod(sizes), self._columns, size, sharex=True, sharey=sharey)

        self._labels = array.get_index(x)
        numbers = as_numbers(self._labels)
        self.is_line = numbers is not None and len(numbers) > 1
        self._is_native = array[x].dtype.kind in "iufM"
        spaced = np.arange(len(self._labels)) if numbers is None else numbers
        self.order = np.argsort(spaced, kind="stable")
        self.x = spaced[self.order]
        if array[x].dtype.kind == "M":
            self.x = self._labels.tz_localize(None).to_numpy()[self.order]

    def __iter__(self) -> Iterator[tuple[Any, dict[Hashable, Any]]]:
        """Yield each panel's Axes, and the positions that select its cells in x's order."""
        cells = product(*(range(self._array.sizes[dim]) for dim in self._dims))
        for ax, cell in zip(self.axes, cells, strict=True):
            yield ax, {**dict(zip(self._dims, cell, strict=True)), self._x: self.order}

    def legend(self, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
        """Add one legend for all the panels, beside the first row."""
        legend_beside(self.axes[: self._columns][-1], entries, title, widen=self._own)

    def finished(self, y: str, titled: Sequence[Hashable]) -> Any:
        """Caption the panels with their labels of the dims `titled`, and return them."""
        for number, (ax, at) in enumerate(self):
            title = selection_text(self._array.isel(at), titled)
            left = not self._own or number % self._columns == 0
            bottom = not self._own or number + self._columns >= len(self.axes)
            caption(ax, title, name_of(self._array[self._x]) * bottom, y * left)
            if not self._is_native:
                step = 1 + (len(self.x) - 1) // 40
                label_ticks(ax, "x", self._labels[self.order][::step], self.x[::step])
            elif self.x.dtype.kind == "M":
                from matplotlib.dates import ConciseDateFormatter

                ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        return returned(self.axes, self._shape)


def default_x(array: xr.DataArray, taken: Sequence[Hashable]) -> Hashable:
    """Choose the longest dim whose labels have an order, or else the longest."""
    free = [dim for dim in array.dims if dim not in taken] or list(array.dims)
    return max(free, key=lambda dim: (is_ordered(array, dim), array.sizes[dim]))


def is_ordered(array: xr.DataArray, dim: Hashable) -> bool:
    """Say whether a dim has several labels, which are numbers or times."""
    index = array.get_index(dim)
    return len(index) > 1 and as_numbers(index) is not None
