"""Independent labels with one variance: replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xsfa.core.covariance.structures.base import Hole, Prior, Structure, inverse_gamma, onward
from xsfa.core.linalg.roots import UNIT, DiagonalRoot, Root


@dataclass(frozen=True, eq=False)
class Spherical(Structure):
    """A multiple of the identity. It carries the scale of a model with no other free mode."""

    kind = "spherical"
    description = "independent"
    parameter_fields = ("variance",)
    couples_labels = False
    has_label_variances = False

    length: int
    variance: float = 1.0

    @classmethod
    def along(cls, positions: np.ndarray) -> Self:
        return cls(len(positions))

    @property
    def size(self) -> int:
        return self.length

    @property
    def n_parameters(self) -> int:
        return int(self.is_free)

    @cached_property
    def root(self) -> Root:
        return DiagonalRoot(self.variances) if self.is_free else UNIT

    @property
    def variances(self) -> np.ndarray:
        return np.full(self.length, self.variance)

    def matrix(self) -> np.ndarray:
        return np.diag(self.variances)

    def scaled(self, factor: float) -> Self:
        return self._with(variance=self.variance * factor)

    def restricted(self, labels: slice) -> Self:
        return self._with(length=len(range(self.length)[labels]))

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(length=len(labels))

    def free(self) -> np.ndarray:
        return np.log([self.variance])

    def with_free(self, vector: np.ndarray) -> Self:
        return self._with(variance=float(np.exp(vector[0])))

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        return self._with(variance=float(summary.mean()))

    def extrapolated(self, previous: Self, amount: float) -> Self:
        return self._with(variance=onward(previous.variance, self.variance, amount))

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        rate = prior.rate + np.vdot(rows, rows) / 2
        return self._with(variance=float(inverse_gamma((prior.nu0 + rows.size) / 2, rate, rng)))

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return prior.nu0 / 2, prior.rate / self.variance

    def nearest(self, draws: Sequence[Self]) -> Self:
        return self._with(variance=float(np.mean([draw.variance for draw in draws])))


@dataclass(frozen=True, eq=False)
class Identity(Spherical):
    """The identity, which estimators leave alone."""

    kind = "identity"
    description = ""
    is_free = False
