"""Predictions from a fitted model: given its point estimate, or averaged over its posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from xsfa.core import limits
from xsfa.core.conditioning.gaps.conditional import WITHIN_NOISE, Conditional
from xsfa.core.learning.sampler.draws import Draws
from xsfa.core.linalg.tensor import Region
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import map_blocks, whole_along
from xsfa.core.runtime.threads import single_threaded

_ENOUGH_FOR_QUANTILES = 400
_MODELS = 100
_DRAWS_PER_MODEL = 6


@dataclass(frozen=True, eq=False)
class PlugIn:
    """Predictions that take the estimates as known. All are lazy for dask input."""

    model: Model
    seed: int

    def completed(self, values: Any) -> Any:
        """Return the values with each gap at its estimate."""
        return self.model.completed(values)

    def intervals(self, values: Any, level: float, signal: bool = False) -> Any:
        """Return the estimate, standard deviation and two bounds, along a new first axis."""
        return _with_bounds(self.model.moments(values, self.seed, signal), level)

    def imputations(self, values: Any, count: int, seed: int) -> Any:
        """Return completed arrays along a new first axis."""
        return self.model.imputations(values, count, seed)

    def simulations(self, like: Any, count: int, seed: int) -> Any:
        """Return new arrays along a new first axis."""
        return self.model.simulations(like, count, seed)


@dataclass(frozen=True, eq=False)
class Averaged(PlugIn):
    """Predictions over the posterior. With `own`, the values are those that were sampled."""

    draws: Draws
    own: bool

    def completed(self, values: Any) -> Any:
        return self.intervals(values, 0.5)[0]

    def intervals(self, values: Any, level: float, signal: bool = False) -> Any:
        function = Averaged._signal_intervals if signal else Averaged._intervals
        return self._whole(function, values, 4, level)

    def imputations(self, values: Any, count: int, seed: int) -> Any:
        return self._whole(Averaged._imputations, values, count, count, seed)

    def simulations(self, like: Any, count: int, seed: int) -> Any:
        return self._whole(Averaged._simulations, like, count, count, seed)

    def _whole(self, function: Any, values: Any, leading: int, *arguments: Any) -> Any:
        whole = whole_along(values, range(values.ndim))
        return map_blocks(_call, whole, function, self, *arguments, leading=leading)

    def _intervals(self, values: np.ndarray, level: float) -> np.ndarray:
        mask = np.isnan(values)
        intervals = np.stack([values, np.zeros_like(values), values, values])
        if not mask.any():
            return intervals
        if self.own:
            sample = self._stored
            mean, sd = self.draws.missing_mean, self.draws.missing_sd
        else:
            sample = self._fresh_sample(values)
            mean, sd = sample.mean(0), sample.std(0)
        intervals[:, mask] = _with_bounds(np.stack([mean, sd]), level)
        if len(sample) >= _ENOUGH_FOR_QUANTILES:
            lower, upper = np.quantile(sample, [(1 - level) / 2, (1 + level) / 2], axis=0)
            intervals[2:, mask] = np.minimum(lower, mean), np.maximum(upper, mean)
        return intervals

    def _signal_intervals(self, values: np.ndarray, level: float) -> np.ndarray:
        positions = self.draws.spaced(_MODELS * (4 if self.own else 1))
        rng, mask = np.random.default_rng(self.seed), np.isnan(values)
        centre, sums = self.model.mean(values), np.zeros((2, *values.shape))
        for position, model in zip(
            positions, self.draws.models(self.model, positions), strict=True
        ):
            completed = values.copy()
            completed[mask] = (
                self._stored[position] if self.own else _draw(model, values, 1, rng)[0]
            )
            mean, sd = model.moments(completed, self.seed, signal=True)
            sums += mean - centre, (mean - centre) ** 2 + sd**2
        shift, squares = sums / len(positions)
        return _with_bounds(np.stack([centre + shift, np.sqrt(squares - shift**2)]), level)

    def _imputations(self, values: np.ndarray, count: int, seed: int) -> np.ndarray:
        arrays, mask = np.repeat(values[None], count, 0), np.isnan(values)
        rng = np.random.default_rng(seed)
        positions = self._random_positions(count, rng)
        # Past the stored draws, each model gives fresh ones rather than the same again.
        reused = min(count, self.draws.count) if self.own else 0
        if reused:
            arrays[:reused, mask] = self._stored[positions[:reused]]
        if mask.any():
            models = self.draws.models(self.model, positions[reused:])
            for array, model in zip(arrays[reused:], models, strict=True):
                array[mask] = _draw(model, values, 1, rng)[0]
        return arrays

    def _simulations(self, like: np.ndarray, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        models = self.draws.models(self.model, self._random_positions(count, rng))
        return np.stack([model.mean(like) + model.covariance.draw(1, rng)[0] for model in models])

    @property
    def _stored(self) -> np.ndarray:
        return self.draws.missing.reshape(self.draws.count, self.draws.missing.shape[2])

    def _fresh_sample(self, values: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        models = self.draws.models(self.model, self.draws.spaced(_MODELS))
        return np.vstack([_draw(model, values, _DRAWS_PER_MODEL, rng, True) for model in models])

    def _random_positions(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.resize(rng.permutation(self.draws.count), count)


def _call(block: np.ndarray, region: Region, function: Any, *arguments: Any) -> np.ndarray:
    with single_threaded():
        return function(arguments[0], block, *arguments[1:])


def _draw(
    model: Model, values: np.ndarray, count: int, rng: np.random.Generator, mirrored: bool = False
) -> np.ndarray:
    """Draw the gaps under one model. Mirrored draws come twice, so that their mean is exact."""
    if not (mask := np.isnan(values)).any():
        return np.empty((count, 0))
    conditional = Conditional.of(model.covariance, mask, limits.POSTERIOR_EFFORT)
    mean = model.mean(values)
    centre = (mean + conditional.completed(values - mean, WITHIN_NOISE))[mask]
    deviations = np.vstack(list(conditional.deviations(count, rng)))
    return centre + (np.vstack([deviations, -deviations]) if mirrored else deviations)


def _with_bounds(moments: Any, level: float) -> Any:
    estimate, sd = moments[0], moments[1]
    reach = ndtri((1 + level) / 2) * sd
    return np.stack([estimate, sd, estimate - reach, estimate + reach])
