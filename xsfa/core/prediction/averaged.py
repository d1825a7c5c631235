"""Predictions that average over a sampler's draws of the parameters."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.base import Posterior, Quantity
from xsfa.core.conditioning.blending import Tile, TileFunction
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.gaps.conditional import WITHIN_NOISE, Conditional
from xsfa.core.conditioning.observations import Cells
from xsfa.core.learning.sampler.draws import Draws
from xsfa.core.mean.coefficients import Report
from xsfa.core.model import Model
from xsfa.core.prediction.slabs import SlabPredictor
from xsfa.core.runtime.threads import single_threaded

_ENOUGH_FOR_QUANTILES = 400
_MODELS = 100
_DRAWS_PER_MODEL = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedPredictor(SlabPredictor):
    """With `own`, the values are those that were sampled, so that their gaps have stored draws."""

    chains: Draws
    own: bool

    def standard_errors(self, cells: Cells, has_gaps: bool, report: Report) -> np.ndarray:
        return report.estimates(self.chains.coefficients).std((0, 1))

    @property
    def uncut_axes(self) -> Collection[int]:
        return range(len(self.model.covariance.shape))

    def _map(self, function: TileFunction, cells: Cells, leading: int, seed: int) -> Any:
        with single_threaded():
            return super()._map(function, cells, leading, seed)

    def _condition(self, tile: Tile, mean_only: bool = False) -> Any:
        return AveragedPosterior(self.model, self.chains, tile.cells, self.own, self.seed)

    def _bounds(
        self, given: Any, quantity: Quantity, level: float, estimate: np.ndarray, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super()._bounds(given, quantity, level, estimate, reach)
        if quantity == "data" and len(given.sample) >= _ENOUGH_FOR_QUANTILES:
            gaps = np.isnan(given.cells.values)
            lower[gaps], upper[gaps] = np.quantile(
                given.sample, [(1 - level) / 2, (1 + level) / 2], 0
            )
        return np.minimum(lower, estimate), np.maximum(upper, estimate)

    def _simulations(self, count: int, tile: Tile) -> np.ndarray:
        models = self.chains.models(self.model, _shuffled(self.chains, count, tile.rng))
        return np.stack([m.mean(None) + m.covariance.draw(1, tile.rng)[0] for m in models])


class AveragedPosterior(Posterior[Quantity]):
    """A mixture of the posteriors under each draw of the parameters."""

    def __init__(self, model: Model, chains: Draws, cells: Cells, own: bool, seed: int) -> None:
        self._model, self._chains, self.cells, self._own, self._seed = (
            model,
            chains,
            cells,
            own,
            seed,
        )
        self._gaps, self._found = np.isnan(cells.values), dict[Quantity, np.ndarray]()

    def part(self, quantity: Quantity) -> Quantity:
        return quantity

    def estimate(self, part: Quantity) -> np.ndarray:
        return self._moments(part)[0]

    def variances(
        self, part: Quantity, wanted: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._moments(part)[1, wanted]

    def deviations(
        self, part: Quantity, count: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        positions = _shuffled(self._chains, count, rng)
        if part == "data":
            yield from ((x - self.estimate(part))[None] for x in self._completed(positions, rng))
            return
        for given in self._posteriors(positions, rng):
            shift = given.estimate(signal := given.part(part)) - self.estimate(part)
            yield shift + next(given.deviations(signal, 1, rng))

    @cached_property
    def sample(self) -> np.ndarray:
        """Rows of draws of the gaps."""
        if self._own:
            return self._chains.missing.reshape(self._chains.count, self._chains.missing.shape[2])
        rng, rows = np.random.default_rng(self._seed), []
        for model in self._chains.models(self._model, self._chains.spaced(_MODELS)):
            centre, deviations = self._gap_draws(model, _DRAWS_PER_MODEL, rng)
            rows += [centre + deviations, centre - deviations]  # so that their mean is exact
        return np.vstack(rows)

    def _moments(self, part: Quantity) -> np.ndarray:
        if part not in self._found:
            self._found[part] = self._of_data() if part == "data" else self._of_signal(part)
        return self._found[part]

    def _of_data(self) -> np.ndarray:
        moments = np.stack([self.cells.values, np.zeros(self._gaps.shape)])
        if self._own:
            moments[:, self._gaps] = self._chains.missing_mean, self._chains.missing_sd**2
        else:
            moments[:, self._gaps] = self.sample.mean(0), self.sample.var(0)
        return moments

    def _of_signal(self, part: Quantity) -> np.ndarray:
        positions = self._chains.spaced(_MODELS * (4 if self._own else 1))
        rng, every = np.random.default_rng(self._seed), np.ones(self._gaps.shape, bool)
        centre, sums = self._model.mean(None), np.zeros((2, *every.shape))
        for given in self._posteriors(positions, rng):
            shift = given.estimate(signal := given.part(part)) - centre
            sums += shift, shift**2 + given.variances(signal, every, 0, rng).reshape(every.shape)
        shift, squares = sums / len(positions)
        return np.stack([centre + shift, squares - shift**2])

    def _completed(self, positions: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the values with a draw of their gaps, at each position of the chains."""
        for number, position in enumerate(positions):
            values = self.cells.values.copy()
            # Past the stored draws, each model gives fresh ones rather than the same again.
            if self._own and number < self._chains.count:
                values[self._gaps] = self.sample[position]
            elif self._gaps.any():
                (model,) = self._chains.models(self._model, position[None])
                values[self._gaps] = np.add(*self._gap_draws(model, 1, rng))[0]
            yield values

    def _posteriors(
        self, positions: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Posterior[Any]]:
        models = self._chains.models(self._model, positions)
        for model, values in zip(models, self._completed(positions, rng), strict=True):
            yield condition(model.covariance, Cells(values), model.mean(None), in_eigenbasis=True)

    def _gap_draws(
        self, model: Model, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaps' mean under one model, and rows of draws about it."""
        given = Conditional.of(model.covariance, self._gaps, limits.POSTERIOR_EFFORT)
        mean = model.mean(None)
        centre = (mean + given.completed(self.cells.values - mean, WITHIN_NOISE))[self._gaps]
        return centre, np.vstack(list(given.deviations(count, rng)))


def _shuffled(chains: Draws, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.resize(rng.permutation(chains.count), count)
