"""The one place where dims become axes, and axes become dims again."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import as_text, check_unique, labels_of, listing
from xsfa._positions import calendar_positions
from xsfa.core.linalg.tensor import along
from xsfa.core.runtime.blocks import is_chunked
from xsfa.errors import InputError

Key = Hashable  # a dim, or a tuple of dims that are one merged mode


def check_array(array: Any, owner: str = "the array", fewest_dims: int = 2) -> None:
    """Refuse what is not an array of real numbers with distinct dims and labels."""
    if not isinstance(array, xr.DataArray):
        remedy = (
            "Pick one variable." if isinstance(array, xr.Dataset) else "Wrap it and name its dims."
        )
        raise TypeError(
            f"Expected an xarray.DataArray for {owner}, not {type(array).__name__}. {remedy}"
        )
    if array.dtype.kind not in "fiub":
        raise TypeError(
            f"The values of {owner} are {array.dtype}, not real numbers. Convert them with "
            ".astype(float), with NaN for missing cells."
        )
    if array.ndim < fewest_dims or len(set(array.dims)) < array.ndim:
        raise InputError(
            f"Separable factor analysis needs {fewest_dims} or more dims with distinct names, and "
            f"{owner} has {array.dims}. Keep a second dim, or rename the repeated one."
        )
    for dim in array.dims:
        if not array.sizes[dim]:
            raise InputError(
                f"Dim {dim!r} of {owner} has no labels. Check the selection that made it."
            )
        check_unique(array, dim, owner)


def dims_of(key: Key, dims: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """Return the dims that a key names."""
    named = key if isinstance(key, tuple) and key not in dims else (key,)
    unknown = [dim for dim in named if dim not in dims]
    if unknown or not named:
        raise InputError(
            f"The array has no dim {listing(unknown) or '()'}. Use one of its dims: "
            f"{listing(dims, 20)}."
        )
    return named


def line_of(array: xr.DataArray | xr.Dataset, dim: Hashable) -> np.ndarray:
    """Return the positions of a dim's labels, which must have an order."""
    if dim not in array.dims:
        raise InputError(
            f"The array has no dim {dim!r} to forecast along. Use one of {listing(array.dims, 20)}."
        )
    positions = calendar_positions(index := labels_of(array, dim))
    if positions is None or not np.isfinite(positions).all():
        raise InputError(
            f"A forecast needs numbers or times along {dim!r}, and its labels are "
            f"{listing(index, 3)}. Assign such labels or ISO dates, or drop these with "
            f".drop_vars({dim!r}) to use their positions."
        )
    return positions


