"""An array laid out as panels, each with one dim along its x axis, and for a map one along y."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa._positions import as_numbers
from xsfa.plot._drawing.canvas import Canvas, caption, label_ticks, legend_beside, name_of, returned
from xsfa.plot._drawing.selecting import selection_text


class Scale:
    """A dim along an axis. Its labels stand at `places` once they are put in `order`."""

    def __init__(self, array: xr.DataArray, dim: Hashable) -> None:
        self.dim, self.name, self.is_ordered = dim, name_of(array[dim]), is_ordered(array, dim)
        self._labels, self._kind = array.get_index(dim), array[dim].dtype.kind
        numbers = as_numbers(self._labels)
        spaced = np.arange(len(self._labels)) if numbers is None else numbers
        self.order = np.argsort(spaced, kind="stable")
        self.places = spaced[self.order]
        if self._kind == "M":
            self.places = self._labels.tz_localize(None).to_numpy()[self.order]

    def tick(self, ax: Any, side: str) -> None:
        """Write the labels along the x or y axis, where matplotlib would not do so well."""
        if self._kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            axis = getattr(ax, f"{side}axis")
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
        elif self._kind not in "iuf":
            step = 1 + (len(self.places) - 1) // 40
            label_ticks(ax, side, self._labels[self.order][::step], self.places[::step])


class Facets:
    """One panel for each combination of the labels of `dims`. Several dims make a grid."""

    def __init__(
        self,
        canvas: Canvas,
        array: xr.DataArray,
        x: Hashable,
        dims: Sequence[Hashable],
        y: Hashable = None,
        sharey: bool = True,
    ) -> None:
        self._array, self._dims, self._canvas = array, dims, canvas
        sizes = [array.sizes[dim] for dim in dims if array.sizes[dim] > 1]
        self._shape = (-1, sizes[-1]) if len(sizes) > 1 else (-1,)
        self._columns = sizes[-1] if len(sizes) > 1 else 2 if sizes == [4] else 3
        size, method = (4.2, 3.2) if sizes else (6.4, 4.2), "plot" if y is None else "pcolormesh"
        if y is not None and not is_ordered(array, y):  # room to name each label
            size = size[0], float(np.clip(1 + 0.14 * array.sizes[y], size[1], 7))
        self.axes = canvas.panels(
            prod(sizes), self._columns, size, method, sharex=True, sharey=sharey
        )
        self.x, self.y = Scale(array, x), None if y is None else Scale(array, y)

    def __iter__(self) -> Iterator[tuple[Any, dict[Hashable, Any]]]:
        """Yield each panel's Axes, and the positions that select its cells in the axes' order."""
        orders = {scale.dim: scale.order for scale in (self.x, self.y) if scale}
        cells = product(*(range(self._array.sizes[dim]) for dim in self._dims))
        for ax, cell in zip(self.axes, cells, strict=True):
            yield ax, dict(zip(self._dims, cell, strict=True)) | orders

    def legend(self, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
        """Add one legend for all the panels, beside the first row."""
        legend_beside(self.axes[: self._columns][-1], entries, title, self._canvas.may_widen)

    def finished(self, y: str, titled: Sequence[Hashable]) -> Any:
        """Caption the panels with their labels of the dims `titled`, and return them."""
        for number, (ax, at) in enumerate(self):
            title = selection_text(self._array.isel(at), titled)
            left = not self._canvas.is_own or number % self._columns == 0
            bottom = not self._canvas.is_own or number + self._columns >= len(self.axes)
            caption(ax, title, self.x.name * bottom, y * left)
            self.x.tick(ax, "x")
            if self.y:
                self.y.tick(ax, "y")
        return returned(self.axes, self._shape)


def default_x(array: xr.DataArray, taken: Sequence[Hashable]) -> Hashable:
    """Choose the longest dim whose labels have an order, or else the longest."""
    free = [dim for dim in array.dims if dim not in taken] or list(array.dims)
    return max(free, key=lambda dim: (is_ordered(array, dim), array.sizes[dim]))


def is_ordered(array: xr.DataArray, dim: Hashable) -> bool:
    """Say whether a dim has several labels, which are numbers or times."""
    index = array.get_index(dim)
    return len(index) > 1 and as_numbers(index) is not None
