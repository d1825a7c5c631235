"""A covariance given by a formula in two positions. Everything else follows from the formula."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xsfa.core.covariance.structures.base import Hole, Prior, Structure, inverse_gamma, slice_step
from xsfa.core.covariance.structures.ordered.steps import continued, in_steps, whole_lags
from xsfa.core.linalg.roots import DenseRoot, Root

_FURTHEST = 4.0  # prior standard deviations from the prior's centre
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2  # quantiles, closer together at the ends

Priors = list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Kernel(Structure):
    """The covariance ``variance * between(x, y)``, with positions counted in steps.

    A subclass gives `priors` and `between`. The numbers in `shape` have independent normal priors,
    and one whose prior has no spread is fixed. `knots` are quantiles of the fitted positions, from
    the first to the last.
    """

    is_ordered = True
    has_label_variances = False
    parameter_fields = ("shape", "variance")

    steps: np.ndarray
    step: float
    knots: np.ndarray
    shape: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    variance: float = 1.0

    @classmethod
    @abstractmethod
    def priors(cls, span: float, step: float) -> Priors:
        """Return the centre and spread of each number in `shape`, for labels over `span` steps.

        A subclass's settings follow as keywords.
        """

    @abstractmethod
    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the formula's value for positions that broadcast."""

    @classmethod
    def along(cls, positions: np.ndarray, **settings: Any) -> Self:
        steps, step = in_steps(positions)
        priors = cls.priors(max(float(steps.max()), 1.0), step, **settings)
        centres, spreads = np.array(priors, float).reshape(-1, 2).T
        return cls(steps, step, np.quantile(steps, _KNOTS), centres, centres, spreads)

    @property
    def span(self) -> float:
        """The steps from the first fitted label to the last."""
        return max(float(self.knots[-1]), 1.0)

    @property
    def size(self) -> int:
        return len(self.steps)

    @property
    def n_parameters(self) -> int:
        return min(len(self.free()), self.size * (self.size + 1) // 2)

    @cached_property
    def root(self) -> Root:
        return DenseRoot.cholesky(self.matrix())

    @property
    def variances(self) -> np.ndarray:
        return self.variance * self.between(self.steps, self.steps)

    def matrix(self) -> np.ndarray:
        if self.is_stationary and (lags := whole_lags(self.steps)) is not None:
            return (self.variance * self.between(np.zeros(1), np.arange(lags.max() + 1.0)))[lags]
        return self.variance * self.between(self.steps[:, None], self.steps)

    @property
    def is_stationary(self) -> bool:
        """Whether the formula depends on distance alone, which makes it quicker to evaluate."""
        return False

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.steps)

    def scaled(self, factor: float) -> Self:
        return self._with(variance=self.variance * factor)

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(steps=self.steps[labels])

    def extended(self, positions: np.ndarray) -> Self:
        return self._with(steps=continued(self.steps, self.step, positions))

    def free(self) -> np.ndarray:
        return np.append(np.log(self.variance), self.shape[self.spreads > 0])

    def with_free(self, vector: np.ndarray) -> Self:
        shape = self.shape.copy()
        shape[self.spreads > 0] = vector[1:]
        return self._with(variance=float(np.exp(vector[0])), shape=shape)

    def moved(self, step: np.ndarray) -> Self:
        moved = super().moved(step)
        return moved._with(shape=moved.shape.clip(*self._bounds))

    def log_prior(self) -> float:
        return -float((self.prior_score() ** 2 / self._prior_information()).sum()) / 2

    def prior_score(self) -> np.ndarray:
        away = np.append(0, (self.shape - self.centres)[self.spreads > 0])
        return -away * self._prior_information()

    def _prior_information(self) -> np.ndarray:
        return np.append(0.1, self.spreads[self.spreads > 0] ** -2.0)

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        from scipy.optimize import minimize  # slow to import

        def rescaled(shape: np.ndarray) -> Any:
            mode = self.with_free(np.append(0, shape))
            return mode.scaled(mode._squares(summary) / self.size)

        def deviance(shape: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                mode = rescaled(shape)
                precision = mode.root.precision_times(np.eye(self.size), 0)
            except np.linalg.LinAlgError:
                return 1e300, np.zeros(len(shape))
            slope = precision - precision @ summary @ precision
            return mode.root.logdet / self.size, mode.score(slope)[1:] / self.size

        shape = self.free()[1:]
        if len(shape):
            bounds = np.transpose(self._bounds)[self.spreads > 0]
            options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 60}
            # Far from the centre the likelihood can be flat, with no slope to lead back.
            shape = min(shape, self.centres[self.spreads > 0], key=lambda x: deviance(x)[0])
            shape = minimize(deviance, shape, jac=True, bounds=bounds, options=options).x
        return rescaled(shape)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        return self.moved(amount * (self.free() - previous.free()))

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        scatter, power = rows @ rows.T, (prior.nu0 + rows.size) / 2
        shape = self.shape.copy()
        for place in np.flatnonzero(self.spreads):

            def log_density(value: float, place: Any = place) -> float:
                shape[place] = value
                mode = self._with(shape=shape, variance=1.0)
                try:  # with the variance integrated out
                    rate = prior.rate + mode._squares(scatter) / 2
                except np.linalg.LinAlgError:
                    return -np.inf
                away = (value - self.centres[place]) / self.spreads[place]
                return -(rows.shape[1] * mode.root.logdet + away**2) / 2 - power * np.log(rate)

            low, high = (bound[place] for bound in self._bounds)
            shape[place] = slice_step(log_density, shape[place], low, high, rng)
        mode = self._with(shape=shape, variance=1.0)
        return mode.scaled(
            float(inverse_gamma(power, prior.rate + mode._squares(scatter) / 2, rng))
        )

    def draw_prior(self, prior: Prior, rng: np.random.Generator) -> Self:
        shape = rng.normal(self.centres, self.spreads).clip(*self._bounds)
        variance = float(inverse_gamma(prior.nu0 / 2, prior.rate, rng))
        return self._with(shape=shape, variance=variance)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return prior.nu0 / 2, prior.rate / self.variance

    @property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.centres - _FURTHEST * self.spreads, self.centres + _FURTHEST * self.spreads

    def _squares(self, scatter: np.ndarray) -> float:
        return float(np.trace(self.root.precision_times(scatter, 0)))


def log_prior(given: float | None, centre: float, spread: float) -> tuple[float, float]:
    """Return the prior of a positive number's log: fixed if it is `given`."""
    return (np.log(centre), spread) if given is None else (np.log(given), 0.0)
