"""A trend that may bend."""

from dataclasses import dataclass

import numpy as np

from xsfa.core.covariance.structures.kernel import Kernel, Priors, log_prior

_NOTHING = -60.0  # the log of a variance that is left out


@dataclass(frozen=True, eq=False)
class Trend(Kernel):
    """A level, a constant drift, and the integral of a slope that is an autoregression.

    `shape` holds the logs of the level's and the drift's variances beside the wandering part's,
    all at half the span from the middle, and of the steps over which the slope is damped.
    """

    kind = "trend"
    description = "trend"

    @classmethod
    def priors(
        cls, span: float, step: float, damping: float | None = None, drift: bool | float = True
    ) -> Priors:
        return [
            (1.0, 3.0),
            (1.0, 3.0) if drift is True else (2 * np.log(drift) if drift else _NOTHING, 0.0),
            log_prior(damping and damping / step, 1 + span / 5, 1.0),
        ]

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        level, drift, damping = np.exp(self.shape)
        half = self.span / 2

        def spread(lag: np.ndarray | float) -> np.ndarray:
            return np.abs(lag) / damping + np.expm1(-np.abs(lag) / damping)

        x, y = x - half, y - half
        wandering = (spread(x) + spread(y) - spread(x - y)) / (2 * spread(half))
        return level + drift * x * y / half**2 + wandering

    def shape_parameters(self) -> dict[str, float]:
        return {"damping": float(np.exp(self.shape[2]) * self.step)}
