"""First-order autoregression along a coordinate, evenly spaced or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit

from xsfa.core.covariance.structures.base import (
    Hole,
    Prior,
    Structure,
    inverse_gamma,
    onward,
    slice_step,
)
from xsfa.core.covariance.structures.ordered.steps import continued, in_steps, whole_lags
from xsfa.core.linalg.roots import MarkovRoot, Root
from xsfa.core.linalg.tensor import label_products

_HIGHEST = 1 - 1e-9
_ROUNDING = 1e-13  # of the deviance, for each label


@dataclass(frozen=True, eq=False)
class Autoregressive(Structure):
    """The covariance ``variance * rho ** lag``, with lags in units of `step`.

    `rho` may be negative only if every lag is a whole number. Its prior is uniform.
    """

    kind = "ar1"
    description = "autoregressive"
    is_ordered = True
    parameter_fields = ("rho", "variance")
    has_label_variances = False

    steps: np.ndarray  # each label's position, in units of `step`
    step: float
    rho: float = 0.0
    variance: float = 1.0

    @classmethod
    def along(cls, positions: np.ndarray) -> Self:
        """Return white noise at distinct positions, which need not be sorted."""
        return cls(*in_steps(positions))

    @property
    def n_parameters(self) -> int:
        return min(2, self.size)

    @cached_property
    def root(self) -> Root:
        slopes = self._slopes(self.rho)
        return MarkovRoot(self.order, slopes, self.variance * (1 - slopes**2))

    @property
    def variances(self) -> np.ndarray:
        return np.full(len(self.steps), self.variance)

    def matrix(self) -> np.ndarray:
        if (lags := whole_lags(self.steps)) is not None:
            return (self.variance * self.rho ** np.arange(lags.max() + 1))[lags]
        lags = np.abs(self.steps - self.steps[:, None])
        if self.rho < 0 and self._lowest == 0:  # a new label between the steps
            return self.variance * (-self.rho) ** lags * np.cos(np.pi * lags)
        return self.variance * self.rho**lags

    def scaled(self, factor: float) -> Self:
        return self._with(variance=self.variance * factor)

    def shape_parameters(self) -> dict[str, float]:
        return {"rho": self.rho}

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        return self._with(rho=(0.9, 0.4, 0.98)[turn % 3] ** (1 / self._usual_lag))

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(steps=self.steps[labels])

    def extended(self, positions: np.ndarray) -> Self:
        return self._with(steps=continued(self.steps, self.step, positions))

    def free(self) -> np.ndarray:
        return np.array([np.log(self.variance), np.arctanh(self.rho)])

    def with_free(self, vector: np.ndarray) -> Self:
        rho = np.clip(np.tanh(vector[1]), self._lowest * _HIGHEST + 1e-12, _HIGHEST)
        return self._with(variance=float(np.exp(vector[0])), rho=float(rho))

    def log_prior(self) -> float:
        return float(np.log1p(-(self.rho**2))) / 2

    def prior_score(self) -> np.ndarray:
        return np.array([0, -self.rho])

    def summarize(self, x: np.ndarray, axis: int) -> np.ndarray:
        before = x.take(self._previous, axis)
        return np.column_stack([label_products(x, x, axis), label_products(x, before, axis)])

    def summarize_scatter(self, scatter: Any) -> np.ndarray:
        return np.column_stack([scatter.diagonal(), scatter[np.arange(self.size), self._previous]])

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        from scipy.optimize import brentq  # slow to import, and needed only here

        def deviance(rho: float) -> float:
            squares, logdet = self._innovations(summary, rho)
            return self.size * np.log(squares) + logdet

        def gradient(rho: float) -> float:
            return self._deviance_gradient(summary, rho)

        grid = self._lowest + (1 - self._lowest) * expit(np.arange(-21.0, 22))
        best = 1 + int(np.argmin([deviance(rho) for rho in grid[1:-1]]))
        rho = float(grid[best])
        neighbour = grid[best + 1 if gradient(rho) < 0 else best - 1]
        # The deviance is flat at its minimum, so its values alone would give half the digits.
        if is_bracketed := gradient(rho) * gradient(neighbour) < 0:
            rho = brentq(gradient, rho, neighbour, xtol=1e-15)
        if deviance(self.rho) <= deviance(rho) - is_bracketed * _ROUNDING * self.size:
            rho = self.rho
        return self._with(rho=rho, variance=self._innovations(summary, rho)[0] / self.size)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        angle = (1 + amount) * np.arctanh(self.rho) - amount * np.arctanh(previous.rho)
        rho = float(np.clip(np.tanh(angle), self._lowest * _HIGHEST, _HIGHEST))
        return self._with(rho=rho, variance=onward(previous.variance, self.variance, amount))

    def dependent_labels(self, summary: np.ndarray) -> Sequence[int]:
        return self.order.tolist() if abs(self.rho) > 1 - 1e-8 else ()

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        summary, shape = self.summarize(rows, 0), (prior.nu0 + rows.size) / 2

        def log_density(rho: float) -> float:  # with the variance integrated out
            squares, logdet = self._innovations(summary, rho)
            return -rows.shape[1] * logdet / 2 - shape * np.log(prior.rate + squares / 2)

        rho = slice_step(log_density, self.rho, self._lowest * _HIGHEST, _HIGHEST, rng)
        rate = prior.rate + self._innovations(summary, rho)[0] / 2
        return self._with(rho=rho, variance=float(inverse_gamma(shape, rate, rng)))

    def draw_prior(self, prior: Prior, rng: np.random.Generator) -> Self:
        variance = float(inverse_gamma(prior.nu0 / 2, prior.rate, rng))
        return self._with(rho=rng.uniform(self._lowest, 1), variance=variance)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return prior.nu0 / 2, prior.rate / self.variance

    def nearest(self, draws: Sequence[Self]) -> Self:
        lags = np.abs(self.steps - self.steps[self._previous])
        lagged = np.mean([draw.variance * draw.rho**lags for draw in draws], axis=0)
        return self.fit(np.column_stack([np.mean([d.variances for d in draws], axis=0), lagged]))

    @property
    def _usual_lag(self) -> float:
        return float(np.median(np.diff(self.steps[self.order]))) if self.size > 1 else 1.0

    @cached_property
    def order(self) -> np.ndarray:  # type: ignore[override]
        return np.argsort(self.steps)

    @cached_property
    def _previous(self) -> np.ndarray:
        previous = np.empty_like(self.order)
        previous[self.order] = np.append(self.order[0], self.order[:-1])
        return previous

    @cached_property
    def _lowest(self) -> float:
        return -1.0 if (self.steps == self.steps.round()).all() else 0.0

    def _slopes(self, rho: float) -> np.ndarray:
        slopes = np.append(0.0, rho ** np.diff(self.steps[self.order]))
        return np.clip(slopes, -1 + 1e-14, 1 - 1e-14)

    def _innovations(self, summary: np.ndarray, rho: float) -> tuple[float, float]:
        """Return the sum of squared standardised innovations, and the log determinant."""
        squares, lagged = summary[self.order].T
        slopes = self._slopes(rho)
        shares = 1 - slopes**2
        innovations = np.maximum(squares - 2 * slopes * lagged + slopes**2 * np.roll(squares, 1), 0)
        return float((innovations / shares).sum()), float(np.log(shares).sum())

    def _deviance_gradient(self, summary: np.ndarray, rho: float) -> float:
        squares, lagged = summary[self.order].T
        before, squares, lagged = squares[:-1], squares[1:], lagged[1:]
        lags, slopes = np.diff(self.steps[self.order]), self._slopes(rho)[1:]
        shares = 1 - slopes**2
        by_squares = (slopes * (squares + before) - (1 + slopes**2) * lagged) / shares**2
        by_slope = self.size * by_squares / self._innovations(summary, rho)[0] - slopes / shares
        return 2 * float(by_slope @ (lags * rho ** (lags - 1)))
