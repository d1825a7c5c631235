"""Stochastic EM for a dask array with gaps, on slabs that are independent of each other.

The fillings take 12 bytes a gap on the workers, which may spill them. They add 1.5 times the gaps'
share of the array to a pass's traffic, if none is on the worker that reads its chunk. The scheduler
keeps one task a chunk for every past sweep, to rebuild them. Results depend on the chunking, within
their Monte Carlo noise.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.conditioning.gaps.conditional import Conditional, log_density
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import SlabPrecision, SlabProducts, spread_product
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.learning.ascent.expectation import Spread, draw_count, expect, logdet_change
from xsfa.core.learning.ascent.streamed import Equations, summarize
from xsfa.core.linalg.kronecker import Kronecker, scratch
from xsfa.core.linalg.roots import UNIT, Root
from xsfa.core.linalg.tensor import Region, replaced
from xsfa.core.mean.design import Design
from xsfa.core.runtime.blocks import block_generator, block_results, gathered, persisted, totals


class _Filling(NamedTuple):
    """One slab's gaps: their mean, draws about it, and what they add to the `totals`."""

    values: np.ndarray
    spread: Spread
    scattered: bool
    totals: tuple[np.ndarray, float, np.ndarray, int]


class _Step(NamedTuple):
    """What every slab needs for an E-step."""

    design: Design
    coefficients: np.ndarray
    weighted: Design
    products: SlabProducts
    earlier: SlabProducts  # those of the step before
    draws: int
    seed: int


class SlabResiduals:
    """An array with gaps, whose fillings stay on the workers between passes."""

    algorithm = "stochastic EM"

    def __init__(
        self, values: Any, design: Design, coefficients: np.ndarray, axes: Sequence[int], seed: int
    ) -> None:
        self._values, self._design, self.coefficients = gathered(values, axes), design, coefficients
        self._axes, self._seed = axes, seed
        self._fillings: Any = None
        self._products: SlabProducts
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
        equations, products = Equations(self._design, covariance), SlabProducts(covariance)
        earlier = products if self._fillings is None else self._products
        draws = draw_count(self._values.size)
        mean = self._design, self.coefficients, equations.weighted
        step = _Step(*mean, products, earlier, draws, self._seed)
        self._products = products
        fillings = block_results(
            _fill, self._values, step, whole=self._axes, combine=None, each=self._fillings
        )
        self._fillings = persisted(fillings)

        [sums] = totals([self._fillings], part=attrgetter("totals"))
        weighted, squares, lengths, observed = sums
        self._logdet += logdet_change(lengths)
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
    scattered = previous is not None and previous.scattered
    gaps = Gaps(np.isnan(block), step.products.covariance.coupled_axes, scattered)
    mean = step.design.compact(step.coefficients, region)
    values = np.broadcast_to(mean, block.shape)[gaps.mask] if previous is None else previous.values
    change, squares, spread = expect(
        Conditional(SlabPrecision(step.products, gaps, region), effort=0),
        residuals := _residuals(block, gaps, values, mean, np.empty(block.shape)),
        None if previous is None else (SlabPrecision(step.earlier, gaps, region), previous.spread),
        step.draws,
        block_generator(step.seed, region),
    )
    residuals.reshape(-1)[gaps.flat] += change
    sums = step.weighted.project(residuals, region), squares, spread.lengths, block.size - len(gaps)
    return _Filling(values + change, spread, not gaps.clusters[1], sums)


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
    gaps, mean = Gaps(np.isnan(block), ()), design.compact(coefficients, region)
    residuals = _residuals(block, gaps, filling.values, mean, scratch(block.shape, float))
    summary = summarize(exact.times(residuals, region), region, mode, axis)
    if len(gaps):
        whitened, scale = spread_product(rough, filling.spread.multiples, gaps, region)
        summary += summarize(whitened, region, mode, axis) * (scale * filling.spread.unit) ** 2
    return summary
