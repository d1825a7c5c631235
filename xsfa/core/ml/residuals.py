"""Residuals held in memory, as the ascent sees them: complete, or with gaps in expectation."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from xsfa.core.covariance import Covariance, Moments
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import UNIT, Root
from xsfa.core.linalg.tensor import replaced
from xsfa.core.mean.design import Design
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.missing.conditional import WITHIN_NOISE, Conditional, log_density
from xsfa.core.missing.pattern import Gaps


class Residuals(Moments, Protocol):
    """The one seam between estimators and data."""

    coefficients: np.ndarray
    algorithm: str

    def refresh(self, covariance: Covariance) -> float:
        """Fit the mean and the gaps to this covariance, and return the log-likelihood.

        Under stochastic EM the log-likelihood is an estimate, and lacks a constant.
        """


class CompleteResiduals:
    """An array without gaps. It stays whitened, and changes along one axis at a time."""

    algorithm = "complete"
    _stack: np.ndarray

    def __init__(self, values: np.ndarray, design: Design, coefficients: np.ndarray) -> None:
        self.design, self.coefficients = design, coefficients
        self._hold(design.add(-coefficients, values.copy())[None])

    def rotated(self, roots: Sequence[Root]) -> np.ndarray:
        for axis, root in enumerate(roots, -len(roots)):
            if root is not self._roots[axis]:
                self._stack = self._roots[axis].color(self._stack, axis)
                self._stack = root.whiten(self._stack, axis)
                self._roots[axis] = root
        return self._stack

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        return mode.summarize(self.rotated(replaced(roots, axis, UNIT)), axis + 1)

    def refresh(self, covariance: Covariance) -> float:
        squares = self._fit_mean(LeastSquares(self.design, covariance))
        return log_density(squares, covariance.logdet, prod(covariance.shape))

    def _hold(self, stack: np.ndarray) -> None:
        self._stack = stack
        self._roots: list[Root] = [UNIT] * (stack.ndim - 1)

    def _fit_mean(self, regression: LeastSquares) -> float:
        rotated = self.rotated(regression.basis.roots)[0]
        self.coefficients = self.coefficients + regression.unwhitened(regression.remove(rotated))
        return regression.basis.squared_length(rotated)


class _GappyResiduals(CompleteResiduals):
    """An array whose gaps hold their conditional mean."""

    def __init__(
        self, values: np.ndarray, design: Design, coefficients: np.ndarray, gaps: Gaps
    ) -> None:
        self._gaps = gaps
        self._completed = np.where(gaps.mask, design.expand(coefficients), values)
        self._observed = values.size - len(gaps)
        super().__init__(self._completed, design, coefficients)

    def _fit_gaps(
        self, conditional: Conditional, deviations: np.ndarray, tolerance: float, jointly: bool
    ) -> float:
        regression = LeastSquares(self.design, conditional.covariance)
        residuals = self.design.add(-self.coefficients, self._completed.copy())[None]
        step = conditional.step(residuals, tolerance, regression=regression if jointly else None)
        self._completed[self._gaps.mask] += step[0]
        residuals[:, self._gaps.mask] += step
        self._hold(
            np.concatenate([residuals, self._gaps.spread(deviations)])
            if len(deviations)
            else residuals
        )
        return self._fit_mean(regression)


class ExactResiduals(_GappyResiduals):
    """Exact EM: the gaps' conditional covariance enters every summary."""

    algorithm = "exact EM"

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        uncertainty = mode.summarize_scatter(self._dense.scatter(roots, axis))
        return super().summary(roots, axis, mode) + uncertainty

    def refresh(self, covariance: Covariance) -> float:
        conditional = Conditional(covariance, self._gaps)
        self._dense = conditional.dense
        # Only a covariance with weights learns from whole rotated arrays.
        deviations = (
            np.empty(0) if covariance.eigenbasis.weights is None else self._dense.deviations()
        )
        squares = self._fit_gaps(conditional, deviations, 1e-7, jointly=True)
        return log_density(
            squares, covariance.logdet + self._dense.precision_logdet, self._observed
        )


class Simulation(NamedTuple):
    """Draws of the gaps about their mean, scaled so that their outer products estimate its spread.

    `logdet` follows the log determinant of the gaps' precision from one covariance to the next.
    """

    covariance: Covariance
    deviations: np.ndarray
    logdet: float


def simulate(
    conditional: Conditional, previous: Simulation | None, count: int, seed: Sequence[int]
) -> Simulation:
    """Draw the gaps from the same random numbers as last time, so that EM has a fixed point."""
    covariance, gaps = conditional.covariance, conditional.gaps
    signs = np.random.default_rng(seed).integers(2, size=(count, *gaps.mask.shape), dtype=np.int8)
    shocks = covariance.eigenbasis.rotated_draw((2 * signs - 1) / np.sqrt(count))
    start = np.zeros((count, len(gaps))) if previous is None else previous.deviations
    drawn = start + conditional.step(gaps.spread(start), WITHIN_NOISE / np.sqrt(count), shocks)
    if previous is None:
        return Simulation(covariance, drawn, 0.0)
    # The draws give the log determinant's slope at both ends, for the trapezoid rule.
    lengths = np.array(
        [
            [
                b.squared_length(b.rotate(gaps.spread(x)))
                for b in (previous.covariance.eigenbasis, covariance.eigenbasis)
            ]
            for x in (start, drawn)
        ]
    )
    if not lengths.all():
        return Simulation(covariance, drawn, previous.logdet)
    change = np.trace(lengths) / 2 * np.log(lengths[:, 1] / lengths[:, 0]).mean()
    return Simulation(covariance, drawn, previous.logdet + change)


def simulation_count(cells: int) -> int:
    """Return how many draws stochastic EM takes: the more cells, the less each draw matters."""
    return int(np.clip(2**19 // cells, 1, 8))


class SimulatedResiduals(_GappyResiduals):
    """Stochastic EM: a few draws stand in for the gaps' conditional covariance."""

    algorithm = "stochastic EM"

    def __init__(
        self, values: np.ndarray, design: Design, coefficients: np.ndarray, gaps: Gaps, seed: int
    ) -> None:
        super().__init__(values, design, coefficients, gaps)
        self._seed = seed
        self._simulation: Simulation | None = None

    def refresh(self, covariance: Covariance) -> float:
        conditional = Conditional(covariance, self._gaps, effort=0)
        count = simulation_count(self._gaps.mask.size)
        self._simulation = drawn = simulate(conditional, self._simulation, count, [self._seed])
        jointly = bool(self._gaps.clusters[1])
        squares = self._fit_gaps(conditional, drawn.deviations, WITHIN_NOISE / 10, jointly)
        return log_density(squares, covariance.logdet + drawn.logdet, self._observed)
