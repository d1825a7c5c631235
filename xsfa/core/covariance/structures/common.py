"""One value that every label shares."""

from dataclasses import dataclass

import numpy as np

from xsfa.core.covariance.structures.kernel import Kernel, Priors


@dataclass(frozen=True, eq=False)
class Common(Kernel):
    """A matrix whose entries are all equal."""

    kind = "common"
    description = "common to all labels"
    is_ordered = False
    is_definite = False
    needs_gradient = True

    @classmethod
    def priors(cls, span: float, step: float) -> Priors:
        return []

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.ones(np.broadcast_shapes(x.shape, y.shape))

    def low_rank(self) -> tuple[np.ndarray, np.ndarray]:
        return np.sqrt(self.variances)[:, None], np.zeros(self.size)

    def compact(self) -> np.ndarray:
        return np.sqrt(self.variances)[:, None] if self.size > 1 else self.variances


@dataclass(frozen=True, eq=False)
class Shared(Common):
    """The same with a variance of one, in a component whose scale another mode has."""

    kind = "shared"
    description = ""
    is_free = False