def unused(name: str, taken: Iterable[Hashable]) -> str:
    """Add underscores to a name until nothing else has it."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name


def with_two_dims(data: Any) -> Any:
    """Make a single series an array, as a fit needs."""
    if isinstance(data, xr.DataArray) and data.ndim == 1:
        return data.expand_dims(unused("series", [*data.dims, *data.coords]))
    return data


class Layout:
    """An array's labels, and which of its dims make each axis.

    An axis in `kept` has only the labels at those positions. The others are NaN in outputs.
    """

    def __init__(
        self,
        array: xr.DataArray,
        keys: Iterable[Key] = (),
        kept: Mapping[int, np.ndarray] | None = None,
    ) -> None:
        self.frame = relabelled(np.broadcast_to(np.nan, array.shape), array)
        self.chunks = array.chunks
        key_of = {dim: key for key in keys for dim in dims_of(key, array.dims)}
        self.keys = list(dict.fromkeys(key_of.get(dim, dim) for dim in array.dims))
        self.groups = [dims_of(key, array.dims) for key in self.keys]
        self.dims = [dim for group in self.groups for dim in group]
        self.whole_shape = tuple(prod(array.sizes[dim] for dim in group) for group in self.groups)
        self.kept = dict(kept or {})
        self.shape = tuple(len(self.kept.get(a, range(n))) for a, n in enumerate(self.whole_shape))

    @property
    def present(self) -> xr.Variable:
        """Whether a cell's labels are all kept, by the dims along which that varies."""
        present = xr.Variable((), True)
        for axis in self.kept:
            group, own = self.groups[axis], self.widened(np.ones(self.shape[axis]), axis, 0) == 1
            present = present & xr.Variable(
                group, own.reshape([self.frame.sizes[d] for d in group])
            )
        return present

    def narrowed(self, values: Any, axis: int, place: int = 0) -> Any:
        """Pick the kept labels of an axis, along the axis `place` of the values."""
        return values[(slice(None),) * place + (self.kept[axis],)] if axis in self.kept else values

    def widened(self, values: Any, axis: int, place: int = 0) -> Any:
        """Undo `narrowed`, with NaN at the labels left out."""
        if axis not in self.kept:
            return values
        kept, whole = self.kept[axis], np.arange(self.whole_shape[axis])
        # Sources in rising order keep each of dask's chunks to a few of the old ones.
        sources = np.searchsorted(kept, whole).clip(max=len(kept) - 1)
        is_kept = along(kept[sources] == whole, place, values.ndim)
        return np.where(is_kept, values[(slice(None),) * place + (sources,)], np.nan)

    def on_axis(self, variable: xr.Variable, axis: int) -> np.ndarray:
        """Return values that vary along an axis's dims, one for each of its kept labels."""
        sizes = {dim: self.frame.sizes[dim] for dim in self.groups[axis]}
        return self.narrowed(variable.set_dims(sizes).values.ravel(), axis)

    def axis(self, key: Key) -> int:
        """Return the axis of a dim or merged mode."""
        if key in self.keys:
            return self.keys.index(key)
        if key in (names := [self.name(axis) for axis in range(len(self.keys))]):
            return names.index(key)
        dims = dims_of(key, self.frame.dims)
        if dims in self.groups:
            return self.groups.index(dims)
        modes = ", ".join(map(repr, self.keys))
        raise InputError(f"{key!r} is not a mode of this fit. Name one of these: {modes}.")

    def name(self, axis: int) -> Hashable:
        """Return an axis's dim in outputs."""
        group = self.groups[axis]
        return group[0] if len(group) == 1 else self.new_name("_".join(map(str, group)))

    def new_name(self, name: str) -> str:
        """Return a name for a new dim that clashes with none of the array's."""
        return unused(name, [*self.frame.dims, *self.frame.coords])

    def values(self, array: xr.DataArray) -> Any:
        """Return an array with these labels as floats by axis. It may lack some dims."""
        variable = array.variable.set_dims({dim: self.frame.sizes[dim] for dim in self.dims})
        if self.chunks is not None and not is_chunked(variable.data):
            variable = variable.chunk(dict(zip(self.frame.dims, self.chunks, strict=True)))
        if is_chunked(variable.data):
            values = variable.data.astype(float).reshape(self.whole_shape)
        else:
            values = np.ascontiguousarray(variable.values, dtype=float).reshape(self.whole_shape)
        for axis in self.kept:
            values = self.narrowed(values, axis, axis)
        return values if is_chunked(values) else np.ascontiguousarray(values)

    def labelled(self, values: Any, leading: str | None = None) -> xr.DataArray:
        """Undo `values`, for an array that may have one new dim in front."""
        extra = [] if leading is None else [self.new_name(leading)]
        for axis in self.kept:
            values = self.widened(values, axis, len(extra) + axis)
        values = values.reshape(*values.shape[: len(extra)], *map(self.frame.sizes.get, self.dims))
        variable = xr.Variable([*extra, *self.dims], values).transpose(*extra, *self.frame.dims)
        if self.chunks is not None:
            variable = variable.chunk(dict(zip(self.frame.dims, self.chunks, strict=True)))
        labelled = relabelled(variable.data, self.frame, variable.dims)
        return labelled.assign_coords({dim: np.arange(len(values)) for dim in extra})

    def along(self, axis: int, unstack: bool = False) -> xr.DataArray:
        """Return a vector, or a map, that has all the coordinates of one axis, and scalar ones."""
        group = self.groups[axis]
        others = [name for name, coord in self.frame.coords.items() if set(coord.dims) - set(group)]
        vector = self.frame.drop_vars(others).isel({d: 0 for d in self.dims if d not in group})
        if len(group) == 1 or unstack:
            return vector.transpose(*group)
        stacked = [dim for dim in group if vector.get_index(dim).nlevels > 1]
        return vector.reset_index(stacked).stack({self.name(axis): group})

    def by_label(
        self, values: np.ndarray, axis: int, column: str | None = None, unstack: bool = False
    ) -> xr.DataArray:
        """Label a vector along an axis, or a matrix whose columns are a new, numbered dim."""
        like = self.along(axis, unstack)
        values = self.widened(values, axis).reshape(*like.shape, *values.shape[1:])
        if column is None:
            return relabelled(values, like)
        column = self.new_name(column)
        matrix = relabelled(values, like, (*like.dims, column))
        return matrix.assign_coords({column: np.arange(values.shape[-1])})

    def square(self, matrix: np.ndarray, axis: int) -> xr.DataArray:
        """Label a matrix by an axis and its copy, whose names end in 2."""
        rows, matrix = self.along(axis), self.widened(self.widened(matrix, axis), axis, 1)
        copied = [name for name, coord in rows.coords.items() if coord.ndim]
        names: dict[Hashable, str] = {}
        for name in dict.fromkeys([*rows.dims, *copied]):
            names[name] = unused(self.new_name(f"{name}2"), [*names.values(), *rows.dims])
        columns = rows.rename(names)
        return relabelled(matrix, rows, (*rows.dims, *columns.dims)).assign_coords(columns.coords)

    def labels_text(self, axis: int, positions: Iterable[int], limit: int = 6) -> str:
        """Name some labels of an axis."""
        return listing(self.labels(axis, positions), limit)

    def labels(self, axis: int, positions: Iterable[int]) -> list[Any]:
        """Return some labels of an axis; those of a merged mode are tuples."""
        indexes = [self.frame.get_index(dim) for dim in self.groups[axis]]
        places = np.unravel_index(self.places(axis, positions), [len(index) for index in indexes])
        labels = [index[picks].tolist() for index, picks in zip(indexes, places, strict=True)]
        return labels[0] if len(labels) == 1 else list(zip(*labels, strict=True))

    def places(self, axis: int, positions: Iterable[int]) -> np.ndarray:
        """Return where some of an axis's kept labels stand among all of its labels."""
        places = np.fromiter(positions, int)
        return self.kept[axis][places] if axis in self.kept else places

    def cell_text(self, index: Iterable[int]) -> str:
        """Name a cell."""
        return ", ".join(
            f"{self.name(axis)}={as_text(self.labels(axis, [position])[0])}"
            for axis, position in enumerate(index)
        )


def relabelled(
    values: Any, like: xr.DataArray, dims: Sequence[Hashable] | None = None
) -> xr.DataArray:
    """Give values the coordinates, name and attrs of `like`, but not its storage encoding."""
    dims = like.dims if dims is None else dims
    array = xr.DataArray(values, coords=like.coords, dims=dims, attrs=deepcopy(like.attrs))
    array.name = like.name  # the constructor would fall back on a dask array's own name
    return array
