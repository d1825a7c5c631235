"""Predictions for the fitted array or a new one, with their labels."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.conditioning.base import Quantity
from xsfa.core.conditioning.observations import poisson_counts
from xsfa.core.linalg.tensor import Region
from xsfa.core.model import Model
from xsfa.core.prediction.averaged import AveragedPredictor
from xsfa.core.prediction.predictor import Predictor
from xsfa.core.prediction.slabs import SlabPredictor
from xsfa.core.prediction.tiles import TilePredictor
from xsfa.core.runtime.blocks import is_chunked, map_blocks
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data, unwrapped
from xsfa.model.boundary.outlet import INTERVAL, Outlet
from xsfa.model.layout import Layout, relabelled
from xsfa.model.predicting.counts import with_poisson_noise
from xsfa.model.predicting.new_array import arranged, layout_of, resized
from xsfa.model.record import Record
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.placement import check_loadable, check_slabs
from xsfa.model.spec.refusals import check_finite, explained


class Target:
    """An array laid out as the model needs it. Outputs go back to the array's own labels.

    With an exposure, predictions are of rates, and filled arrays hold counts.
    """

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
        self.cells = record.measurement.cells(array, self.layout, record.mean)
        self._is_counts = self.cells.exposure is not None
        own = data is None or self._is_fitted_array()
        self._has_gaps = record.has_gaps or not own
        if not own:
            record.measurement.check(array, self.layout)
            values = map_blocks(_finite, self.cells.values, self.layout)
            self.cells = self.cells._replace(values=values)
        model = record.model if own else resized(record.model, self.layout.shape)
        self._predictor = _predictor(record, model, array, own)

    def impute(self) -> Any:
        """Return the array with its gaps filled."""
        with self._asking(signal=False) as quantity:
            values = self.cells.values
            if not self._is_known(quantity):
                values = self._predictor.estimates(self.cells, quantity)
        if self._is_counts:
            return self.outlet.values(self._labelled(self._expected(values)), keep=True)
        return self.outlet.values(self.uncentred(values), keep=True)

    def predict(self, level: float, signal: bool) -> xr.Dataset:
        """Return estimates with their intervals."""
        with self._asking(signal) as quantity:
            if self._is_known(quantity):
                values = self.cells.values
                intervals = [values, np.zeros_like(values), values, values]
            else:
                intervals = self._predictor.intervals(self.cells, quantity, level)
        arrays = {
            name: self._labelled(values) if name == "sd" else self.uncentred(values)
            for name, values in zip(INTERVAL, intervals, strict=True)
        }
        return self._outlet_for(signal).intervals(arrays, level, keep=quantity == "data")

    def observable(self, level: float) -> xr.Dataset:
        """Return predictions of what the array holds: counts, and not their rates."""
        predicted = self.predict(level, signal=False)
        if not self._is_counts:
            return predicted
        exposure = self._labelled(self._record.measurement.values("exposure", self.layout))
        return with_poisson_noise(predicted, exposure, level)

    def imputations(self, count: int, seed: int, signal: bool) -> Any:
        """Return completed arrays, or draws of every cell's signal, along ``draw``."""
        self._check_room(count)
        with self._asking(signal) as quantity:
            if self._is_known(quantity):
                draws = np.broadcast_to(self.cells.values, (count, *self.layout.shape))
            else:
                draws = self._predictor.draws(self.cells, quantity, count, seed)
        if signal:
            return self._outlet_for(signal).values(self.uncentred(draws, "draw"))
        return self.outlet.values(self._as_observed(draws, seed), keep=True)

    def simulations(self, count: int, seed: int) -> Any:
        """Return new arrays along ``draw``."""
        self._check_room(count)
        draws = self._predictor.simulations(self.cells, count, seed)
        return self.outlet.values(self._as_observed(draws, seed))

    def shares(self) -> Any:
        """Return each component's expected part of the residuals, along a first axis."""
        with self._asking(signal=False):
            return self._predictor.shares(self.cells, self._has_gaps)

    def whitened(self) -> Any:
        """Return the residuals without their covariance, and NaN in the gaps."""
        with self._asking(signal=False):
            return self._predictor.errors(self.cells, self._has_gaps)

    def loglik(self) -> tuple[float, float]:
        """Return the observed cells' log density, and its standard error."""
        with explained(self.layout):
            return self._predictor.loglik(self.cells)

    def standard_errors(self) -> np.ndarray:
        """Return those of the mean's reported coefficients."""
        return self._predictor.standard_errors(self.cells, self._has_gaps, self._record.report)

    def uncentred(self, values: Any, leading: str | None = None) -> xr.DataArray:
        """Label values on the model's scale, with any known mean put back."""
        if (offset := self._record.mean.offset) is not None:
            values = values + self.layout.values(offset if is_chunked(values) else offset.compute())
        return self._labelled(values, leading)

    @contextmanager
    def _asking(self, signal: bool) -> Iterator[Quantity]:
        """Give the quantity that is meant, if it can be had, and put failures into words."""
        quantity: Quantity = "shared" if signal else "data"
        if signal and self._record.has_noise:
            quantity = "denoised"
        elif self._is_counts or (signal and self.cells.variance is not None):
            quantity = "latent"
        elif signal and not self._predictor.has_shared_part:
            raise InputError(
                "signal=True asks for what the factors explain, or for the data less their noise, "
                "and this fit has neither. Give some dim a number of factors in ranks, or fit with "
                "noise=True. For the parts of a sum, see decompose()."
            )
        if not self._is_known(quantity):
            check_slabs(self.layout, self._predictor.uncut_axes)
        with explained(self.layout):
            yield quantity

    def _is_known(self, quantity: Quantity) -> bool:
        return quantity == "data" and not self._has_gaps

    def _outlet_for(self, signal: bool) -> Outlet:
        if self._is_counts:
            return self.outlet.for_rates()
        return self.outlet.for_signal() if signal else self.outlet

    def _expected(self, log_rates: Any) -> Any:
        exposure = self._record.measurement.values("exposure", self.layout)
        return np.exp(log_rates) * np.where(exposure > 0, self.cells.exposure, exposure)

    def _as_observed(self, draws: Any, seed: int) -> xr.DataArray:
        if not self._is_counts:
            return self.uncentred(draws, "draw")
        return self._labelled(poisson_counts(self._expected(draws), seed), "draw")

    def _labelled(self, values: Any, leading: str | None = None) -> xr.DataArray:
        labelled, data = self.layout.labelled(values, leading), self.outlet.data
        if data is self._record.data:
            return labelled
        variable = labelled.variable.isel(self.picks).transpose(*data.dims)
        if data.chunks is not None:
            variable = variable.chunk(dict(data.chunksizes))
        return relabelled(variable.data, data)

    def _check_room(self, count: int) -> None:
        if not is_chunked(values := self.cells.values):
            what = f"{count:,} arrays of {values.size:,} cells"
            remedy = "Ask for fewer at a time, with different seeds."
            require_room(2 * count * values.size, what, remedy)

    def _is_fitted_array(self) -> bool:
        new, fitted = self.outlet.data, self._record.data
        if self.layout.shape != self._record.layout.shape:
            return False
        same_layout = new.dims == fitted.dims and not self.picks
        if new.chunks and fitted.chunks and same_layout and new.data.name == fitted.data.name:
            return True
        # Only a sampler's stored draws are worth reading a dask array for.
        if self._record.sampling is None and (new.chunks or fitted.chunks):
            return False
        two = self.cells.values, Target(self._record).cells.values
        return np.array_equal(np.asarray(two[0]), np.asarray(two[1]), equal_nan=True)


def _predictor(record: Record, model: Model, array: xr.DataArray, own: bool) -> Predictor:
    """Return the predictor that suits the way in which a fit was learned."""
    seed, calibration = record.seed, record.calibration
    if (summed := record.summed) is not None:
        effects = summed.effect_variances if model.design.shape == record.layout.shape else ()
        return TilePredictor(
            model, seed, calibration, effects, summed.robust, summed.is_generalised
        )
    if record.sampling is not None:
        check_loadable(array, "A prediction under method='bayes'", "Fit with method='ml'")
        own &= record.learned_from is None  # whose gaps the chains never drew
        return AveragedPredictor(model, seed, calibration, chains=record.sampling.draws, own=own)
    if calibration is not None:
        check_loadable(array, "A calibrated prediction", "Fit with calibrate=False")
    return SlabPredictor(model, seed, calibration)


def _finite(block: np.ndarray, region: Region, layout: Layout) -> np.ndarray:
    if np.isinf(block).any():
        found = np.argwhere(np.isinf(block))
        check_finite(len(found), tuple(found[0] + [part.start for part in region]), layout)
    return block
