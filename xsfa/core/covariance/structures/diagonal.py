"""Independent labels, each with its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xsfa.core.covariance.structures.base import Hole, Prior, Structure, inverse_gamma, onward
from xsfa.core.linalg.roots import DiagonalRoot, Root
from xsfa.core.linalg.tensor import label_products


@dataclass(frozen=True, eq=False)
class Diagonal(Structure):
    """A diagonal covariance."""

    kind = "diagonal"
    parameter_fields = ("diagonal",)
    couples_labels = False

    diagonal: np.ndarray

    @property
    def n_parameters(self) -> int:
        return self.size

    @cached_property
    def root(self) -> Root:
        return DiagonalRoot(self.diagonal)

    @property
    def variances(self) -> np.ndarray:
        return self.diagonal

    def matrix(self) -> np.ndarray:
        return np.diag(self.diagonal)

    def scaled(self, factor: float) -> Self:
        return self._with(diagonal=self.diagonal * factor)

    def restricted(self, labels: slice) -> Self:
        return self._with(diagonal=self.diagonal[labels])

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty((self.size, 0)), self.diagonal

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        return self._with(diagonal=summary)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        return self._with(diagonal=onward(previous.diagonal, self.diagonal, amount))

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        count = rows.shape[1]
        rates = prior.rate + label_products(rows, rows, 0) / 2
        diagonal = inverse_gamma((prior.nu0 + count) / 2, rates, rng)
        for hole in holes:
            _, diagonal[hole.label] = hole.redraw(
                rows, np.empty((0, count)), np.empty(0), prior.nu0 / 2, prior.rate, rng
            )
        return self._with(diagonal=diagonal)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return self.size * prior.nu0 / 2, prior.rate * float((1 / self.diagonal).sum())

    def nearest(self, draws: Sequence[Self]) -> Self:
        return self._with(diagonal=np.mean([draw.diagonal for draw in draws], axis=0))
