"""The missing cells given the observed ones: their mean, draws, variances and density."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from xsfa.core import limits
from xsfa.core.conditioning.gaps.cholesky import Cholesky, is_affordable, precision_logdet
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import Precision
from xsfa.core.covariance import Covariance
from xsfa.core.failures import Unconverged
from xsfa.core.linalg.krylov import Operator, conjugate_gradients, log_forms
from xsfa.core.mean.least_squares import LeastSquares

# Errors in the gaps, in standard deviations
WITHIN_NOISE = 1e-2  # of a draw
_FOR_A_DENSITY = 5e-4  # the quadratic form is at its least at the mean, so the error is squared
_NEGLIGIBLE = 1e-6

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_WITH_THE_MEAN = 8, 400, 100
_BATCH_CELLS = 2**18


class Conditional:
    """The gaps given the rest. Everything comes from `solve`, whatever does the arithmetic.

    `effort` bounds the work of an exact answer, as in `limits`; above it, variances and the log
    determinant are Monte Carlo estimates. With a `regression`, the mean's coefficients are unknown
    too and move with the gaps.
    """

    def __init__(self, precision: Precision, effort: float | None = None) -> None:
        self.precision, self.covariance, self.gaps = precision, precision.covariance, precision.gaps
        self._effort = limits.ONE_OFF_EFFORT if effort is None else effort

    @classmethod
    def of(cls, covariance: Covariance, mask: np.ndarray, effort: float | None = None) -> Self:
        """Return the distribution of the cells in `mask`, with exact products."""
        return cls(Precision(covariance, Gaps(mask, covariance.coupled_axes)), effort)

    @cached_property
    def cholesky(self) -> Cholesky:
        """The exact distribution."""
        return Cholesky(self.covariance, self.gaps)

    @property
    def is_exact(self) -> bool:
        """Whether `cholesky` is within the effort."""
        return self._affords(self._effort)

    def solve(
        self, targets: np.ndarray, tolerance: float, regression: LeastSquares | None = None
    ) -> np.ndarray:
        """Multiply rows by the gaps' covariance, to `tolerance` or else raise `Unconverged`."""
        matrix = self.precision.times if regression is None else partial(self._jointly, regression)
        found = conjugate_gradients(matrix, targets, self._preconditioner, tolerance)
        enough = max(tolerance, _NEGLIGIBLE)
        if not found.error <= enough and self._affords(limits.RESCUE_EFFORT):
            self._preconditioner = self.cholesky.times
            if regression is None:
                return self.cholesky.times(targets)
            found = conjugate_gradients(matrix, targets, self._preconditioner, tolerance)
        if not found.error <= enough:
            raise Unconverged(found.error, found.solutions)
        return found.solutions

    def settle(
        self,
        residuals: np.ndarray,
        tolerance: float,
        regression: LeastSquares | None = None,
        shocks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """Return the step that takes the gaps to their mean, and the quadratic form after it.

        With `shocks`, a rotated draw of the array, the step takes them to an exact draw instead.
        """
        if regression is None and shocks is None:
            pull, squares = self.precision.pull(residuals)
        else:
            basis = self.covariance.eigenbasis
            rotated = basis.rotate(residuals) - (0 if shocks is None else shocks)
            if regression is not None:
                regression.remove(rotated)
            pull, squares = self.gaps.take(basis.pull_back(rotated)), basis.squared_length(rotated)
        step = self.solve(-pull[None], tolerance, regression)[0]
        return step, squares + float(step @ pull)

    def completed(self, residuals: np.ndarray, tolerance: float | None = None) -> np.ndarray:
        """Return residuals with their gaps at their mean, by default to the last digits."""
        completed = np.ascontiguousarray(np.where(self.gaps.mask, 0.0, residuals))
        for each in self.precision.rounds if tolerance is None else [tolerance]:
            if len(self.gaps):
                completed.reshape(-1)[self.gaps.flat] += self.settle(completed, each)[0]
        return completed

    def deviations(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield batches of draws of the gaps about their mean."""
        for size in self._batches(count):
            if not len(self.gaps):
                yield np.zeros((size, 0))
                continue
            white = rng.standard_normal((size, *self.gaps.mask.shape))
            yield self.solve(self.precision.correlated(white), WITHIN_NOISE)

    def variances(self, rng: np.random.Generator) -> np.ndarray:
        """Return each gap's variance."""
        if self.is_exact:
            return self.cholesky.variances()
        # Only the share that other gaps explain is left to chance, and few draws do if it is small.
        own, squares, count = 1 / self._diagonal, np.zeros(len(self.gaps)), 0
        for size in self._batches(_MOST_DRAWS):
            shocks, count = self.precision.shocks(size, rng), count + size
            squares += ((self.solve(shocks, WITHIN_NOISE) - shocks * own) ** 2).sum(0)
            error = np.sqrt(2 * np.mean((squares / (squares + count * own)) ** 2) / count)
            if count >= _FEWEST_DRAWS and error < self.precision.variance_error:
                break
        return own + squares / count

    def spanning_deviations(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield rows whose outer products sum to the covariance in each group, or estimate it."""
        if self.is_exact:
            yield from self.cholesky.deviations()
        else:
            for deviations in self.deviations(_MOST_DRAWS, rng):
                yield from deviations / np.sqrt(_MOST_DRAWS)

    def joint_deviations(
        self, regression: LeastSquares, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield such rows for a mean that is unknown, and so ties all the groups together."""
        count, shape = len(self.gaps), self.gaps.mask.shape
        if count * max(self.gaps.mask.size, 20 * count) < limits.EXACT_RESPONSE_WORK:
            lower = np.linalg.cholesky(self._jointly(regression, np.eye(count)))
            yield from solve_triangular(lower, np.eye(count), lower=True)
            return
        for _ in range(_DRAWS_WITH_THE_MEAN):
            shocks = self.covariance.eigenbasis.rotated_draw(rng.standard_normal(shape))
            drawn, _ = self.settle(np.zeros(shape), WITHIN_NOISE, regression, shocks)
            yield drawn / np.sqrt(_DRAWS_WITH_THE_MEAN)

    def loglik(
        self, residuals: np.ndarray, rng: np.random.Generator, probes: int = 32
    ) -> np.ndarray:
        """Return the observed cells' log density, and the variance of that estimate."""
        if not len(self.gaps):
            squares, logdet, variance = self.precision.pull(residuals)[1], 0.0, 0.0
        elif self.is_exact:
            squares = self.precision.pull(self.completed(residuals))[1]
            logdet, variance = precision_logdet(self.covariance, self.gaps), 0.0
        else:
            _, squares = self.settle(np.where(self.gaps.mask, 0.0, residuals), _FOR_A_DENSITY)
            logdet, variance = self._estimated_logdet(rng, probes)
        observed = self.gaps.mask.size - len(self.gaps)
        return np.array(
            [log_density(squares, self.covariance.logdet + logdet, observed), variance / 4]
        )

    def _estimated_logdet(self, rng: np.random.Generator, probes: int) -> tuple[float, float]:
        scale = self._diagonal**-0.5
        batches = (rng.choice([-1.0, 1.0], (n, len(self.gaps))) for n in self._batches(probes))
        forms, unfinished = np.hstack(
            [log_forms(lambda x: scale * self.precision.times(scale * x), b) for b in batches]
        )
        variance = forms.var(ddof=1) / probes + unfinished.mean() ** 2
        return np.log(self._diagonal).sum() + forms.mean(), variance

    def _jointly(self, regression: LeastSquares, values: np.ndarray) -> np.ndarray:
        """Multiply rows by the gaps' precision, with the mean's coefficients integrated out."""
        products = np.empty_like(values)
        for product, row in zip(products, values, strict=True):
            rotated = regression.basis.rotate(self.gaps.spread(row))
            regression.remove(rotated)
            product[...] = self.gaps.take(regression.basis.pull_back(rotated))
        return products

    def _affords(self, effort: float) -> bool:
        return effort > 0 and is_affordable(self.gaps, self.covariance, effort)

    def _batches(self, count: int) -> list[int]:
        most = max(1, _BATCH_CELLS // self.gaps.mask.size)
        return [min(most, count - start) for start in range(0, count, most)]

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.gaps.take(self.covariance.eigenbasis.local_precision(()))

    @cached_property
    def _preconditioner(self) -> Operator:
        if "cholesky" in vars(self) or self._affords(min(limits.STEP_EFFORT, self._effort)):
            return self.cholesky.times
        gaps, (clustered, axes) = self.gaps, self.gaps.clusters
        lone = ~clustered / self._diagonal
        if not axes:
            return lambda values: values * lone
        # A cluster's covariance given its surroundings is nearly that of the slices it fills.
        local = self.covariance.eigenbasis.local_covariance(axes)
        return lambda values: (
            values * lone + clustered * gaps.take(local(gaps.spread(values * clustered)))
        )


def log_density(squares: float, logdet: float, count: int) -> float:
    """Return a normal log density from its quadratic form and log determinant."""
    return -(squares + logdet + count * np.log(2 * np.pi)) / 2
