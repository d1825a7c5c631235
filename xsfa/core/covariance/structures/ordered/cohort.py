"""One value for each difference of two coordinates, as for each year of birth.

That is no Kronecker product. Its two axes each keep their own positions in a mode, so that labels
are taken and added as in any component, and `Cohort.between` brings the two together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xsfa.core.covariance.structures.base import Structure
from xsfa.core.linalg.roots import Root

_DIGITS = 6  # to which two differences must agree


def differences(later: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct differences, and by pair of labels the place of theirs."""
    steps = np.concatenate([np.diff(np.unique(later)), np.diff(np.unique(earlier))])
    unit = float(steps.min()) if len(steps) else 1.0
    table = later[:, None] - earlier
    keys = ((table - table.min()) / unit).round(_DIGITS)
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return table.ravel()[first], index.reshape(table.shape)


@dataclass(frozen=True, eq=False)
class Age(Structure):
    """The axis whose `positions` are subtracted. Its component's `Cohort` has the parameters."""

    kind = "age"
    is_ordered = True
    is_free = False
    is_definite = False
    has_label_variances = False
    needs_gradient = True
    needs_exact = True

    positions: np.ndarray

    @property
    def n_parameters(self) -> int:
        return 0

    @property
    def root(self) -> Root:
        raise NotImplementedError

    @property
    def variances(self) -> np.ndarray:
        return np.ones(len(self.positions))

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.positions)

    def matrix(self) -> np.ndarray:
        raise NotImplementedError

    def compact(self) -> np.ndarray:
        return self.positions

    def scaled(self, factor: float) -> Self:
        return self

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(positions=self.positions[labels])

    def extended(self, positions: np.ndarray) -> Self:
        return self._with(positions=np.append(self.positions, positions[self.size :]))


@dataclass(frozen=True, eq=False)
class Cohort(Age):
    """The `inner` structure along the fitted `cohorts`, each with its `share` of the cells.

    A position is a label's place on its line times `scale`, which gives it the units of the other
    axis. That one is `partner`, counted from the last.
    """

    kind = "cohort"
    is_free = True

    inner: Structure
    cohorts: np.ndarray
    share: np.ndarray
    scale: float
    partner: int

    @property
    def n_parameters(self) -> int:
        return self.inner.n_parameters

    @property
    def variances(self) -> np.ndarray:
        return np.full(len(self.positions), self.share @ self.inner.variances)

    @property
    def has_own_scale(self) -> bool:  # type: ignore[override]
        return self.inner.has_own_scale

    def between(self, modes: Sequence[Structure]) -> tuple[Structure, np.ndarray, np.ndarray]:
        """Return the structure at the cohorts that occur, their labels, and each cell's place.

        `modes` are the component's. Labels from the number of fitted cohorts on are new.
        """
        wanted, index = differences(self.positions, modes[self.partner].compact())
        both, places = differences(np.append(self.cohorts, wanted), np.zeros(1))
        fitted, labels = np.split(places[:, 0], [len(self.cohorts)])
        new = np.setdiff1d(labels, fitted)
        whole = self.inner.extended(np.append(self.cohorts, both[new])) if len(new) else self.inner
        labels = np.argsort(np.append(fitted, new))[labels]
        return whole.taken(labels), labels, index

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        return self._with(inner=self.inner.informed(np.full((self.inner.size, 1), np.nan), turn))

    def scaled(self, factor: float) -> Self:
        return self._with(inner=self.inner.scaled(factor))

    def extended(self, positions: np.ndarray) -> Self:
        new = self.positions[0] + (positions[self.size :] - positions[0]) * self.scale
        return self._with(positions=np.append(self.positions, new))

    def shape_parameters(self) -> dict[str, float]:
        return self.inner.shape_parameters()

    def free(self) -> np.ndarray:
        return self.inner.free()

    def with_free(self, vector: np.ndarray) -> Self:
        return self._with(inner=self.inner.with_free(vector))

    def moved(self, step: np.ndarray) -> Self:
        return self._with(inner=self.inner.moved(step))

    def log_prior(self) -> float:
        return self.inner.log_prior()

    def state(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("positions", "cohorts", "share")}
        return arrays | {"inner": self.inner, "scale": self.scale, "partner": self.partner}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)


def along_one_axis(modes: Sequence[Structure], axis: int) -> np.ndarray:
    """Return the covariance between the labels of one of a cohort's axes, at one of the other's.

    It is the average over those. `modes` are the component's.
    """
    cohort = next(mode for mode in modes if isinstance(mode, Cohort))
    inner, _, index = cohort.between(modes)
    matrix, rows = inner.matrix(), index.T if modes[axis] is cohort else index
    return sum((matrix[np.ix_(row, row)] / len(rows) for row in rows), np.zeros(()))
