"""Independent labels, each with its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xsfa.core.covariance.structures.base import (
    Hole,
    Prior,
    Stepper,
    Structure,
    inverse_gamma,
    onward,
)
from xsfa.core.linalg.roots import DiagonalRoot, Root
from xsfa.core.linalg.tensor import label_products

POOLING = 2.0  # the prior precision of a label's log variance about the others'
_TAILS = 2.0  # of that prior: few degrees of freedom let one label differ by any amount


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

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        return self._with(diagonal=label_variances(rows))

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(diagonal=self.diagonal[labels])

    def generalized(self, seen: np.ndarray) -> Self:
        return self._with(diagonal=np.where(seen, self.diagonal, typical(self.diagonal[seen])))

    def free(self) -> np.ndarray:
        return np.log(self.diagonal)

    def with_free(self, vector: np.ndarray) -> Self:
        return self._with(diagonal=np.exp(vector))

    def free_of(self, labels: np.ndarray) -> np.ndarray:
        return labels

    def score(self, slope: np.ndarray) -> np.ndarray:
        return slope * self.diagonal

    def log_prior(self) -> float:
        return pooling_density(self.diagonal)

    def prior_score(self) -> np.ndarray:
        return pooling_score(self.diagonal)

    def stepper(self, metric: np.ndarray) -> Stepper:
        information = (metric * self.diagonal) ** 2 / 2 + POOLING
        return lambda pull, damping: pull / (information + damping / self.size)

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        return self._with(diagonal=summary)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        return self._with(diagonal=onward(previous.diagonal, self.diagonal, amount))

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        count, rates = rows.shape[1], prior.rates(self.size)
        squares = label_products(rows, rows, 0)
        diagonal = inverse_gamma((prior.nu0 + count) / 2, rates + squares / 2, rng)
        for hole in holes:
            _, diagonal[hole.label] = hole.redraw(
                rows, np.empty((0, count)), np.empty(0), prior.nu0 / 2, rates[hole.label], rng
            )
        return self._with(diagonal=diagonal)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return self.size * prior.nu0 / 2, float((prior.rates(self.size) / self.diagonal).sum())

    def nearest(self, draws: Sequence[Self]) -> Self:
        return self._with(diagonal=np.mean([draw.diagonal for draw in draws], axis=0))


@dataclass(frozen=True, eq=False)
class Scales(Diagonal):
    """Variances that lie about one, in a component whose scale another mode has."""

    kind = "scales"
    has_own_scale = True

    def log_prior(self) -> float:
        return -POOLING * float(self.free() @ self.free()) / 2

    def prior_score(self) -> np.ndarray:
        return -POOLING * self.free()


def label_variances(rows: np.ndarray) -> np.ndarray:
    """Return each row's mean square, as if it had one more cell of a typical row's."""
    counts, squares = (~np.isnan(rows)).sum(1), np.nansum(rows**2, 1)
    varying = squares > 0
    usual = np.median(squares[varying] / counts[varying]) if varying.any() else 1.0
    return (squares + usual) / (counts + 1)


def typical(variances: np.ndarray) -> float:
    """Return the variance to expect of a new label, which one outlying label does not decide."""
    return float(np.minimum(variances, 20 * np.median(variances)).mean())


def pooling_density(variances: np.ndarray) -> float:
    """Return the log of a Student's t prior on log variances, about their own mean."""
    logs = np.log(variances)
    return (
        -(_TAILS + 1)
        / 2
        * float(np.log1p(POOLING * (logs - logs.mean()) ** 2 / (_TAILS + 1)).sum())
    )


def pooling_score(variances: np.ndarray) -> np.ndarray:
    """Return its gradient."""
    logs = np.log(variances)
    logs -= logs.mean()
    pull = -POOLING * logs / (1 + POOLING * logs**2 / (_TAILS + 1))
    return pull - pull.mean()
