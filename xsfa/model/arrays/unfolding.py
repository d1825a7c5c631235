"""An array as a matrix with one dim's labels as rows, and back."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.layout import check_array, dims_of, relabelled, unused

# The stacked coordinate keeps what stacking loses, so that it can be undone.
_RECIPE = "unfolded_from"


@dataclass(frozen=True, eq=False, repr=False)
class _Recipe:
    """The array's dims, its coordinates off the rows, and the dims of those along the rows."""

    dims: tuple[Hashable, ...]
    frame: xr.DataArray
    spans: dict[Hashable, tuple[Hashable, ...]]
    columns: pd.Index

    def __repr__(self) -> str:
        return repr(self.dims)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Recipe) and self.dims == other.dims

    def __deepcopy__(self, memo: object) -> "_Recipe":
        return self


def matricize(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Unfold an array into a matrix with one row for each label of `dim`.

    Parameters
    ----------
    da : DataArray
        The array. A dask array stays lazy.
    dim : hashable
        The dim that becomes the rows.

    Returns
    -------
    DataArray
        With dims ``(dim, "column")``. Along ``column`` the other dims are stacked, the earlier
        ones varying fastest (Kolda and Bader, 2009), and keep their labels.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xsfa
    >>> da = xr.DataArray(np.arange(12).reshape(2, 3, 2), dims=["a", "b", "c"])
    >>> xsfa.matricize(da, "b").values
    array([[ 0,  6,  1,  7],
           [ 2,  8,  3,  9],
           [ 4, 10,  5, 11]])
    """
    check_array(da)
    if dims_of(dim, da.dims) != (dim,):
        raise InputError(f"matricize takes one dim, not {dim!r}. Stack them first.")
    column = unused("column", [*da.dims, *da.coords])
    others = [other for other in da.dims if other != dim]
    nested = [other for other in others if da.get_index(other).nlevels > 1]
    matrix = da.reset_index(nested).stack({column: others[::-1]}).transpose(dim, column)
    spans = {name: coord.dims for name, coord in da.coords.items() if dim in coord.dims}
    rest = da.drop_vars(list(spans)).isel({dim: 0})
    frame = relabelled(np.broadcast_to(False, rest.shape), rest)
    matrix[column].attrs[_RECIPE] = _Recipe(da.dims, frame, spans, matrix.indexes[column])
    return matrix


def unmatricize(da: xr.DataArray) -> xr.DataArray:
    """Fold a matrix from :func:`matricize` back into an array.

    Parameters
    ----------
    da : DataArray
        The matrix. Its values and rows may have changed, but it must have all of its columns.

    Returns
    -------
    DataArray
        With the dims and labels in their first order.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality()
    >>> xsfa.unmatricize(xsfa.matricize(y, "age")).identical(y)
    True
    """
    check_array(da)
    if da.ndim != 2:
        raise InputError(f"unmatricize takes two dims, not {listing(da.dims)}. Select one matrix.")
    column = next((dim for dim in da.dims if _RECIPE in da[dim].attrs), None)
    if column is None:
        raise InputError(
            f"None of the dims {listing(da.dims)} comes from matricize, or its coordinate has lost "
            "its attrs. Keep that coordinate, or use .unstack()."
        )
    recipe: _Recipe = da[column].attrs[_RECIPE]
    if not da.indexes[column].equals(recipe.columns):
        positions = da.indexes[column].get_indexer(recipe.columns)
        if (positions < 0).any():
            raise InputError(
                f"The matrix has lost the columns {listing(recipe.columns[positions < 0], 3)} of "
                f"dim {column!r}. Keep them all, or use .unstack({column!r})."
            )
        da = da.isel({column: positions})

    # Rows under a new name, such as factors, stand where the old ones stood.
    sizes = dict(reversed(list(recipe.frame.sizes.items())))
    rows = [dim for dim in da.dims if dim != column]
    order = [new for old in recipe.dims for new in ([old] if old in sizes else rows)]
    folded = da.variable.unstack({column: sizes}).transpose(*order)
    array = xr.DataArray(folded, recipe.frame.coords)
    array = array.assign_coords(da.drop_vars([n for n in da.coords if column in da[n].dims]).coords)
    for name, dims in recipe.spans.items():
        if name in da.coords and column in da[name].dims:
            spread = da[name].variable.unstack({column: sizes})
            first = {dim: 0 for dim in sizes if dim not in dims}
            array.coords[name] = spread.isel(first).transpose(*dims)
    array.name, array.attrs = da.name, dict(da.attrs)
    return array
