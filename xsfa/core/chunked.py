"""Residuals of a dask array, as the ascent sees them. Only small matrices leave the workers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import numpy as np

from xsfa.core.blocks import (
    block_tasks,
    map_blocks,
    reduce_blocks,
    total,
    whiten_blocks,
    whole_along,
)
from xsfa.core.conditional import WITHIN_NOISE, Conditional, log_density
from xsfa.core.design import Design
from xsfa.core.gaps import Gaps
from xsfa.core.least_squares import LeastSquares
from xsfa.core.residuals import Simulation, simulate, simulation_count
from xsfa.core.roots import UNIT, Root, whiten_all
from xsfa.core.separable import Separable
from xsfa.core.structures import Structure
from xsfa.core.tensor import Region, replaced

_SLAB_BYTES = 2**23


def slabs(values: Any, covariance: Separable) -> Any:
    """Rechunk into blocks that are independent of each other, and small enough to iterate on."""
    return whole_along(values, covariance.coupled_axes, _SLAB_BYTES)


def subtract_mean(
    block: np.ndarray, region: Region, design: Design, coefficients: np.ndarray
) -> np.ndarray:
    """Return a block's residuals."""
    return design.add(-coefficients, block.copy(), region)


class ChunkedResiduals:
    """An array without gaps. Every reduction is one pass over a graph built afresh."""

    algorithm = "complete"

    def __init__(self, values: Any, design: Design, coefficients: np.ndarray) -> None:
        self._values, self._design, self.coefficients = values, design, coefficients

    def rotated(self, roots: Sequence[Root]) -> Any:
        residuals = map_blocks(subtract_mean, self._values, self._design, self.coefficients)
        return whiten_blocks(residuals, roots)

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        rotated = self.rotated(replaced(roots, axis, UNIT))
        rotated = whole_along(rotated, [axis] if mode.couples_labels else [])
        return reduce_blocks(_summarize, rotated, mode, axis)

    def refresh(self, covariance: Separable) -> float:
        regression = LeastSquares(self._design, covariance)
        totals = reduce_blocks(_project, self.rotated(covariance.roots), regression.whitened)
        return log_density(
            self._fit_mean(regression, *totals), covariance.logdet, self._values.size
        )

    def _fit_mean(self, regression: LeastSquares, products: np.ndarray, squares: float) -> float:
        step = regression.solver.solve(products)
        self.coefficients = self.coefficients + regression.unwhitened(step)
        return squares - step @ products


class _Filling(NamedTuple):
    """One slab's gaps, and what the completed slab adds to the mean's equations."""

    values: np.ndarray
    simulation: Simulation
    totals: tuple[np.ndarray, float, float, int]


class SlabResiduals(ChunkedResiduals):
    """Stochastic EM on independent slabs, whose fillings stay on the workers between passes."""

    algorithm = "stochastic EM"

    def __init__(self, values: Any, design: Design, coefficients: np.ndarray, seed: int) -> None:
        super().__init__(values, design, coefficients)
        self._seed = seed
        self._fillings: Sequence[Any] = [None] * values.npartitions

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        shared = self._design, self.coefficients, replaced(roots, axis, UNIT), mode, axis
        return reduce_blocks(_summarize_slab, self._values, *shared, each=self._fillings)

    def refresh(self, covariance: Separable) -> float:
        regression = LeastSquares(self._design, covariance)
        shared = self._design, self.coefficients, regression.whitened, covariance, self._seed
        self._fillings = dask.persist(
            *block_tasks(_fill, self._values, *shared, each=self._fillings)
        )
        products, squares, logdet, observed = total([filling.totals for filling in self._fillings])
        squares = self._fit_mean(regression, products, squares)
        return log_density(squares, covariance.logdet + logdet, observed)


def _summarize(x: np.ndarray, region: Region, mode: Structure, axis: int) -> np.ndarray:
    part = mode.restricted(region[axis]).summarize(x, axis - len(region))
    summary = np.zeros((mode.size, *part.shape[1:]))
    summary[region[axis]] = part
    return summary


def _project(x: np.ndarray, region: Region, whitened: Design) -> tuple[np.ndarray, float]:
    return whitened.project(x, region), float(np.vdot(x, x))


def _fill(
    block: np.ndarray,
    region: Region,
    design: Design,
    coefficients: np.ndarray,
    whitened: Design,
    covariance: Separable,
    seed: int,
    previous: _Filling | None,
) -> _Filling:
    covariance = covariance.restricted(region)
    gaps = Gaps(np.isnan(block), covariance.coupled_axes)
    mean = design.expand(coefficients, region)
    residuals = block - mean
    residuals[gaps.mask] = 0 if previous is None else previous.values - mean[gaps.mask]
    simulation = Simulation(covariance, np.empty((0, 0)), 0.0)
    if len(gaps):
        conditional = Conditional(covariance, gaps, effort=0)
        residuals[gaps.mask] += conditional.step(residuals[None], WITHIN_NOISE)[0]
        count = simulation_count(int(np.prod(design.shape)))
        seeds = [seed, *(part.start for part in region)]
        simulation = simulate(conditional, previous and previous.simulation, count, seeds)
    products, squares = _project(covariance.rotate(residuals), region, whitened)
    totals = products, squares, simulation.logdet, block.size - len(gaps)
    return _Filling(residuals[gaps.mask] + mean[gaps.mask], simulation, totals)


def _summarize_slab(
    block: np.ndarray,
    region: Region,
    design: Design,
    coefficients: np.ndarray,
    roots: Sequence[Root],
    mode: Structure,
    axis: int,
    filling: _Filling,
) -> np.ndarray:
    gaps = Gaps(np.isnan(block), ())
    stack = np.zeros((1 + len(filling.simulation.deviations), *block.shape))
    stack[0] = block
    stack[:, gaps.mask] = np.vstack([filling.values, filling.simulation.deviations])
    design.add(-coefficients, stack[0], region)
    roots = [root.restricted(part) for root, part in zip(roots, region, strict=True)]
    return _summarize(whiten_all(stack, roots), region, mode, axis)
