"""Predictions in slabs, which are whole along every correlated axis and so independent."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.calibration.calibration import Spreads
from xsfa.core.calibration.features import of_a_product
from xsfa.core.calibration.pseudo_gaps import clustered_cells
from xsfa.core.conditioning.base import Posterior
from xsfa.core.conditioning.blending import Tile, TileFunction
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.observations import Cells
from xsfa.core.covariance.eigenbasis import JointEigenbasis
from xsfa.core.covariance.explained import has_factors
from xsfa.core.linalg.roots import DenseRoot
from xsfa.core.linalg.tensor import Region, region_of
from xsfa.core.mean.coefficients import Report
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.prediction.predictor import Predictor
from xsfa.core.runtime.blocks import (
    block_generator,
    gathered,
    is_chunked,
    map_blocks,
    reduce_blocks,
    whole_along,
)
from xsfa.core.runtime.exchange import whiten_blocks


@dataclass(frozen=True, eq=False)
class SlabPredictor(Predictor):
    """For one separable component and its noise. An array in memory is one slab."""

    def simulations(self, cells: Cells, count: int, seed: int) -> Any:
        if is_chunked(cells.values):  # which need not be read
            import dask.array

            cells = Cells(dask.array.empty_like(self._slabs(cells.values, count), dtype=bool))
        return self._map(partial(self._simulations, count), cells, count, seed)

    def shares(self, cells: Cells, has_gaps: bool) -> Any:
        residuals = self._completed_residuals(cells, has_gaps)
        if len(self.model.covariance.components) == 1:
            return residuals[None]
        signal = self._in_joint_basis(JointEigenbasis.signal, residuals)
        return np.stack([signal, residuals - signal])

    def errors(self, cells: Cells, has_gaps: bool) -> Any:
        # Symmetric roots keep each residual near its own cell.
        residuals = self._completed_residuals(cells, has_gaps)
        if len(self.model.covariance.components) > 1:
            whitened = self._in_joint_basis(JointEigenbasis.whitened, residuals)
        else:
            roots = [
                DenseRoot.symmetric(m.matrix()) if isinstance(m.root, DenseRoot) else m.root
                for m in self.model.modes
            ]
            whitened = whiten_blocks(residuals, roots)
        return np.where(np.isnan(cells.values), np.nan, whitened) if has_gaps else whitened

    def loglik(self, cells: Cells) -> tuple[float, float]:
        axes = self.model.covariance.coupled_axes
        slabs = gathered(cells.values, axes)
        loglik, variance = reduce_blocks(_predict, slabs, self._loglik, self.seed, whole=axes)
        return float(loglik), float(np.sqrt(variance))

    def standard_errors(self, cells: Cells, has_gaps: bool, report: Report) -> np.ndarray:
        values, covariance = cells.values, self.model.covariance
        regression = LeastSquares(self.model.design, covariance)
        variances = report.variances(regression)
        if has_gaps and is_chunked(values) and values.nbytes > limits.LOAD_LIMIT:
            variances *= report.inflation_by_gaps(values)
        elif has_gaps:
            given = Conditional.of(covariance, np.asarray(np.isnan(values)))
            deviations = given.joint_deviations(regression, np.random.default_rng(self.seed))
            variances += report.variances_from_gaps(regression, map(given.gaps.spread, deviations))
        return np.sqrt(variances)

    @property
    def has_shared_part(self) -> bool:
        return any(map(has_factors, self.model.modes))

    @property
    def uncut_axes(self) -> Collection[int]:
        covariance = self.model.covariance
        # A calibration looks at a gap's neighbours along every axis.
        return covariance.coupled_axes if self.calibration is None else range(len(covariance.shape))

    def _map(self, function: TileFunction, cells: Cells, leading: int, seed: int) -> Any:
        slabs = self._slabs(cells.values, leading)
        return map_blocks(_predict, slabs, function, seed, leading=leading, whole=self.uncut_axes)

    def _slabs(self, values: Any, copies: int) -> Any:
        if copies == 1:
            return gathered(values, self.uncut_axes)
        return whole_along(values, self.uncut_axes, limits.BLOCK_BYTES // copies)

    def _condition(self, tile: Tile, mean_only: bool = False) -> Any:
        model, labels = self.model, tile.labels
        mean = model.design.compact(model.coefficients, region_of(labels))
        return condition(
            model.covariance, tile.cells, mean, labels, exact=not mean_only, in_eigenbasis=True
        )

    def _spreads(
        self, given: Posterior[Any], tile: Tile, estimate: np.ndarray, sd: np.ndarray
    ) -> Spreads:
        assert self.calibration is not None
        gaps = np.isnan(tile.cells.values)
        features = of_a_product(self.model, gaps, estimate, sd, gaps, self.calibration.reference)
        return self.calibration.spreads(gaps, features, clustered_cells(gaps)[gaps])

    def _simulations(self, count: int, tile: Tile) -> np.ndarray:
        model, region = self.model, region_of(tile.labels)
        draws = model.covariance.restricted(region).draw(count, tile.rng)
        return draws + model.design.expand(model.coefficients, region)

    def _loglik(self, tile: Tile) -> np.ndarray:
        return SlabPredictor._condition(self, tile).loglik(tile.rng)

    def _completed_residuals(self, cells: Cells, has_gaps: bool) -> Any:
        return self.model.residuals(self.estimates(cells, "data") if has_gaps else cells.values)

    def _in_joint_basis(self, method: Callable[..., np.ndarray], residuals: Any) -> Any:
        whole = whole_along(residuals, range(residuals.ndim))
        return map_blocks(_apply, whole, method, self.model.covariance.eigenbasis)


def _predict(block: np.ndarray, region: Region, function: TileFunction, seed: int) -> np.ndarray:
    labels = [np.arange(part.start, part.stop) for part in region]
    return function(Tile(Cells(block), labels, block_generator(seed, region)))


def _apply(block: np.ndarray, region: Region, method: Any, basis: JointEigenbasis) -> np.ndarray:
    return method(basis, block)
