"""A factor mode with too many labels for its square matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xsfa.core.covariance.structures.factor.narrow import Factor
from xsfa.core.covariance.structures.factor.uniquenesses import FLOOR
from xsfa.core.linalg.roots import LowRankRoot, Root
from xsfa.core.linalg.tensor import label_products, mode_product, unfold

_SPARE_PROBES = 10
_INNER_STEPS = 5
_NEAREST_STEPS = 30


@dataclass(frozen=True, eq=False)
class WideFactor(Factor):
    """A factor mode that sees only the scatter's diagonal and its product with a few `probes`.

    The probes span the precision times the loadings. The scatter's Nystrom approximation on them
    then gives a lower bound that touches the likelihood at the present parameters, so each fit
    is an ascent step, and a step of subspace iteration as well.
    """

    kind = "wide_factor"
    has_local_optima = False

    probes: np.ndarray

    @classmethod
    def starting_at(cls, loadings: np.ndarray, uniquenesses: np.ndarray) -> Self:
        size, rank = loadings.shape
        probes = np.random.default_rng(0).standard_normal((size, rank + _SPARE_PROBES))
        probes /= np.sqrt(uniquenesses)[:, None]
        used = np.flatnonzero(loadings.any(0))
        probes[:, used] = loadings[:, used] / uniquenesses[:, None]
        return cls(loadings, uniquenesses, np.ones(rank), probes)

    @cached_property
    def root(self) -> Root:
        return LowRankRoot(self.loadings, self.uniquenesses)

    def summarize(self, x: np.ndarray, axis: int) -> np.ndarray:
        sketch = unfold(x, axis) @ unfold(mode_product(x, self.probes.T, axis), axis).T
        return np.column_stack([label_products(x, x, axis), sketch])

    def summarize_scatter(self, scatter: Any) -> np.ndarray:
        return np.column_stack([scatter.diagonal(), scatter @ self.probes])

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        variances, sketch = summary[:, 0], summary[:, 1:]
        inner = self.probes.T @ sketch
        norms = np.sqrt(np.where(inner.diagonal() > 0, inner.diagonal(), np.inf))
        values, vectors = np.linalg.eigh(inner / np.outer(norms, norms))
        half = sketch / norms @ (vectors / np.sqrt(np.where(values > 1e-12, values, np.inf)))

        uniquenesses = self.uniquenesses if self.loadings.any() else variances
        for _ in range(_INNER_STEPS):
            values, vectors = np.linalg.eigh(half.T @ (half / uniquenesses[:, None]))
            half, top = half @ vectors[:, ::-1], np.maximum(values[::-1][: self.rank], 1)
            loadings = half[:, : self.rank] * np.sqrt(1 - 1 / top)
            uniquenesses = np.maximum(variances - (loadings**2).sum(1), FLOOR * variances)
        probes = half / uniquenesses[:, None]
        return self._with(loadings=loadings, uniquenesses=uniquenesses, probes=probes)

    def extrapolated(self, previous: Self, amount: float) -> Self:
        moved = super().extrapolated(previous, amount)
        probes = self.probes.copy()
        used = np.flatnonzero(moved.loadings.any(0))
        probes[:, used] = moved.loadings[:, used] / moved.uniquenesses[:, None]
        return moved._with(probes=probes)

    def dependent_labels(self, summary: np.ndarray) -> Sequence[int]:
        return self._dependent_at_floor()

    def nearest(self, draws: Sequence[Self]) -> Self:
        loadings = np.hstack([draw.loadings for draw in draws]) / np.sqrt(len(draws))
        uniquenesses = np.mean([draw.uniquenesses for draw in draws], axis=0)
        nearest = self.starting_at(draws[-1].loadings, draws[-1].uniquenesses)
        for _ in range(_NEAREST_STEPS):
            diagonal = np.column_stack([uniquenesses, uniquenesses[:, None] * nearest.probes])
            nearest = nearest.fit(nearest.summarize(loadings, 0) + diagonal)
        return nearest
