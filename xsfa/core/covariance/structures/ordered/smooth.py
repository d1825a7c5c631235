"""A smooth function of a coordinate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from xsfa.core.covariance.structures.kernel import Kernel, Priors, log_prior

_SMOOTHEST = 1e-6  # the least roughness, which keeps the matrix definite
_STRETCHES = 7  # the knots' intervals, with the first step as one of its own


@dataclass(frozen=True, eq=False)
class Smooth(Kernel):
    """The powered exponential, ``exp(-(distance / length) ** (2 - 2 * roughness))``.

    A roughness of a half is an autoregression's, and one near zero gives curves without corners.
    If it is `uneven`, each stretch between the knots has its own length, and the standard deviation
    is log-linear between them. Those are held as changes from one to the next.
    """

    kind = "smooth"
    description = "smooth"

    @classmethod
    def priors(
        cls,
        span: float,
        step: float,
        length: float | None = None,
        roughness: float | None = None,
        uneven: bool = False,
    ) -> Priors:
        return [
            log_prior(length and length / step, np.sqrt(2 * span), 1 + np.log(span) / 4),
            (-1.5, 2.0) if roughness is None else (float(logit(roughness)), 0.0),
            *[(0.0, 1.0)] * (_STRETCHES - 1) * uneven,
            *[(0.0, 0.7)] * _STRETCHES * uneven,
        ]

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        shape = self.shape.copy()
        shape[0] += (0.3, -0.8, 0.8)[turn % 3] * self.spreads[0]
        return self._with(shape=shape)

    @property
    def is_stationary(self) -> bool:
        return len(self.shape) == 2

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        (x, x_sd), (y, y_sd) = self._stretched(x), self._stretched(y)
        return x_sd * y_sd * np.exp(-(np.abs(x - y) ** (2 - 2 * self._roughness)))

    def shape_parameters(self) -> dict[str, float]:
        return {"length": float(np.exp(self.shape[0]) * self.step), "roughness": self._roughness}

    @property
    def _roughness(self) -> float:
        return _SMOOTHEST + (1 - _SMOOTHEST) * float(expit(self.shape[1]))

    def _stretched(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return positions in lengths, and their standard deviations."""
        if self.is_stationary:
            return x / np.exp(self.shape[0]), 1.0
        knots = np.insert(self.knots, 1, min(1, self.knots[1] / 2))
        speeds, sds = (np.append(0, c.cumsum()) for c in np.split(self.shape[2:], [_STRETCHES - 1]))
        speeds = np.exp(speeds - speeds[_STRETCHES // 2] - self.shape[0])
        inside = np.interp(x, knots, np.append(0, (speeds * np.diff(knots)).cumsum()))
        beyond = np.minimum(x, 0) * speeds[0] + np.maximum(x - knots[-1], 0) * speeds[-1]
        return inside + beyond, np.exp(np.interp(x, knots, sds - sds.mean()))
