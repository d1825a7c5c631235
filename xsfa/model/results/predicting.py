"""Predictions for the fitted array or a new one, with their labels."""

from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.linalg.tensor import Region
from xsfa.core.predict.predictive import Averaged, PlugIn
from xsfa.core.runtime.blocks import is_chunked, map_blocks
from xsfa.errors import InputError
from xsfa.model.results.new_array import arranged, resized
from xsfa.model.results.record import Record
from xsfa.model.spec.layout import Layout, relabelled
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.placement import check_loadable, check_slabs
from xsfa.model.spec.problem import centred_values
from xsfa.model.spec.refusals import check_finite, explained

_INTERVAL = ("estimate", "sd", "lower", "upper")


class Target:
    """An array laid out as the model needs it. Outputs go back to the array's own labels."""

    def __init__(self, record: Record, data: xr.DataArray | None = None) -> None:
        self._record = record
        self._data = record.data if data is None else data
        array, self._picks = (record.data, {}) if data is None else arranged(data, record)
        self.layout = Layout(array, record.ranks)
        self.values = centred_values(array, self.layout, record.mean)
        own = data is None or self._is_fitted_array()
        self._may_have_gaps = record.has_gaps or not own
        model = record.model if own else resized(record.model, self.layout.shape)
        if not own:
            self.values = map_blocks(_finite, self.values, self.layout)
        self.predictor = PlugIn(model, record.seed)
        if record.sampling is not None:
            check_loadable(array, "A prediction under method='bayes'", "Fit with method='ml'")
            self.predictor = Averaged(model, record.seed, record.sampling.draws, own)
        if record.calibration is not None:
            check_loadable(array, "A calibrated prediction", "Fit with calibrate=False")
            self.predictor = record.calibration.applied_to(self.predictor)
        if self._may_have_gaps:
            check_slabs(self.layout, model.covariance)

    def impute(self) -> xr.DataArray:
        """Return the array with its gaps filled."""
        return self._filled(self.completed())

    def completed(self) -> Any:
        """Return the values with their gaps filled."""
        with explained(self.layout):
            return self.predictor.completed(self.values) if self._may_have_gaps else self.values

    def predict(self, level: float, signal: bool) -> xr.Dataset:
        """Return estimates with their intervals."""
        if taken := [name for name in _INTERVAL if name in {*self._data.coords, *self._data.dims}]:
            raise InputError(
                f"A prediction holds the variables {listing(_INTERVAL)}, and the array has a dim "
                f"or coordinate named {listing(taken)}. Rename it."
            )
        if signal or self._may_have_gaps:
            with explained(self.layout):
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
            with explained(self.layout):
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
            remedy = "Ask for fewer at a time, with different seeds."
            require_room(2 * count * self.values.size, what, remedy)

    def _is_fitted_array(self) -> bool:
        new, fitted = self._data, self._record.data
        same_layout = new.dims == fitted.dims and not self._picks
        if new.chunks and fitted.chunks and same_layout and new.data.name == fitted.data.name:
            return True
        # Only a sampler's stored draws are worth reading a dask array for.
        if self._record.sampling is None and (new.chunks or fitted.chunks):
            return False
        return self.values.shape == self._record.layout.shape and np.array_equal(
            np.asarray(self.values), np.asarray(self._record.values), equal_nan=True
        )


def _finite(block: np.ndarray, region: Region, layout: Layout) -> np.ndarray:
    if np.isinf(block).any():
        found = np.argwhere(np.isinf(block))
        check_finite(len(found), tuple(found[0] + [part.start for part in region]), layout)
    return block
