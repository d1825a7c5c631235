"""Residuals held in memory, as the ascent sees them: complete, or with gaps in expectation."""

from collections.abc import Sequence
from math import ceil, prod

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.conditional import Conditional, log_density
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import Precision
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.learning.ascent.expectation import (
    TOLERANCE,
    Spread,
    draw_count,
    expect,
    logdet_change,
)
from xsfa.core.linalg.roots import UNIT, DenseRoot, Root
from xsfa.core.linalg.tensor import multiply_in_place, replaced, scatter
from xsfa.core.mean.design import Design
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.runtime.work import spend


class CompleteResiduals:
    """An array without gaps. It stays whitened, and changes along one axis at a time."""

    algorithm = "complete"
    _stack: np.ndarray

    def __init__(self, values: np.ndarray, design: Design, coefficients: np.ndarray) -> None:
        self.design, self.coefficients = design, coefficients
        self._hold(design.add(-coefficients, values.copy())[None])

    def rotated(self, roots: Sequence[Root]) -> np.ndarray:
        for axis, root in enumerate(roots, -len(roots)):
            held, self._roots[axis] = self._roots[axis], root
            if root is held:
                continue
            if self._is_worth_fusing(held) and isinstance(root, DenseRoot):
                self._stack = np.ascontiguousarray(self._stack)
                multiply_in_place(self._stack, held.color(root.matrix, 1, transpose=True), axis)
            else:
                self._stack = held.color(self._stack, axis)
                self._stack = root.whiten(self._stack, axis)
        return self._stack

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        if not self._is_worth_fusing(held := self._roots[axis]):
            return mode.summarize(self.rotated(replaced(roots, axis, UNIT)), axis + 1)
        whitened = scatter(self.rotated(replaced(roots, axis, held)), axis + 1)
        colored = held.color(held.color(whitened, 0), 1)
        return mode.summarize_scatter((colored + colored.T) / 2)

    def refresh(self, covariance: Covariance) -> float:
        squares = self._fit_mean(LeastSquares(self.design, covariance))
        return log_density(squares, covariance.logdet, prod(covariance.shape))

    def _is_worth_fusing(self, held: Root) -> bool:
        """Say whether to undo a root on small matrices, which saves a pass over the array."""
        size = len(held.matrix) if isinstance(held, DenseRoot) else 0
        return size > 0 and self._stack.size > max(limits.FUSED_CELLS, 4 * size**2)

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

    def _residuals(self) -> np.ndarray:
        return self.design.add(-self.coefficients, self._completed.copy())

    def _move_gaps(self, residuals: np.ndarray, step: np.ndarray, deviations: np.ndarray) -> None:
        self._completed[self._gaps.mask] += step
        residuals[self._gaps.mask] += step
        self._hold(np.concatenate([residuals[None], self._gaps.spread(deviations)]))


class ExactResiduals(_GappyResiduals):
    """Exact EM: the gaps' conditional covariance enters every summary."""

    algorithm = "exact EM"

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        uncertainty = mode.summarize_scatter(self._cholesky.scatter(roots, axis))
        return super().summary(roots, axis, mode) + uncertainty

    def refresh(self, covariance: Covariance) -> float:
        conditional = Conditional(Precision(covariance, self._gaps))
        self._cholesky = cholesky = conditional.cholesky
        sizes = self._gaps.group_sizes.astype(float)
        spend(5e-11 * (sizes**3).sum() + 5e-8 * (sizes**2).sum())
        regression, residuals = LeastSquares(self.design, covariance), self._residuals()
        step, _ = conditional.settle(residuals, 1e-7, regression)
        # A single component learns from summaries alone, and a sum from whole arrays.
        is_sum = len(covariance.components) > 1
        self._move_gaps(
            residuals, step, cholesky.deviations() if is_sum else np.empty((0, len(step)))
        )
        logdet = covariance.logdet + cholesky.precision_logdet
        return log_density(self._fit_mean(regression), logdet, self._observed)


class SimulatedResiduals(_GappyResiduals):
    """Stochastic EM: a few draws stand in for the gaps' conditional covariance."""

    algorithm = "stochastic EM"
    tolerance, share_of_draws = TOLERANCE, 1.0

    def __init__(
        self, values: np.ndarray, design: Design, coefficients: np.ndarray, gaps: Gaps, seed: int
    ) -> None:
        super().__init__(values, design, coefficients, gaps)
        self._seed, self._logdet = seed, 0.0
        self._previous: tuple[Precision, Spread] | None = None

    def refresh(self, covariance: Covariance) -> float:
        precision, regression = (
            Precision(covariance, self._gaps),
            LeastSquares(self.design, covariance),
        )
        step, _, spread = expect(
            Conditional(precision, effort=0),
            residuals := self._residuals(),
            self._previous,
            ceil(self.share_of_draws * draw_count(residuals.size)),
            np.random.default_rng(self._seed),
            regression if self._gaps.clusters[1] else None,  # scattered gaps barely tie the mean
            self.tolerance,
        )
        self._previous = precision, spread
        self._logdet += logdet_change(spread.lengths)
        self._move_gaps(residuals, step, spread.deviations)
        logdet = covariance.logdet + self._logdet
        return log_density(self._fit_mean(regression), logdet, self._observed)


class RoughResiduals(SimulatedResiduals):
    """Loose solves for a search of many ascents, each of which goes on from the last one's gaps."""

    tolerance, share_of_draws = 0.05, 0.25

    def loglik(self, covariance: Covariance, effort: float | None = None) -> tuple[float, float]:
        """Return the log-likelihood with its constant, and its standard error."""
        self.refresh(covariance)
        squares = covariance.eigenbasis.squared_length(self.rotated(covariance.eigenbasis.roots)[0])
        given = Conditional(Precision(covariance, self._gaps), effort)
        rng = np.random.default_rng(self._seed)
        at_the_mean, variance = given.loglik(np.zeros(covariance.shape), rng, probes=2)
        return at_the_mean - squares / 2, np.sqrt(variance)
