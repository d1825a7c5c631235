"""The missing cells given the observed ones: their mean, draws, variances and density."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xsfa.core.covariance import Covariance
from xsfa.core.linalg.krylov import Operator, conjugate_gradients, log_forms
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.missing.dense import DenseGaps, is_affordable, precision_logdet
from xsfa.core.missing.pattern import Gaps

EXACT = 1e-10
WITHIN_NOISE = 1e-2

_ONE_OFF_EFFORT = 50
_VARIANCE_DRAWS = 400
_BATCH_CELLS = 2**18


class Conditional:
    """The gaps of an array with this covariance. Residuals come with a leading batch axis.

    `effort` bounds the work of an exact answer, as in `is_affordable`; above it, variances and
    the log determinant are Monte Carlo estimates.
    """

    def __init__(self, covariance: Covariance, gaps: Gaps, effort: float = _ONE_OFF_EFFORT) -> None:
        self.covariance, self.gaps, self._effort = covariance, gaps, effort

    @cached_property
    def dense(self) -> DenseGaps:
        """The exact distribution."""
        return DenseGaps(self.covariance, self.gaps)

    @property
    def is_exact(self) -> bool:
        """Whether `dense` is within the effort."""
        return is_affordable(self.gaps, self.covariance, self._effort)

    def step(
        self,
        residuals: np.ndarray,
        tolerance: float,
        shocks: np.ndarray | None = None,
        regression: LeastSquares | None = None,
    ) -> np.ndarray:
        """Return the change in the gaps that takes them to their conditional mean.

        With `shocks`, a rotated draw of the array, it takes them to an exact draw instead. With
        `regression`, the mean's coefficients move with them, for a batch of one.
        """

        def pull(rotated: np.ndarray) -> np.ndarray:
            if regression is not None:
                rotated = rotated.copy()
                regression.remove(rotated[0])
            return self.gaps.take(self.covariance.eigenbasis.pull_back(rotated))

        def jointly(values: np.ndarray) -> np.ndarray:
            return pull(self.covariance.eigenbasis.rotate(self.gaps.spread(values)))

        rotated = self.covariance.eigenbasis.rotate(residuals)
        return conjugate_gradients(
            self._precision if regression is None else jointly,
            -pull(rotated if shocks is None else rotated - shocks),
            self._preconditioner,
            tolerance,
        )

    def completed(self, residuals: np.ndarray) -> np.ndarray:
        """Return one array of residuals with its gaps at their conditional mean."""
        completed = np.where(self.gaps.mask, 0.0, residuals)
        if len(self.gaps):
            completed[self.gaps.mask] = self.step(completed[None], EXACT)[0]
        return completed

    def deviations(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield batches of draws of the gaps about their conditional mean."""
        batch = max(1, _BATCH_CELLS // self.gaps.mask.size)
        for start in range(0, count, batch):
            shocks = rng.standard_normal((min(batch, count - start), *self.gaps.mask.shape))
            shocks = self.covariance.eigenbasis.rotated_draw(shocks)
            yield self.step(np.zeros_like(shocks), WITHIN_NOISE, shocks)

    def variances(self, rng: np.random.Generator) -> np.ndarray:
        """Return each gap's conditional variance."""
        if self.is_exact:
            return self.dense.variances()
        # Only the variance of a cell's mean given all other cells is left to chance.
        squares = np.zeros(len(self.gaps))
        for deviations in self.deviations(_VARIANCE_DRAWS, rng):
            squares += ((deviations - self._precision(deviations) / self._diagonal) ** 2).sum(0)
        return 1 / self._diagonal + squares / _VARIANCE_DRAWS

    def spanning_deviations(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield rows whose outer products add up to the conditional covariance, or estimate it."""
        if self.is_exact:
            yield from self.dense.deviations()
        else:
            for deviations in self.deviations(_VARIANCE_DRAWS, rng):
                yield from deviations / np.sqrt(_VARIANCE_DRAWS)

    def loglik(
        self, residuals: np.ndarray, rng: np.random.Generator, probes: int = 32
    ) -> np.ndarray:
        """Return the observed cells' log density, and the variance of that estimate."""
        squares = self.covariance.eigenbasis.squared_length(
            self.covariance.eigenbasis.rotate(self.completed(residuals))
        )
        observed = self.gaps.mask.size - len(self.gaps)
        logdet, variance = self._precision_logdet(rng, probes) if len(self.gaps) else (0.0, 0.0)
        return np.array(
            [
                log_density(squares, self.covariance.logdet + logdet, observed),
                variance / 4,
            ]
        )

    def _precision_logdet(self, rng: np.random.Generator, probes: int) -> tuple[float, float]:
        if self.is_exact:
            return precision_logdet(self.covariance, self.gaps), 0.0
        scale = self._diagonal**-0.5
        signs = rng.choice([-1.0, 1.0], (probes, len(self.gaps)))
        batches = np.array_split(
            signs, min(probes, 1 + probes * self.gaps.mask.size // _BATCH_CELLS)
        )
        forms = np.hstack(
            [log_forms(lambda x: scale * self._precision(scale * x), b) for b in batches]
        )
        return np.log(self._diagonal).sum() + forms.mean(), forms.var(ddof=1) / probes

    def _precision(self, values: np.ndarray) -> np.ndarray:
        return self.gaps.take(self.covariance.solve(self.gaps.spread(values)))

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.gaps.take(self.covariance.eigenbasis.local_precision(()))

    @cached_property
    def _preconditioner(self) -> Operator:
        if is_affordable(self.gaps, self.covariance, min(1, self._effort)):
            return self.dense.times
        clustered, axes = self.gaps.clusters
        lone = ~clustered / self._diagonal
        if not axes:
            return lambda values: values * lone
        # A cluster's covariance given its surroundings is nearly that of the slices it fills.
        local, gaps = self.covariance.eigenbasis.local_covariance(axes), self.gaps
        return lambda values: (
            values * lone + clustered * gaps.take(local(gaps.spread(values * clustered)))
        )


def log_density(squares: float, logdet: float, count: int) -> float:
    """Return a normal log density from its quadratic form and log determinant."""
    return -(squares + logdet + count * np.log(2 * np.pi)) / 2
