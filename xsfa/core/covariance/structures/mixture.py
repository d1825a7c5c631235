"""A mode that is a sum of others, such as a smooth curve, a season and a few factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xsfa.core.covariance.structures.base import Stepper, Structure, newton_stepper
from xsfa.core.covariance.structures.factor import loadings as common
from xsfa.core.linalg.roots import DenseRoot, Root

_INDEPENDENT_SHARE = 0.3  # of a correlated part's variance, at the start
_OVERLAP = 1.4  # groups of parameters that explain the same thing must not each take a full step


@dataclass(frozen=True, eq=False)
class Mixture(Structure):
    """The sum of some `parts`, and `loadings` times their transpose.

    The loadings' prior has the parts as its covariance. So along an ordered axis they are smooth,
    and a new label's follow from its neighbours'.
    """

    kind = "mixture"
    needs_gradient = True

    parts: tuple[Structure, ...]
    loadings: np.ndarray

    @property
    def is_ordered(self) -> bool:  # type: ignore[override]
        return any(part.is_ordered for part in self.parts)

    @property
    def has_label_variances(self) -> bool:  # type: ignore[override]
        return any(part.has_label_variances for part in self.parts)

    @property
    def is_definite(self) -> bool:  # type: ignore[override]
        return any(part.is_definite for part in self.parts)

    @property
    def order(self) -> np.ndarray:
        return max(self.parts, key=lambda part: part.is_ordered).order

    @property
    def reach(self) -> int:
        return max(part.reach for part in self.parts)

    @property
    def n_parameters(self) -> int:
        size, rank = self.loadings.shape
        count = sum(part.n_parameters for part in self.parts) + size * rank - rank * (rank - 1) // 2
        return min(count, size * (size + 1) // 2)

    @cached_property
    def root(self) -> Root:
        return DenseRoot.cholesky(self.matrix())

    @property
    def variances(self) -> np.ndarray:
        return sum((part.variances for part in self.parts), (self.loadings**2).sum(1))

    @property
    def own_variances(self) -> np.ndarray:
        return np.sum([part.own_variances for part in self.parts], 0)

    def matrix(self) -> np.ndarray:
        return self._of_parts + self.loadings @ self.loadings.T

    def scaled(self, factor: float) -> Self:
        return self._each(lambda part: part.scaled(factor), self.loadings * np.sqrt(factor))

    def taken(self, labels: np.ndarray) -> Self:
        return self._each(lambda part: part.taken(labels), self.loadings[labels])

    def generalized(self, seen: np.ndarray) -> Self:
        return self._each(lambda p: p.generalized(seen), self.loadings)._interpolated(seen)

    def extended(self, positions: np.ndarray) -> Self:
        loadings = np.pad(self.loadings, [(0, len(positions) - self.size), (0, 0)])
        longer = self._each(lambda part: part.extended(positions), loadings)
        return longer._interpolated(np.arange(len(positions)) < self.size)

    def factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        remainder = self.variances - (self.loadings**2).sum(1)
        return (self.loadings, remainder) if self.loadings.size else None

    def low_rank(self) -> tuple[np.ndarray, np.ndarray] | None:
        found = [two for part in self.parts if (two := part.low_rank()) is not None]
        if len(found) < len(self.parts):
            return None
        columns, diagonals = zip(*found, strict=True)
        return np.hstack([*columns, self.loadings]), np.sum(diagonals, 0)

    def shape_parameters(self) -> dict[str, float]:
        return {name: x for part in self.parts for name, x in part.shape_parameters().items()}

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        parts: list[Structure] = []
        for part in self.parts:
            part = part.informed(rows, turn + sum(p.kind == part.kind for p in parts))
            share = 1 if part.couples_labels else _INDEPENDENT_SHARE ** (2 - min(turn, 2))
            parts.append(part.scaled(share / part.variances.mean()))
        loadings = self.loadings
        if loadings.size:
            loadings, own = common.first_guess(rows, loadings.shape[1], turn)
            loadings = loadings / np.sqrt((own + (loadings**2).sum(1)).mean() / 2)
        return self._with(parts=tuple(parts), loadings=loadings)

    def free(self) -> np.ndarray:
        return np.concatenate([*(part.free() for part in self.parts), self.loadings.ravel()])

    def with_free(self, vector: np.ndarray) -> Self:
        *pieces, loadings = self._split(vector)
        parts = (part.with_free(x) for part, x in zip(self.parts, pieces, strict=True))
        return self._with(parts=tuple(parts), loadings=loadings)

    def free_of(self, labels: np.ndarray) -> np.ndarray:
        *pieces, loadings = self._split(np.arange(len(self.free())))
        places = (x[part.free_of(labels)] for part, x in zip(self.parts, pieces, strict=True))
        return np.concatenate([*places, loadings[labels].ravel()])

    def moved(self, step: np.ndarray) -> Self:
        *pieces, change = self._split(step)
        parts = (part.moved(x) for part, x in zip(self.parts, pieces, strict=True))
        loadings = self.loadings + common.trusted(change, self.variances)
        return self._with(parts=tuple(parts), loadings=loadings)

    def score(self, slope: np.ndarray) -> np.ndarray:
        slope = np.diag(slope) if slope.ndim == 1 else slope
        return np.append(self._parts_score(slope), 2 * slope @ self.loadings)

    def log_prior(self) -> float:
        total = sum(part.log_prior() for part in self.parts)
        if not self.loadings.size:
            return total
        weighted = np.linalg.solve(self._of_parts, self.loadings)
        return total + common.log_prior(self.loadings, weighted)

    def prior_score(self) -> np.ndarray:
        score = np.concatenate([part.prior_score() for part in self.parts])
        if not self.loadings.size:
            return score
        weighted = np.linalg.solve(self._of_parts, self.loadings)
        pull = common.charge(self.size) * common.precision_times(self.loadings, weighted)
        return np.append(score + self._parts_score(pull @ weighted.T / 2), -pull)

    def stepper(self, metric: np.ndarray) -> Stepper:
        metric = np.diag(metric) if metric.ndim == 1 else metric
        *pieces, loadings = self._split(np.arange(len(self.free())))
        if self.loadings.size:
            metric = common.with_charge(metric, self.matrix())
        placed = list(zip(self.parts, pieces, strict=True))
        groups = [(x, p.stepper(metric.diagonal())) for p, x in placed if p.has_label_variances]
        if few := [(part, x) for part, x in placed if not part.has_label_variances]:
            parts, places = zip(*few, strict=True)
            groups.append((np.concatenate(places), newton_stepper(parts, metric)))
        if self.loadings.size:
            remainder = self._of_parts.diagonal()
            groups.append((loadings, common.stepper(self.loadings, remainder, metric)))

        def step(gradient: np.ndarray, damping: float) -> np.ndarray:
            total = np.empty(len(gradient))
            for places, stepper in groups:
                total[places] = stepper(gradient[places], damping)
            return total / (_OVERLAP if len(groups) > 1 else 1)

        return step

    def state(self) -> dict[str, Any]:
        return {"parts": self.parts, "loadings": self.loadings}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(tuple(state["parts"]), state["loadings"])

    @cached_property
    def _of_parts(self) -> np.ndarray:
        first, *others = (part.matrix() for part in self.parts)
        return sum(others, first)

    @cached_property
    def _derivatives(self) -> np.ndarray:
        changes = (change for part in self.parts for change in part._derivatives)
        return np.array([np.diag(x) if x.ndim < 2 <= self.size else x for x in changes])

    def _prior_information(self) -> np.ndarray:
        return np.concatenate([part._prior_information() for part in self.parts])

    def _parts_score(self, slope: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                part.score(slope if part.couples_labels and part.size > 1 else slope.diagonal())
                for part in self.parts
            ]
        )

    def _each(self, change: Callable[[Structure], Structure], loadings: np.ndarray) -> Self:
        return self._with(parts=tuple(map(change, self.parts)), loadings=loadings)

    def _split(self, vector: np.ndarray) -> Sequence[np.ndarray]:
        *pieces, rest = np.split(vector, np.cumsum([len(part.free()) for part in self.parts]))
        return [*pieces, rest.reshape(self.loadings.shape)]

    def _interpolated(self, seen: np.ndarray) -> Self:
        if not self.loadings.size or seen.all():
            return self
        rows = self._of_parts[:, seen]
        return self._with(loadings=rows @ np.linalg.solve(rows[seen], self.loadings[seen]))
