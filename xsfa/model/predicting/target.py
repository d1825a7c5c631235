"""Predictions for the fitted array or a new one, with their labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.covariance.explained import has_factors
from xsfa.core.linalg.tensor import Region
from xsfa.core.prediction.predictive import Averaged, PlugIn
from xsfa.core.runtime.blocks import is_chunked, map_blocks
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data, unwrapped
from xsfa.model.boundary.outlet import INTERVAL, Outlet
from xsfa.model.layout import Layout, relabelled
from xsfa.model.predicting.new_array import arranged, layout_of, resized
from xsfa.model.record import Record
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.placement import check_loadable, check_slabs
from xsfa.model.spec.problem import centred_values
from xsfa.model.spec.refusals import check_finite, explained


class Target:
    """An array laid out as the model needs it. Outputs go back to the array's own labels."""

    def __init__(self, record: Record, data: Data | None = None) -> None:
        self._record, self.outlet, self.layout = record, record.outlet, record.layout
        self.picks: dict[Hashable, np.ndarray] = {}
        if data is None:
            array = record.scale.inward(record.data)
        else:
            plain, form = unwrapped(data, record.form)
            array, self.picks = arranged(plain, record)
            self.layout = layout_of(array, record)
            array = record.scale.masked(array)
            scale = record.scale.allowing(array)
            self.outlet, array = Outlet(scale.masked(plain), scale, form), scale.inward(array)
        self.values = centred_values(array, self.layout, record.mean)
        own = data is None or self._is_fitted_array()
        self._may_have_gaps = record.has_gaps or not own
        self._model = record.model if own else resized(record.model, self.layout.shape)
        if not own:
            self.values = map_blocks(_finite, self.values, self.layout)
        self._prepare(array, own)

    def _prepare(self, array: xr.DataArray, own: bool) -> None:
        record, model = self._record, self._model
        self.predictor = PlugIn(model, record.seed)
        if record.sampling is not None:
            check_loadable(array, "A prediction under method='bayes'", "Fit with method='ml'")
            self.predictor = Averaged(model, record.seed, record.sampling.draws, own)
        if record.calibration is not None:
            check_loadable(array, "A calibrated prediction", "Fit with calibrate=False")
            self.predictor = record.calibration.applied_to(self.predictor)
        if self._may_have_gaps:
            check_slabs(self.layout, model.covariance)

    def impute(self) -> Any:
        """Return the array with its gaps filled."""
        return self.outlet.values(self.uncentred(self.completed()), keep=True)

    def completed(self) -> Any:
        """Return the values with their gaps filled."""
        with explained(self.layout):
            return self.predictor.completed(self.values) if self._may_have_gaps else self.values

    def component(self, number: int) -> Any:
        """Return one component's expected part of the residuals."""
        residuals = self._model.residuals(self.completed())
        return (
            residuals - self._model.signal(residuals) if number else self._model.signal(residuals)
        )

    def whitened(self) -> Any:
        """Return the residuals without their covariance, and NaN in the gaps."""
        whitened = self._model.whitened(self._model.residuals(self.completed()))
        return (
            np.where(np.isnan(self.values), np.nan, whitened) if self._may_have_gaps else whitened
        )

    def observable(self, level: float) -> xr.Dataset:
        """Return predictions of what the array holds."""
        return self.predict(level, signal=False)

    def predict(self, level: float, signal: bool) -> xr.Dataset:
        """Return estimates with their intervals."""
        if signal and len(self._model.covariance.components) == 1:
            if not any(map(has_factors, self._model.modes)):
                raise InputError(
                    "signal=True asks for what the factors explain, or for the data less their "
                    "noise, and this fit has neither. Give some dim a number of factors in ranks, "
                    "or fit with noise=True."
                )
            check_slabs(self.layout, self._model.covariance)
        if signal or self._may_have_gaps:
            with explained(self.layout):
                intervals = self.predictor.intervals(self.values, level, signal)
        else:
            intervals = [self.values, np.zeros_like(self.values), self.values, self.values]
        arrays = {
            name: self._labelled(values) if name == "sd" else self.uncentred(values)
            for name, values in zip(INTERVAL, intervals, strict=True)
        }
        return self.outlet.intervals(arrays, level, keep=not signal)

    def imputations(self, count: int, seed: int) -> Any:
        """Return completed arrays along ``draw``."""
        self._check_room(count)
        if self._may_have_gaps:
            with explained(self.layout):
                draws = self.predictor.imputations(self.values, count, seed)
        else:
            draws = np.broadcast_to(self.values, (count, *self.values.shape))
        return self.outlet.values(self.uncentred(draws, "draw"), keep=True)

    def simulations(self, count: int, seed: int) -> Any:
        """Return new arrays along ``draw``."""
        self._check_room(count)
        draws = self.predictor.simulations(self.values, count, seed)
        return self.outlet.values(self.uncentred(draws, "draw"))

    def uncentred(self, values: Any, leading: str | None = None) -> xr.DataArray:
        """Label values on the model's scale, with any known mean put back."""
        if (offset := self._record.mean.offset) is not None:
            values = values + self.layout.values(offset if is_chunked(values) else offset.compute())
        return self._labelled(values, leading)

    def _labelled(self, values: Any, leading: str | None = None) -> xr.DataArray:
        labelled, data = self.layout.labelled(values, leading), self.outlet.data
        if data is self._record.data:
            return labelled
        variable = labelled.variable.isel(self.picks).transpose(*data.dims)
        if data.chunks is not None:
            variable = variable.chunk(dict(data.chunksizes))
        return relabelled(variable.data, data)

    def _check_room(self, count: int) -> None:
        if not is_chunked(self.values):
            what = f"{count:,} arrays of {self.values.size:,} cells"
            remedy = "Ask for fewer at a time, with different seeds."
            require_room(2 * count * self.values.size, what, remedy)

    def _is_fitted_array(self) -> bool:
        new, fitted = self.outlet.data, self._record.data
        if self.values.shape != self._record.layout.shape:
            return False
        same_layout = new.dims == fitted.dims and not self.picks
        if new.chunks and fitted.chunks and same_layout and new.data.name == fitted.data.name:
            return True
        # Only a sampler's stored draws are worth reading a dask array for.
        if self._record.sampling is None and (new.chunks or fitted.chunks):
            return False
        return np.array_equal(
            np.asarray(self.values), np.asarray(self._record.values), equal_nan=True
        )


def _finite(block: np.ndarray, region: Region, layout: Layout) -> np.ndarray:
    if np.isinf(block).any():
        found = np.argwhere(np.isinf(block))
        check_finite(len(found), tuple(found[0] + [part.start for part in region]), layout)
    return block
