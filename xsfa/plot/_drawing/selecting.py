"""Label selections, and the words that say what was selected."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.plot._drawing.canvas import short

Selection = Mapping[Any, Any]
_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)


def select(array: _Labelled, selection: Selection, keep: Collection[Hashable] = ()) -> _Labelled:
    """Select as ``.sel`` does, but never drop the dims in `keep`. Unlabelled dims get numbers."""
    if odd := [dim for dim in array.dims if not isinstance(dim, str)]:  # xarray cannot label these
        raise InputError(f"Plots need dims named by strings. Rename {listing(odd)}, and fit again.")
    bare = [dim for dim in array.dims if dim not in array.coords]
    array = array.assign_coords({dim: np.arange(array.sizes[dim]) for dim in bare})
    known = dict.fromkeys([*array.dims, *array.xindexes])
    if unknown := [name for name in selection if name not in known]:
        raise InputError(
            f"This plot has no option or dim {listing(unknown)}. It can select labels of "
            f"{listing(known, 20)}."
        )
    positions = {dim: np.arange(size) for dim, size in array.sizes.items()}
    picks: dict[Hashable, Any] = {}
    for name, labels in selection.items():
        (dim,) = array[name].dims
        found = _positions(array[name], name, labels)
        if dim in picks:  # two levels of one MultiIndex
            found = np.intersect1d(found, positions[dim])
        if not found.size:
            raise InputError(_absent(array[name], name, labels))
        positions[dim] = found
        picks[dim] = np.atleast_1d(found) if dim in keep else found
    return array.isel(picks)


def check_dims(array: xr.DataArray, **roles: Hashable) -> None:
    """Refuse arguments that name no dim of the selected array, or the same dim twice."""
    given = {role: dim for role, dim in roles.items() if dim is not None}
    for role, dim in given.items():
        if dim not in array.dims:
            raise InputError(f"{role}={dim!r} is not a dim. Use one of {listing(array.dims, 20)}.")
    if len(set(given.values())) < len(given):
        raise InputError(
            f"{', '.join(given)} must name different dims, not {listing(given.values())}."
        )


def selection_text(array: xr.DataArray | xr.Dataset, dims: Collection[Hashable]) -> str:
    """Name the single labels that stand for these dims."""
    single = [dim for dim in dims if dim in array.coords and not array[dim].ndim]
    return ", ".join(f"{dim} = {short(array[dim].values[()])}" for dim in single)


def _positions(coordinate: xr.DataArray, name: Hashable, labels: Any) -> np.ndarray:
    if name in coordinate.dims and name not in coordinate.xindexes:
        coordinate = coordinate.set_xindex([name])
    numbered = xr.DataArray(np.arange(coordinate.size), coordinate.coords, coordinate.dims)
    try:
        if name not in coordinate.dims and np.ndim(labels) == 1:  # which a level's .sel refuses
            return np.hstack([numbered.sel({name: label}).values for label in labels])
        return numbered.sel({name: labels}).values
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(_absent(coordinate, name, labels)) from error


def _absent(coordinate: xr.DataArray, name: Hashable, labels: Any) -> str:
    return (
        f"{labels!r} is not among the labels of {name!r}. Select from "
        f"{listing(dict.fromkeys(coordinate.to_index()))}."
    )
