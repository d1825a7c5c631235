"""A few common factors plus a diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xsfa.core.covariance.structures.base import (
    LONGEST_STRIDE,
    Hole,
    Prior,
    Stepper,
    Structure,
    inverse_gamma,
    onward,
)
from xsfa.core.covariance.structures.diagonal import Diagonal, pooling_density, pooling_score
from xsfa.core.covariance.structures.factor import loadings as common
from xsfa.core.covariance.structures.factor.moves import (
    Sample,
    draw_regressions,
    draw_scores,
    reshape,
)
from xsfa.core.covariance.structures.factor.uniquenesses import (
    FLOOR,
    Profile,
    descend,
    other_optima,
)
from xsfa.core.covariance.structures.full import collinear_labels, identical_labels
from xsfa.core.linalg.roots import DenseRoot, Root

_STEPS = 2
_SPREAD_SHAPE, _SPREAD_RATE = 1.0, 0.1


@dataclass(frozen=True, eq=False)
class Factor(Structure):
    """Loadings times their transpose, plus uniquenesses on the diagonal.

    Under the prior, a loading's variance is its label's uniqueness times its factor's `spread`,
    which is one unless the prior is adaptive.
    """

    kind = "factor"
    parameter_fields = ("loadings", "uniquenesses", "spread")
    has_local_optima = True

    loadings: np.ndarray
    uniquenesses: np.ndarray
    spread: np.ndarray

    @classmethod
    def starting_at(cls, loadings: np.ndarray, uniquenesses: np.ndarray) -> Self:
        """Return the member with these parameters."""
        return cls(loadings, uniquenesses, np.ones(loadings.shape[1]))

    @property
    def size(self) -> int:
        return len(self.loadings)

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self.loadings.shape[1]

    @property
    def n_parameters(self) -> int:
        size, rank = self.loadings.shape
        return min(size * (rank + 1) - rank * (rank - 1) // 2, size * (size + 1) // 2)

    @cached_property
    def root(self) -> Root:
        return DenseRoot.cholesky(self.matrix())

    @property
    def variances(self) -> np.ndarray:
        return (self.loadings**2).sum(1) + self.uniquenesses

    def matrix(self) -> np.ndarray:
        matrix = self.loadings @ self.loadings.T
        matrix.flat[:: self.size + 1] += self.uniquenesses
        return matrix

    def scaled(self, factor: float) -> Self:
        return self._with(
            loadings=self.loadings * np.sqrt(factor), uniquenesses=self.uniquenesses * factor
        )

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.loadings, self.uniquenesses

    @property
    def own_variances(self) -> np.ndarray:
        return self.uniquenesses

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        return self.starting_at(*common.first_guess(rows, self.rank, turn))

    def taken(self, labels: np.ndarray) -> Self:
        return self.starting_at(self.loadings[labels], self.uniquenesses[labels])

    def generalized(self, seen: np.ndarray) -> Self:
        # An unseen label is a random one of the others.
        known = self.loadings[seen]
        own = self.uniquenesses[seen].mean() + known.var(0).sum()
        return self._with(
            loadings=np.where(seen[:, None], self.loadings, known.mean(0)),
            uniquenesses=np.where(seen, self.uniquenesses, own),
        )

    def free(self) -> np.ndarray:
        return np.column_stack([self.loadings, np.log(self.uniquenesses)]).ravel()

    def with_free(self, vector: np.ndarray) -> Self:
        table = vector.reshape(self.size, -1)
        return self._with(loadings=table[:, :-1], uniquenesses=np.exp(table[:, -1]))

    def free_of(self, labels: np.ndarray) -> np.ndarray:
        return (labels[:, None] * (self.rank + 1) + np.arange(self.rank + 1)).ravel()

    def moved(self, step: np.ndarray) -> Self:
        table = step.reshape(self.size, -1).copy()
        table[:, :-1] = common.trusted(table[:, :-1], self.variances)
        table[:, -1] = table[:, -1].clip(-LONGEST_STRIDE, LONGEST_STRIDE)
        return self.with_free(self.free() + table.ravel())

    def score(self, slope: np.ndarray) -> np.ndarray:
        slope = np.diag(slope) if slope.ndim == 1 else slope
        by_uniquenesses = slope.diagonal() * self.uniquenesses
        return np.column_stack([2 * slope @ self.loadings, by_uniquenesses]).ravel()

    def log_prior(self) -> float:
        weighted = self.loadings / self.uniquenesses[:, None]
        return common.log_prior(self.loadings, weighted) + pooling_density(self.uniquenesses)

    def prior_score(self) -> np.ndarray:
        weighted = self.loadings / self.uniquenesses[:, None]
        pull = common.charge(self.size) * common.precision_times(self.loadings, weighted)
        by_uniquenesses = (pull * self.loadings).sum(1) / 2 + pooling_score(self.uniquenesses)
        return np.column_stack([-pull, by_uniquenesses]).ravel()

    def stepper(self, metric: np.ndarray) -> Stepper:
        metric = common.with_charge(np.diag(metric) if metric.ndim == 1 else metric, self.matrix())
        by_loadings = common.stepper(self.loadings, self.uniquenesses, metric)
        by_uniqueness = Diagonal(self.uniquenesses).stepper(metric.diagonal())

        def step(gradient: np.ndarray, damping: float) -> np.ndarray:
            table = gradient.reshape(self.size, -1)
            steps = by_loadings(table[:, :-1], damping), by_uniqueness(table[:, -1], damping)
            return np.column_stack(steps).ravel()

        return step

    @property
    def fewest_fibres(self) -> int:
        return self.rank + 1

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        best, others = self._optima(summary, restarts, rng)
        if others and others[0].deviance < best.deviance:
            best = descend(others[0])
        fitted = self._at(best, summary)
        # The floor moves with the data, and may have risen above the present uniquenesses.
        return fitted if fitted._deviance(summary) <= self._deviance(summary) + 1e-13 else self

    def rivals(
        self, summary: np.ndarray, restarts: int, rng: np.random.Generator
    ) -> list[tuple[float, Self]]:
        here, others = self._optima(summary, restarts, rng)
        return [(other.deviance - here.deviance, self._at(other, summary)) for other in others]

    def extrapolated(self, previous: Self, amount: float) -> Self:
        weighted = self.loadings / self.variances[:, None]
        left, _, right = np.linalg.svd(previous.loadings.T @ weighted)
        loadings = self.loadings + amount * (self.loadings - previous.loadings @ left @ right)
        change = np.clip(previous.uniquenesses / self.uniquenesses, 0.5, 2)
        uniquenesses = onward(change, 1.0, amount) * self.uniquenesses
        floor = FLOOR * (loadings**2).sum(1)
        return self._with(loadings=loadings, uniquenesses=np.maximum(uniquenesses, floor))

    def dependent_labels(self, summary: np.ndarray) -> Sequence[int]:
        return identical_labels(summary) or self._dependent_at_floor()

    def floored_labels(self) -> Sequence[int]:
        return np.flatnonzero(self.uniquenesses < 10 * FLOOR * self.variances).tolist()

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        loadings, uniquenesses, spread = self.loadings, self.uniquenesses, self.spread
        shape, rates = prior.nu0 / 2, self._rates(prior)
        whole = Sample(rows)
        # Steps on the scatter matrix are cheap beside a sweep, but holes need every fibre's scores.
        for sample in [whole.compressed(self.rank)] * _STEPS + [whole] * bool(holes):
            scores, omitted = draw_scores(sample, loadings, uniquenesses, rng)
            penalty = 1 / spread
            loadings, uniquenesses = draw_regressions(
                sample, scores, omitted, penalty, shape, rates, rng
            )
            for hole in holes if sample is whole else ():
                loadings[hole.label], uniquenesses[hole.label] = hole.redraw(
                    rows, scores, penalty, shape, rates[hole.label], rng
                )
            scaled = loadings / np.sqrt(uniquenesses)[:, None]
            loadings = loadings @ reshape(
                scaled, scores @ scores.T + omitted, sample.fibres, penalty, rng
            )
            if prior.adaptive:
                squares = (1 / uniquenesses) @ loadings**2
                spread = inverse_gamma(
                    _SPREAD_SHAPE + self.size / 2, _SPREAD_RATE + squares / 2, rng
                )
        return self._with(loadings=loadings, uniquenesses=uniquenesses, spread=spread)

    def draw_prior(self, prior: Prior, rng: np.random.Generator) -> Self:
        spread = np.ones(self.rank)
        if prior.adaptive:
            spread = inverse_gamma(_SPREAD_SHAPE, _SPREAD_RATE * spread, rng)
        uniquenesses = inverse_gamma(prior.nu0 / 2, self._rates(prior), rng)
        loadings = np.sqrt(np.outer(uniquenesses, spread)) * rng.standard_normal(
            self.loadings.shape
        )
        return self._with(loadings=loadings, uniquenesses=uniquenesses, spread=spread)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        return self.size * prior.nu0 / 2, float((self._rates(prior) / self.uniquenesses).sum())

    def _optima(
        self, summary: np.ndarray, restarts: int, rng: np.random.Generator | None
    ) -> tuple[Profile, list[Profile]]:
        """Return the local optimum nearest to this member, and any others that restarts find."""
        sd = np.sqrt(summary.diagonal())
        start = np.clip(self.uniquenesses / self.variances, FLOOR, 1)
        here = descend(Profile(summary / np.outer(sd, sd), self.rank, start))
        return here, [] if rng is None else other_optima(here, restarts, rng)

    def _at(self, point: Profile, summary: np.ndarray) -> Self:
        variances = summary.diagonal()
        loadings = point.loadings() * np.sqrt(variances)[:, None]
        return self._with(loadings=loadings, uniquenesses=point.uniquenesses * variances)

    def _rates(self, prior: Prior) -> np.ndarray:
        return prior.rates(self.size, 1 / (self.rank + 1))

    def _deviance(self, summary: np.ndarray) -> float:
        whitened = self.root.whiten(self.root.whiten(summary, 0), 1)
        return self.root.logdet + float(np.trace(whitened))

    def _dependent_at_floor(self) -> list[int]:
        floored = np.array(self.floored_labels(), int)[: self.rank + 1]
        if len(floored) < 2:
            return []
        block = self.loadings[floored] @ self.loadings[floored].T
        block += np.diag(self.uniquenesses[floored])
        return floored[collinear_labels(block, 20 * FLOOR)].tolist()
