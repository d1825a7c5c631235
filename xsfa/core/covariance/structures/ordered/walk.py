"""A random walk along a coordinate."""

from dataclasses import dataclass

import numpy as np

from xsfa.core.covariance.structures.kernel import Kernel, Priors


@dataclass(frozen=True, eq=False)
class Walk(Kernel):
    """A level at the first label, and independent changes from there in either direction."""

    kind = "walk"
    description = "random walk"

    @classmethod
    def priors(cls, span: float, step: float) -> Priors:
        return [(0.0, 3.0)]

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(self.shape[0]) + (abs(x) + abs(y) - abs(x - y)) / (2 * self.span)
