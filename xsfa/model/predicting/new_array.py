"""Bringing a new array onto a fit's labels, and the fit's model to that array's shape."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.mean.basis import Basis, Block
from xsfa.core.model import Model
from xsfa.errors import InputError
from xsfa.model.layout import Layout, dims_of
from xsfa.model.record import Record


def arranged(data: xr.DataArray, record: Record) -> tuple[xr.DataArray, dict[Hashable, np.ndarray]]:
    """Return the array on the fit's labels, and by dim the positions that pick its own back out.

    Dims that only hold replicates keep their own labels.
    """
    fitted = record.data
    if set(data.dims) != set(fitted.dims):
        raise InputError(
            f"The new array has the dims {listing(data.dims)}, and the fit "
            f"{listing(fitted.dims)}. Give it the same ones, with .expand_dims() or .rename()."
        )
    tied = _tied_dims(record)
    variable = data.variable.transpose(*fitted.dims).astype(float)
    coords, picks = {}, {}
    for dim in fitted.dims:
        owner = fitted if dim in tied else data
        if dim in owner.indexes:
            coords[dim] = owner.indexes[dim].to_flat_index()
        if dim not in tied:
            continue
        positions = _positions(data, fitted, dim)
        if not np.array_equal(positions, np.arange(fitted.sizes[dim])):
            sources = np.full(fitted.sizes[dim], -1)
            sources[positions] = np.arange(len(positions))
            variable = variable.isel({dim: sources}).where(xr.Variable((dim,), sources >= 0))
            picks[dim] = positions
    return xr.DataArray(variable, coords=coords), picks


def layout_of(array: xr.DataArray, record: Record) -> Layout:
    """Return the layout of an arranged array, which leaves out what the model has no place for."""
    tied, groups = _tied_dims(record), record.layout.groups
    kept = {axis: labels for axis, labels in record.kept.items() if groups[axis][0] in tied}
    return Layout(array, record.ranks, kept)


def resized(model: Model, shape: tuple[int, ...]) -> Model:
    """Change the lengths of axes along which neither the mean nor the covariance varies."""
    changed = [axis for axis, size in enumerate(shape) if size != model.design.shape[axis]]

    def stretched(basis: Basis) -> Basis:
        if basis.axes[0] not in changed:
            return basis
        return replace(basis, values=np.repeat(basis.values[:1], shape[basis.axes[0]], 0))

    own, shared = (
        tuple(Block(tuple(map(stretched, block.bases))) for block in blocks)
        for blocks in (model.design.own, model.design.shared)
    )
    design = replace(model.design, shape=shape, own=own, shared=shared)
    covariance = model.covariance.mapped(
        lambda axis, mode: mode._with(length=shape[axis]) if axis in changed else mode
    )
    return Model(design, model.coefficients, covariance)


def _tied_dims(record: Record) -> set[Hashable]:
    modelled = {dim for key in record.ranks for dim in dims_of(key, record.data.dims)}
    return modelled | {*record.mean.dims}


def _positions(data: xr.DataArray, fitted: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return where each label of the new array stands in the fit."""
    if dim in data.indexes and dim in fitted.indexes:
        positions = fitted.indexes[dim].get_indexer(data.indexes[dim])
        if (positions < 0).any():
            raise InputError(
                f"The fit knows nothing of {listing(data.indexes[dim][positions < 0])} in dim "
                f"{dim!r}. Drop those labels from the new array, or fit again with them."
            )
        return positions
    if data.sizes[dim] != fitted.sizes[dim]:
        raise InputError(
            f"Dim {dim!r} has size {data.sizes[dim]} in the new array and {fitted.sizes[dim]} in "
            "the fit. Give both the same size, or labels to align by."
        )
    return np.arange(data.sizes[dim])
