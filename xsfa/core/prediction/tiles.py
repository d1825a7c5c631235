"""Predictions from any sum, in tiles that overlap along ordered axes."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.calibration.calibration import Spreads
from xsfa.core.calibration.held_out import spreads
from xsfa.core.conditioning.base import Quantity
from xsfa.core.conditioning.blending import Tile, TileFunction, map_tiles
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.observations import Cells, poisson_counts
from xsfa.core.conditioning.posterior import SumPosterior
from xsfa.core.conditioning.prior import prior_draws
from xsfa.core.conditioning.tiling import tiling
from xsfa.core.covariance import Covariance, Sum
from xsfa.core.covariance.shared import shared_part
from xsfa.core.mean.coefficients import Report
from xsfa.core.mean.plain import plain_mean
from xsfa.core.prediction.predictor import KNOWN_NOISE, LEFT_OUT, PRIOR, Predictor, noise_in
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.windows import Cuts

_LENGTH = 360
_TASK_CELLS = 2**24  # in the draws that one dask task holds
_SIMULATIONS = 100  # for the standard errors of a mean by ordinary least squares


@dataclass(frozen=True, eq=False)
class TilePredictor(Predictor):
    """With `robust`, outliers count as gaps. `is_generalised` says how the mean was estimated."""

    robust: bool = False
    is_generalised: bool = True

    def draws(self, cells: Cells, quantity: Quantity, count: int, seed: int) -> Any:
        covariance = self.model.covariance
        if all(len(self.cuts[axis]) == 1 for axis in covariance.coupled_axes):
            return super().draws(cells, quantity, count, seed)
        if quantity == "shared":
            covariance = shared_part(covariance)
        elif quantity == "denoised":
            covariance = Sum(covariance.components[:-1])
        return self._from_prior(partial(self._draws, quantity), covariance, cells, count, seed)

    def simulations(self, cells: Cells, count: int, seed: int) -> Any:
        return self._from_prior(self._simulations, self.model.covariance, cells, count, seed)

    def shares(self, cells: Cells, has_gaps: bool) -> Any:
        count = len(self.model.covariance.components)
        return self._map(lambda tile: self._condition(tile).shares(), cells, count, self.seed)

    def errors(self, cells: Cells, has_gaps: bool) -> Any:
        trusting = replace(self, robust=False)  # an outlier's error is the one to be seen
        return self._map(lambda tile: trusting._condition(tile).errors[None], cells, 1, self.seed)[
            0
        ]

    def loglik(self, cells: Cells) -> tuple[float, float]:
        # Tiles count as independent.
        cuts = [Cuts(cut.order, cut.edges, 0) for cut in self.cuts]
        totals = map_tiles(self._loglik, cells, cuts, 2, self.seed).reshape(2, -1).sum(1)
        loglik, variance = np.asarray(totals)
        return float(loglik), float(np.sqrt(variance))

    def standard_errors(self, cells: Cells, has_gaps: bool, report: Report) -> np.ndarray:
        design = self.model.design
        if self.is_generalised or not design.size:
            cells, mean = cells.mapped(np.asarray), design.expand(self.model.coefficients)
            given = condition(self.model.covariance, cells, mean, robust=self.robust)
            return np.linalg.norm(
                report.estimates(
                    given.regression(design, list(map(np.arange, design.shape))).deviations()
                ),
                axis=0,
            )
        refits, gaps = [], np.isnan(cells.values)
        for seed in range(_SIMULATIONS):
            values = self.simulations(cells, 1, seed)[0]
            if cells.exposure is not None:
                values = poisson_counts(np.exp(values) * cells.exposure, seed)
            refits.append(plain_mean(np.where(gaps, np.nan, values), design, cells.exposure))
        return report.estimates(np.array(refits)).std(0, ddof=1)

    @property
    def has_shared_part(self) -> bool:
        components = self.model.covariance.components
        return any(all(mode.own_variances.any() for mode in c.modes) for c in components)

    @property
    def uncut_axes(self) -> Collection[int]:
        return ()

    @cached_property
    def cuts(self) -> list[Cuts]:
        """The tiles."""
        return tiling(self.model.covariance, _LENGTH, limits.TILE_CELLS, limits.WHOLE_CELLS)

    def _map(self, function: TileFunction, cells: Cells, leading: int, seed: int) -> Any:
        return map_tiles(function, cells, self.cuts, leading, seed)

    def _from_prior(
        self, function: Callable[..., Any], prior: Covariance, cells: Cells, count: int, seed: int
    ) -> Any:
        """Blend ``function(numbers, seed, tile)`` over tiles that share draws from the prior."""
        shape, lazy = self.model.covariance.shape, any(map(is_chunked, cells))
        held = min(prod(shape), limits.TILE_CELLS + 2 * limits.HALO_CELLS)
        step, batches = max(1, _TASK_CELLS // held) if lazy else count, []
        for start in range(0, count, step):
            numbers = range(start, min(count, start + step))
            draws = prior_draws(prior, numbers, [seed, PRIOR], lazy)
            each = partial(function, numbers, seed)
            batches.append(map_tiles(each, cells, self.cuts, len(numbers), seed, draws))
        return np.concatenate(batches) if len(batches) > 1 else batches[0]

    def _deviations(
        self, given: SumPosterior, quantity: Quantity, numbers: range, seed: int, tile: Tile
    ) -> Iterator[np.ndarray]:
        if tile.prior is None:
            return super()._deviations(given, quantity, numbers, seed, tile)
        noise = noise_in(tile, numbers, seed, LEFT_OUT)
        return given.unexplained(given.part(quantity), tile.prior, noise)

    def _condition(self, tile: Tile, mean_only: bool = False) -> SumPosterior:
        model, labels = self.model, tile.labels
        mean = model.design.at(model.coefficients, labels)
        exact = prod(model.covariance.shape) <= 10 * limits.DENSE_CELLS  # so the tiles are few
        return condition(
            model.covariance, tile.cells, mean, labels, robust=self.robust, exact=exact
        )

    def _spreads(
        self, given: SumPosterior, tile: Tile, estimate: np.ndarray, sd: np.ndarray
    ) -> Spreads | None:
        assert self.calibration is not None
        return spreads(self.calibration, self.model, given, tile.labels, estimate, sd)

    def _simulations(self, numbers: range, seed: int, tile: Tile) -> np.ndarray:
        draws = tile.prior + self.model.design.at(self.model.coefficients, tile.labels)
        if (variance := tile.cells.variance) is not None:
            draws += np.sqrt(np.nan_to_num(variance)) * noise_in(tile, numbers, seed, KNOWN_NOISE)
        return draws

    def _loglik(self, tile: Tile) -> np.ndarray:
        spread = np.zeros((2, tile.cells.values.size))
        spread[:, 0] = self._condition(tile).loglik(tile.rng)
        return spread.reshape(2, *tile.cells.values.shape)
