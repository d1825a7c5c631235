"""Predictions for the fitted array or a new one, with their labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.basis import Basis, Block
from xsfa.core.blocks import is_chunked, map_blocks
from xsfa.core.model import Model
from xsfa.core.predictive import Averaged, PlugIn
from xsfa.core.structures import Spherical
from xsfa.core.tensor import Region
from xsfa.errors import InputError
from xsfa.model.layout import Layout, check_array, dims_of, relabelled
from xsfa.model.memory import require_room
from xsfa.model.placement import check_loadable, check_slabs
from xsfa.model.problem import centred_values
from xsfa.model.record import Record
from xsfa.model.refusals import check_finite

_INTERVAL = ("estimate", "sd", "lower", "upper")


class Target:
    """An array laid out as the model needs it. Outputs go back to the array's own labels."""

    def __init__(self, record: Record, data: xr.DataArray | None = None) -> None:
        self._record, self._picks = record, {}
        self._data = record.data if data is None else data
        arranged = record.data if data is None else self._arranged(data)
        self.layout = Layout(arranged, record.ranks)
        self.values = centred_values(arranged, self.layout, record.mean)
        own = data is None or self._is_fitted_array()
        self._may_have_gaps = record.has_gaps or not own
        model = record.model if own else _resized(record.model, self.layout.shape)
        if not own:
            self.values = map_blocks(_finite, self.values, self.layout)
        self.predictor = PlugIn(model, record.seed)
        if record.sampling is not None:
            check_loadable(arranged, "A prediction under method='bayes'", "Fit with method='ml'")
            self.predictor = Averaged(model, record.seed, record.sampling.draws, own)
        if record.calibration is not None:
            check_loadable(arranged, "A calibrated prediction", "Fit with calibrate=False")
            self.predictor = record.calibration.applied_to(self.predictor)
        if self._may_have_gaps:
            check_slabs(self.layout, model.covariance)

    def impute(self) -> xr.DataArray:
        """Return the array with its gaps filled."""
        return self._filled(self.completed())

    def completed(self) -> Any:
        """Return the values with their gaps filled."""
        return self.predictor.completed(self.values) if self._may_have_gaps else self.values

    def predict(self, level: float, signal: bool) -> xr.Dataset:
        """Return estimates with their intervals."""
        if taken := [name for name in _INTERVAL if name in {*self._data.coords, *self._data.dims}]:
            raise InputError(
                f"A prediction holds the variables {listing(_INTERVAL)}, and the array has a dim "
                f"or coordinate named {listing(taken)}. Rename it."
            )
        if signal or self._may_have_gaps:
            intervals = self.predictor.intervals(self.values, level, signal)
        else:
            intervals = [self.values, np.zeros_like(self.values), self.values, self.values]
        restore = self.uncentred if signal else self._filled
        variables = {
            name: self._labelled(values) if name == "sd" else restore(values)
            for name, values in zip(_INTERVAL, intervals, strict=True)
        }
        return xr.Dataset(variables, attrs={**variables["sd"].attrs, "level": level})

    def imputations(self, count: int, seed: int) -> xr.DataArray:
        """Return completed arrays along ``draw``."""
        self._check_room(count)
        if self._may_have_gaps:
            return self._filled(self.predictor.imputations(self.values, count, seed), "draw")
        return self._filled(np.broadcast_to(self.values, (count, *self.values.shape)), "draw")

    def simulations(self, count: int, seed: int) -> xr.DataArray:
        """Return new arrays along ``draw``."""
        self._check_room(count)
        return self.uncentred(self.predictor.simulations(self.values, count, seed), "draw")

    def uncentred(self, values: Any, leading: str | None = None) -> xr.DataArray:
        """Label values, with any known mean put back."""
        if (offset := self._record.mean.offset) is not None:
            values = values + self.layout.values(offset if is_chunked(values) else offset.compute())
        return self._labelled(values, leading)

    def _filled(self, values: Any, leading: str | None = None) -> xr.DataArray:
        # Taking a known mean off and putting it back would round the observed cells.
        filled, data = self.uncentred(values, leading), self._data.data
        return filled.copy(deep=False, data=np.where(np.isnan(data), filled.data, data))

    def _labelled(self, values: Any, leading: str | None = None) -> xr.DataArray:
        labelled = self.layout.labelled(values, leading)
        if self._data is self._record.data:
            return labelled
        variable = labelled.variable.isel(self._picks).transpose(*self._data.dims)
        if self._data.chunks is not None:
            variable = variable.chunk(dict(self._data.chunksizes))
        return relabelled(variable.data, self._data)

    def _check_room(self, count: int) -> None:
        if not is_chunked(self.values):
            what = f"{count:,} arrays of {self.values.size:,} cells"
            require_room(
                2 * count * self.values.size, what, "Ask for fewer at a time, with different seeds."
            )

    def _arranged(self, data: xr.DataArray) -> xr.DataArray:
        """Put a new array on the fit's labels, except along dims that only hold replicates."""
        check_array(data, "the new array", fewest_dims=1)
        fitted = self._record.data
        if set(data.dims) != set(fitted.dims):
            raise InputError(
                f"The new array has the dims {listing(data.dims)}, and the fit {listing(fitted.dims)}. "
                "Give it the same ones, with .expand_dims() or .rename()."
            )
        tied = {dim for key in self._record.ranks for dim in dims_of(key, fitted.dims)}
        variable = data.variable.transpose(*fitted.dims).astype(float)
        coords = {}
        for dim in fitted.dims:
            if dim in tied or dim in self._record.mean.dims:
                self._picks[dim] = picks = _positions(data, fitted, dim)
                sources = np.full(fitted.sizes[dim], -1)
                sources[picks] = np.arange(len(picks))
                if (sources == np.arange(len(sources))).all():
                    del self._picks[dim]
                else:
                    variable = variable.isel({dim: sources}).where(xr.Variable(dim, sources >= 0))
            owner = fitted if dim in tied or dim in self._record.mean.dims else data
            if dim in owner.indexes:
                coords[dim] = owner.indexes[dim].to_flat_index()
        return xr.DataArray(variable, coords=coords)

    def _is_fitted_array(self) -> bool:
        if self._data.chunks is not None or self._record.data.chunks is not None:
            return (
                getattr(self._data.data, "name", 0) == getattr(self._record.data.data, "name", 1)
                and not self._picks
                and self._data.dims == self._record.data.dims
            )
        return np.array_equal(self.values, self._record.values, equal_nan=True)


