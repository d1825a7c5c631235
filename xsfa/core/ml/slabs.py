"""Stochastic EM for a dask array with gaps, on slabs that are independent of each other."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.kronecker import Kronecker, scratch
from xsfa.core.linalg.roots import UNIT, Root
from xsfa.core.linalg.tensor import Region, replaced
from xsfa.core.mean.design import Design
from xsfa.core.missing.conditional import log_density
from xsfa.core.missing.pattern import Gaps
from xsfa.core.missing.slab import ROUGH, Products, SlabGaps, spread_product
from xsfa.core.ml.chunked import Equations, compact_mean, summarize
from xsfa.core.ml.residuals import simulation_count
from xsfa.core.runtime.blocks import block_results, gathered, persisted, totals


class _Filling(NamedTuple):
    """One slab's gaps: their mean, draws about it, and what they add to the `totals`."""

    values: np.ndarray
    deviations: np.ndarray  # in single precision, as multiples of `unit`
    unit: float
    scattered: bool
    length: float  # the draws' quadratic form
    totals: tuple[np.ndarray, float, np.ndarray, int]


class _Step(NamedTuple):
    """What every slab needs for an E-step."""

    design: Design
    coefficients: np.ndarray
    weighted: Design
    products: Products
    earlier: Kronecker  # the precision at the step before
    draws: int
    seed: int


class SlabResiduals:
    """An array with gaps, whose fillings stay on the workers between passes.

    Every step draws from the same random numbers, so EM has a fixed point, and a lost filling is
    computed again to the last digit.
    """

    algorithm = "stochastic EM"

    def __init__(
        self, values: Any, design: Design, coefficients: np.ndarray, axes: Sequence[int], seed: int
    ) -> None:
        self._values, self._design, self.coefficients = gathered(values, axes), design, coefficients
        self._axes, self._seed = axes, seed
        self._fillings: Any = None
        self._products: Products
        self._logdet = 0.0  # of the gaps' precision, less its first value

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        roots = replaced(roots, axis, UNIT)
        products = Kronecker.whitening(roots, self._values.shape), self._products.whitening(roots)
        shared = self._design, self.coefficients, *products, mode, axis
        results = block_results(
            _summarize, self._values, *shared, whole=self._axes, each=self._fillings
        )
        return totals([results])[0]

    def refresh(self, covariance: Covariance) -> float:
        equations, products = Equations(self._design, covariance), Products(covariance)
        earlier = products if self._fillings is None else self._products
        draws = simulation_count(self._values.size)
        mean = self._design, self.coefficients, equations.weighted
        step = _Step(*mean, products, earlier.rough, draws, self._seed)
        self._products = products
        fillings = block_results(
            _fill, self._values, step, whole=self._axes, combine=None, each=self._fillings
        )
        self._fillings = persisted(fillings)

        [sums] = totals([self._fillings], part=attrgetter("totals"))
        weighted, squares, lengths, observed = sums
        if lengths.all():
            # The draws give the log determinant's slope at both ends, for the trapezoid rule.
            self._logdet += np.trace(lengths) / 2 * np.log(lengths[:, 1] / lengths[:, 0]).mean()
        change, explained = equations.solve(equations.from_weighted(weighted))
        self.coefficients = self.coefficients + change
        return log_density(squares - explained, covariance.logdet + self._logdet, observed)


def _residuals(
    block: np.ndarray, gaps: Gaps, values: np.ndarray, mean: np.ndarray, out: np.ndarray
) -> np.ndarray:
    out[...] = block
    out.reshape(-1)[gaps.flat] = values
    out -= mean
    return out


def _fill(
    block: np.ndarray, region: Region, step: _Step, previous: _Filling | None = None
) -> _Filling:
    scattered = None if previous is None else previous.scattered
    slab = SlabGaps(step.products, np.isnan(block), region, scattered=scattered)
    gaps, mean = slab.gaps, compact_mean(step.design, step.coefficients, region)
    values = np.broadcast_to(mean, block.shape)[gaps.mask] if previous is None else previous.values
    residuals = _residuals(block, gaps, values, mean, np.empty(block.shape))
    change, squares = slab.settle(residuals)
    residuals.reshape(-1)[gaps.flat] += change
    products = step.weighted.project(residuals, region)

    rng = np.random.default_rng([step.seed, *(part.start for part in region)])
    shocks = slab.shocks(step.draws, rng) / np.sqrt(step.draws)
    deviations, lengths = _draw(slab, shocks, step, previous)
    unit = float(np.abs(deviations).max(initial=0)) or 1.0
    return _Filling(
        values + change,
        (deviations / unit).astype(np.float32),
        unit,
        slab.scattered,
        lengths[1, 1],
        (products, squares, lengths, block.size - len(gaps)),
    )


def _draw(
    slab: SlabGaps, shocks: np.ndarray, step: _Step, previous: _Filling | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return new draws, and the lengths of the old and new ones under both precisions."""
    tolerance = ROUGH / np.sqrt(step.draws)
    if previous is None:
        drawn = slab.solve(shocks, tolerance)
        return drawn, np.array([[0, 0], [0, np.vdot(drawn, shocks)]])
    start = np.multiply(previous.deviations, previous.unit, dtype=float)
    pull = slab.times(step.products.rough, start)
    change = slab.solve(shocks - pull, tolerance)
    drawn, length = start + change, np.vdot(start, pull)
    # Conjugate gradients leave a residual orthogonal to their step, which saves a product.
    after = np.vdot(drawn, slab.times(step.earlier, drawn)), length + np.vdot(change, shocks + pull)
    return drawn, np.array([(previous.length, length), after])


def _summarize(
    block: np.ndarray,
    region: Region,
    design: Design,
    coefficients: np.ndarray,
    exact: Kronecker,
    rough: Kronecker,
    mode: Structure,
    axis: int,
    filling: _Filling,
) -> np.ndarray:
    gaps, mean = Gaps(np.isnan(block), ()), compact_mean(design, coefficients, region)
    residuals = _residuals(block, gaps, filling.values, mean, scratch(block.shape, float))
    summary = summarize(exact.times(residuals, region), region, mode, axis)
    if len(gaps):
        whitened, scale = spread_product(rough, filling.deviations, gaps, region)
        summary += summarize(whitened, region, mode, axis) * (scale * filling.unit) ** 2
    return summary
