"""Predictions from a fit whose covariance was learned by its gradient, with their labels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.conditioning.posterior import Posterior
from xsfa.core.conditioning.tiling import taken
from xsfa.core.learning.search.mean import coefficient_deviations, plain_mean
from xsfa.core.linalg.tensor import Region
from xsfa.core.prediction.predictor import Quantity, SumPredictor
from xsfa.core.runtime.blocks import block_generator, map_blocks
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.outlet import INTERVAL
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.spec.refusals import explained

_SIMULATIONS = 100  # for the standard errors of a mean by ordinary least squares


def target_of(record: Record, data: Data | None = None) -> Target:
    """Return the fitted array or a new one, ready for the fit's kind of prediction."""
    return (Target if record.summed is None else SumTarget)(record, data)


class SumTarget(Target):
    """With an exposure, predictions are of rates, and filled arrays hold counts."""

    def _prepare(self, array: xr.DataArray, own: bool) -> None:
        record, summed = self._record, self._record.summed
        assert summed is not None
        if not own:
            record.measurement.check(array, self.layout)
        self.cells = record.measurement.cells(array, self.layout, record.mean)
        self._is_counts = self.cells.exposure is not None
        if not self._is_counts:
            self.cells = self.cells._replace(values=self.values)
        doubts = summed.doubts if self.layout.shape == record.layout.shape else ()
        self.sums = SumPredictor(
            self._model, record.seed, summed.robust, doubts, record.calibration
        )

    def impute(self) -> Any:
        """Return the array with its gaps filled."""
        if not self._is_counts:
            return super().impute()
        return self.outlet.values(self._labelled(self._expected(self.completed())), keep=True)

    def completed(self) -> Any:
        """Return the values with their gaps filled, or every cell's log rate."""
        with explained(self.layout):
            return self.sums.estimates(self.cells, self._quantity(False))

    def shares(self) -> Any:
        """Return each component's expected part, along a first axis."""
        with explained(self.layout):
            return self.sums.shares(self.cells)

    def component(self, number: int) -> Any:
        """Return one component's expected part of the residuals."""
        return self.shares()[number]

    def whitened(self) -> Any:
        """Return each observed cell's standardised error, when all others predict it."""
        with explained(self.layout):
            return self.sums.errors(self.cells)

    def loglik(self) -> tuple[float, float]:
        """Return the observed cells' log density, and its standard error."""
        with explained(self.layout):
            return self.sums.loglik(self.cells)

    def predict(self, level: float, signal: bool) -> xr.Dataset:
        """Return estimates with their intervals."""
        with explained(self.layout):
            intervals = self.sums.intervals(self.cells, self._quantity(signal), level)
        arrays = {
            name: self._labelled(values) if name == "sd" else self.uncentred(values)
            for name, values in zip(INTERVAL, intervals, strict=True)
        }
        if self._is_counts:
            return self.outlet.for_rates().intervals(arrays, level)
        return self.outlet.intervals(arrays, level, keep=not signal)

    def observable(self, level: float) -> xr.Dataset:
        """Return predictions of what the array holds: counts, and not their rates."""
        predicted = self.predict(level, signal=False)
        if not self._is_counts:
            return predicted
        exposure = self._labelled(self._record.measurement.values("exposure", self.layout))
        return with_poisson_noise(predicted, exposure, level)

    def imputations(self, count: int, seed: int) -> Any:
        """Return completed arrays along ``draw``."""
        self._check_room(count)
        with explained(self.layout):
            draws = self.sums.draws(self.cells, self._quantity(False), count, seed)
        return self.outlet.values(self._as_observed(draws, seed), keep=True)

    def simulations(self, count: int, seed: int) -> Any:
        """Return new arrays along ``draw``."""
        self._check_room(count)
        return self.outlet.values(
            self._as_observed(self.sums.simulations(self.cells, count, seed), seed)
        )

    def coefficient_deviations(self) -> np.ndarray:
        """Return rows whose outer products add up to the covariance of the mean's coefficients."""
        model, summed = self._model, self._record.summed
        assert summed is not None
        if summed.is_generalised or not model.design.size:
            labels = [np.arange(size) for size in self.layout.shape]
            given = Posterior.of(model, labels, self.cells.mapped(np.asarray), summed.robust)
            pick = partial(taken, labels=given.inner)
            return coefficient_deviations(model.design, given.solver, pick)
        rows, gaps = [], np.isnan(self.cells.values)
        for seed in range(_SIMULATIONS):
            values = self.sums.simulations(self.cells, 1, seed)[0]
            if self._is_counts:
                values = map_blocks(_poisson, np.exp(values) * self.cells.exposure, seed)
            cells = self.cells._replace(values=np.where(gaps, np.nan, values))
            rows.append(plain_mean(cells, model.design))
        return (rows - np.mean(rows, 0)) / np.sqrt(_SIMULATIONS - 1)

    def _quantity(self, signal: bool) -> Quantity:
        assert self._record.summed is not None
        if signal and self._record.summed.has_noise:
            return "denoised"
        if self._is_counts or (signal and self.cells.variance is not None):
            return "latent"
        components = self._model.covariance.components
        if signal and not any(all(m.own_variances.any() for m in c.modes) for c in components):
            raise InputError(
                "signal=True asks for the data less their noise, and this fit has none. Fit with "
                "noise=True, or see decompose()."
            )
        return "shared" if signal else "data"

    def _expected(self, log_rates: Any) -> Any:
        exposure = self._record.measurement.values("exposure", self.layout)
        return np.exp(log_rates) * np.where(exposure > 0, self.cells.exposure, exposure)

    def _as_observed(self, draws: Any, seed: int) -> xr.DataArray:
        if not self._is_counts:
            return self.uncentred(draws, "draw")
        return self._labelled(map_blocks(_poisson, self._expected(draws), seed), "draw")


def with_poisson_noise(rates: xr.Dataset, exposure: xr.DataArray, level: float) -> xr.Dataset:
    """Turn predicted rates into counts, whose bounds are those of a negative binomial."""
    from scipy.stats import nbinom  # slow to import

    expected = rates["estimate"] * exposure
    size = (rates["estimate"] / rates["sd"].clip(min=1e-6 * rates["estimate"])) ** 2
    lower, upper = (
        xr.apply_ufunc(
            partial(nbinom.ppf, share),
            size.astype(float),
            (size / (size + expected)).astype(float),
            dask="parallelized",
            output_dtypes=[float],
        )
        for share in ((1 - level) / 2, (1 + level) / 2)
    )
    sd = np.sqrt(expected + expected**2 / size)
    return rates.assign(estimate=expected, sd=sd, lower=lower, upper=upper)


def _poisson(expected: np.ndarray, region: Region, seed: int) -> np.ndarray:
    counts = block_generator(seed + 1, region).poisson(np.nan_to_num(expected).clip(max=1e15))
    return np.where(np.isnan(expected), np.nan, counts)