def _positions(data: xr.DataArray, fitted: xr.DataArray, dim: Any) -> np.ndarray:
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


def _finite(block: np.ndarray, region: Region, layout: Layout) -> np.ndarray:
    if np.isinf(block).any():
        found = np.argwhere(np.isinf(block))
        check_finite(len(found), tuple(found[0] + [part.start for part in region]), layout)
    return block


def _resized(model: Model, shape: tuple[int, ...]) -> Model:
    """Change the lengths of axes along which neither the mean nor the covariance varies."""
    changed = [axis for axis, size in enumerate(shape) if size != model.design.shape[axis]]

    def stretched(block: Block) -> Block:
        return Block(
            tuple(
                Basis(b.axes, np.repeat(b.values[:1], shape[b.axes[0]], 0))
                if b.axes[0] in changed
                else b
                for b in block.bases
            )
        )

    design = model.design
    design = replace(
        design,
        shape=shape,
        own=tuple(map(stretched, design.own)),
        shared=tuple(map(stretched, design.shared)),
    )
    terms = [
        [
            replace(m, length=n) if isinstance(m, Spherical) else m
            for m, n in zip(term, shape, strict=True)
        ]
        for term in model.covariance.terms
    ]
    return Model(design, model.coefficients, model.covariance.with_terms(terms))
