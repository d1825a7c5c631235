"""Laying a new array over the one that a fit has. What the new one lacks stays as it was."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._columns import with_labels
from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.boundary.form import Form
from xsfa.model.record import Record


def overlaid_data(record: Record, new: xr.DataArray) -> xr.DataArray:
    """Return the whole array, with the fit's order of dims and of labels."""
    old = record.data
    if set(new.dims) != set(old.dims):
        raise InputError(
            f"The new array has the dims {listing(new.dims)}, and the fit {listing(old.dims)}. "
            "Give it the same ones, with .expand_dims() or .rename()."
        )
    labels = {dim: _labels(record, new, dim) for dim in old.dims}
    whole = _on(labels, new).transpose(*old.dims)
    whole = whole.copy(deep=False, data=_values(labels, old, new).transpose(*old.dims).data)
    for name, coord in old.coords.items():
        if name in old.xindexes or (name in new.coords and not coord.ndim):
            continue
        if name in new.coords:
            whole.coords[name] = _values(labels, coord, new[name])
        elif all(len(labels[dim]) == old.sizes[dim] for dim in coord.dims):
            whole.coords[name] = coord.variable
    return whole.drop_vars(
        [d for d in old.dims if d not in {*old.indexes, *new.indexes}], errors="ignore"
    )


def overlaid(old: xr.DataArray | None, new: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
    """Return an argument at its old labels, which may be more than the fit's, and new ones."""
    if old is None:
        return new
    old = old.expand_dims({dim: fitted.sizes[dim] for dim in new.dims if dim not in old.dims})
    old = with_labels(old, fitted)
    labels = {dim: old.get_index(dim) for dim in old.dims}
    labels |= {dim: labels[dim].append(new.get_index(dim)).unique() for dim in new.dims}
    return xr.DataArray(_values(labels, old, new), labels)


def overlaid_form(old: Form, new: Form, whole: xr.DataArray) -> Form:
    """Return the form of the whole array, whose Dataset has all the variables and labels."""
    if old.dataset is None or new.dataset is None:
        return new
    labels = {dim: whole.indexes[dim] for dim in whole.dims if dim in new.dataset.indexes}
    dataset = new.dataset
    if len(new.dims) < len(old.dims) or any(len(x) > dataset.sizes[d] for d, x in labels.items()):
        dataset = dataset.combine_first(old.dataset)
    return replace(old, dataset=dataset.reindex(labels))


def _labels(record: Record, array: xr.DataArray, dim: Hashable) -> pd.Index:
    """Return the labels of one dim in the whole array."""
    fitted = record.data
    old, new = fitted.get_index(dim), array.get_index(dim)
    if dim not in array.indexes and (len(new) < len(old) or dim in fitted.indexes):
        if len(new) == len(old):
            return old
        raise InputError(
            f"Dim {dim!r} has no labels in the new array, so its {len(new)} places cannot be "
            f"matched with the fit's {len(old)}. Give both labels to align by."
        )
    if not len(further := new[old.get_indexer(new) < 0]):
        return old
    is_replicate = dim in record.layout.keys and dim not in record.ranks
    if not (is_replicate or record.is_ordered_along(dim)):
        raise InputError(
            f"The fit knows nothing of {listing(further)} in dim {dim!r}, along which it has no "
            "order. Drop those labels from the new array, or fit again with them."
        )
    if len(new) == len(old) + len(further):
        return new
    both = old.append(further)
    return both.sort_values() if old.is_monotonic_increasing and both.dtype != object else both


def _values(
    labels: Mapping[Hashable, pd.Index], old: xr.DataArray, new: xr.DataArray
) -> xr.Variable:
    """Return the new values where there are some, else the old ones, else gaps."""
    values, is_new = _on(labels, new).variable, _has(labels, new)
    if is_new.all():
        return values
    values, is_known = values.where(is_new, _on(labels, old).variable), is_new | _has(labels, old)
    if is_known.all():
        return values
    return values & is_known if values.dtype == bool else values.where(is_known)


def _has(labels: Mapping[Hashable, pd.Index], array: xr.DataArray) -> xr.Variable:
    flags = xr.Variable((), True)
    for dim in (dim for dim in array.dims if array.sizes[dim] < len(labels[dim])):
        flags = flags & xr.Variable([dim], labels[dim].isin(array.get_index(dim)))
    return flags


def _on(labels: Mapping[Hashable, pd.Index], array: xr.DataArray) -> xr.DataArray:
    """Put an array on the labels. One that it lacks gets the values of its first."""
    for dim in array.dims:
        if dim not in array.indexes and array.sizes[dim] == len(labels[dim]):
            array = array.assign_coords({dim: labels[dim]})
        elif not (index := array.get_index(dim)).equals(labels[dim]):
            attrs, places = array[dim].attrs, index.get_indexer(labels[dim])
            array = array.isel({dim: np.maximum(places, 0)}).assign_coords({dim: labels[dim]})
            array[dim].attrs = attrs
    return array
