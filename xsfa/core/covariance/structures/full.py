"""An unstructured covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xsfa.core.covariance.structures.base import Hole, Prior, Structure, bartlett
from xsfa.core.linalg.roots import DenseRoot

_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class Full(Structure):
    """Any positive definite matrix, with an inverse-Wishart prior."""

    kind = "full"
    parameter_fields = ("covariance",)

    covariance: np.ndarray

    @property
    def n_parameters(self) -> int:
        return self.size * (self.size + 1) // 2

    @cached_property
    def root(self) -> DenseRoot:
        return DenseRoot.cholesky(self.covariance)

    @property
    def variances(self) -> np.ndarray:
        return self.covariance.diagonal()

    def matrix(self) -> np.ndarray:
        return self.covariance

    def scaled(self, factor: float) -> Self:
        return self._with(covariance=self.covariance * factor)

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(covariance=self.covariance[np.ix_(labels, labels)])

    def generalized(self, seen: np.ndarray) -> Self:
        # An unseen label is a random one of the others.
        mixing = np.where(seen[:, None], np.diag(seen), seen / seen.sum())
        covariance = mixing @ self.covariance @ mixing.T
        np.fill_diagonal(covariance, mixing @ self.variances)
        return self._with(covariance=covariance)

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.root.inverse, np.zeros(self.size)

    @property
    def fewest_fibres(self) -> int:
        return self.size + 1

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        return self._with(covariance=(summary + summary.T) / 2)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        # Along the geodesic, which never leaves the positive definite matrices.
        left, sd, _ = np.linalg.svd(previous.root.matrix @ self.root.inverse)
        half = previous.root.inverse @ (left * sd ** (1 + amount))
        return self._with(covariance=half @ half.T)

    def dependent_labels(self, summary: np.ndarray) -> Sequence[int]:
        return collinear_labels(summary, _SINGULAR)

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        size, count = rows.shape
        kappa, scales = self._wishart(prior)
        lower = np.linalg.cholesky(rows @ rows.T + np.diag(scales))
        half = np.linalg.solve(bartlett(size, kappa + count, rng), lower.T)
        covariance = half.T @ half
        for hole in holes:
            # One label's regression on the others is independent of the others' covariance.
            others = np.arange(size) != hole.label
            slopes, variance = hole.redraw(
                rows, rows[others], scales[others], kappa / 2, scales[hole.label] / 2, rng
            )
            shared = slopes @ covariance[np.ix_(others, others)]
            covariance[hole.label, others] = covariance[others, hole.label] = shared
            covariance[hole.label, hole.label] = variance + shared @ slopes
        return self._with(covariance=covariance)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        kappa, scales = self._wishart(prior)
        return self.size * kappa / 2, float((self.root.matrix**2 @ scales).sum()) / 2

    def _wishart(self, prior: Prior) -> tuple[float, np.ndarray]:
        kappa = self.size + 2 if prior.kappa is None else prior.kappa
        return kappa, prior.means(self.size) * (kappa - self.size - 1)


def collinear_labels(covariance: np.ndarray, tolerance: float) -> list[int]:
    """Return the labels in a combination whose variance is next to nothing, if there is one."""
    sd = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sd, sd)
    try:
        np.linalg.cholesky(correlation - tolerance * np.eye(len(sd)))
    except np.linalg.LinAlgError:
        weights = np.abs(np.linalg.eigh(correlation).eigenvectors[:, 0])
        return (
            identical_labels(covariance) or np.flatnonzero(weights > weights.max() / 100).tolist()
        )
    return []


def identical_labels(covariance: np.ndarray) -> list[int]:
    """Return the first two labels that are multiples of each other, if there are any."""
    sd = np.sqrt(covariance.diagonal())
    same = np.abs(covariance) > (1 - _SINGULAR) * np.outer(sd, sd)
    np.fill_diagonal(same, False)
    return np.argwhere(same)[0].tolist() if same.any() else []
