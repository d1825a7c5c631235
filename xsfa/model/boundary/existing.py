"""The `where` argument, and the labels that a fit leaves out because nothing exists there."""

from collections.abc import Collection
from typing import Any

import dask
import numpy as np
import xarray as xr

from xsfa._columns import bare
from xsfa._labels import aligned
from xsfa.errors import InputError
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import Key, Layout, check_array


def checked_where(where: Any, array: xr.DataArray) -> xr.DataArray | None:
    """Return a copy of the mask, which may have more labels than the array, but not fewer."""
    if where is None:
        return None
    if isinstance(where, xr.Dataset):
        where = where.to_dataarray(VARIABLE)
    check_array(where, "the mask where=", fewest_dims=0)
    if where.dtype != bool:
        raise TypeError(
            f"where must be boolean, True in the cells that exist; it is {where.dtype}. Make it "
            "so with a comparison, such as mask == 1, or with .notnull()."
        )
    aligned(where, array, "the mask where=")
    return bare(where if array.chunks is not None else where.compute())


def existing(where: xr.DataArray, array: xr.DataArray) -> xr.Variable:
    """Return the mask on an array's labels.

    At a label that the mask lacks, or without one of its dims, the cells exist that do at any
    label of that dim.
    """
    mask = where.variable.any([dim for dim in where.dims if dim not in array.dims])
    for dim in mask.dims:
        if dim in where.indexes and dim in array.indexes:
            positions = where.indexes[dim].get_indexer(array.indexes[dim].to_flat_index())
        elif where.sizes[dim] == array.sizes[dim]:
            continue
        else:
            positions = np.full(array.sizes[dim], -1)
        if not np.array_equal(positions, np.arange(where.sizes[dim])):
            picked = mask.isel({dim: positions})
            is_new = xr.Variable([dim], positions < 0)
            mask = picked.where(~is_new, mask.any([dim])) if is_new.any() else picked
    if array.chunks is None:
        return mask.compute()
    return mask.chunk({dim: array.chunksizes[dim] for dim in mask.dims})


def without_empty_labels(
    array: xr.DataArray, keys: Collection[Key], where: xr.DataArray | None
) -> tuple[Layout, int]:
    """Return the layout of the labels to fit, and how many of its cells do not exist.

    A label is left out if it is wholly outside `where`, or in a merged mode, if it has no data.
    """
    layout = Layout(array, keys)
    mask = xr.Variable((), True) if where is None else existing(where, array)
    sources = {
        axis: array.variable.notnull() if len(group) > 1 else mask
        for axis, group in enumerate(layout.groups)
        if len(group) > 1 or group[0] in mask.dims
    }
    lazy = {
        axis: cells.any([dim for dim in cells.dims if dim not in layout.groups[axis]])
        .transpose(*layout.groups[axis])
        .data
        for axis, cells in sources.items()
    }
    present, anywhere = dask.compute(lazy, mask.any().data)
    if not anywhere:
        raise InputError("where is False in every cell. It must be True in the cells that exist.")
    # An array with no data at all is refused when it is read.
    kept = {axis: np.flatnonzero(x) for axis, x in present.items() if x.any() and not x.all()}
    layout = Layout(array, keys, kept)
    if where is None:
        return layout, 0
    outside = ~mask & layout.present
    return layout, int(outside.sum()) * (array.size // outside.size)
