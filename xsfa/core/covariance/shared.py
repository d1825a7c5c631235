"""A covariance less the variance that no two cells share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xsfa.core.covariance.base import Covariance
from xsfa.core.covariance.separable import Separable
from xsfa.core.covariance.structures import Diagonal, Structure
from xsfa.core.covariance.sum import Sum
from xsfa.core.linalg.roots import DenseRoot, Root

_REMOVED = 1 - 1e-10  # of the own variances; the rest keeps a matrix definite despite rounding


def shared_part(covariance: Covariance) -> Sum:
    """Return it as a sum of Kronecker products, with one for each correlated axis that needs it."""
    terms = []
    for modes in (component.modes for component in covariance.components):
        if not all(mode.own_variances.any() for mode in modes):
            terms.append(modes)
            continue
        own = [Diagonal(mode.own_variances) for mode in modes]
        for axis, mode in enumerate(modes):
            if mode.couples_labels and mode.size > 1:
                terms.append((*own[:axis], _Shared(mode), *modes[axis + 1 :]))
    nothing = tuple(Diagonal(np.zeros(size)) for size in covariance.shape)
    return Sum(tuple(map(Separable, terms or [nothing])))


@dataclass(frozen=True, eq=False)
class _Shared(Structure):
    whole: Structure
    n_parameters = 0

    @property
    def root(self) -> Root:
        return DenseRoot.cholesky(self.matrix())

    @property
    def variances(self) -> np.ndarray:
        return self.whole.variances - _REMOVED * self.whole.own_variances

    @property
    def order(self) -> np.ndarray:
        return self.whole.order

    def matrix(self) -> np.ndarray:
        return self.whole.matrix() - _REMOVED * np.diag(self.whole.own_variances)

    def scaled(self, factor: float) -> Self:
        return self._with(whole=self.whole.scaled(factor))

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(whole=self.whole.taken(labels))
