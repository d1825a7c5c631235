"""An array's covariance as the Kronecker product of one structure per axis."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from xsfa.core.covariance.base import Covariance, Moments
from xsfa.core.covariance.eigenbasis import Eigenbasis
from xsfa.core.covariance.structures import Full, Structure
from xsfa.core.failures import Unbounded
from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import outer, replaced


@dataclass(frozen=True, eq=False)
class Separable(Covariance):
    """The covariance ``kron(*modes)``."""

    modes: tuple[Structure, ...]

    @property
    def components(self) -> tuple[Self]:  # type: ignore[override]
        return (self,)

    def with_modes(self, modes: Iterable[Iterable[Structure]]) -> Self:
        return type(self)(*map(tuple, modes))

    @property
    def roots(self) -> tuple[Root, ...]:
        """One root for each axis."""
        return tuple(mode.root for mode in self.modes)

    @cached_property
    def eigenbasis(self) -> Eigenbasis:
        return Eigenbasis(self.modes, self.roots)

    @property
    def variances(self) -> np.ndarray:
        return outer([mode.variances for mode in self.modes])

    @property
    def mean_variance(self) -> float:
        """The mean of the cells' variances."""
        return prod(float(mode.variances.mean()) for mode in self.modes)

    @property
    def n_parameters(self) -> int:
        # The modes of a product share one scale.
        return 1 + sum(mode.n_parameters - 1 for mode in self.modes if mode.is_free)

    def summary(self, axis: int, moments: Moments) -> np.ndarray:
        """Return what one mode learns from, for an average fibre."""
        mode = self.modes[axis]
        summary = moments.summary(self.roots, axis, mode) * (mode.size / prod(self.shape))
        varies = summary.reshape(mode.size, -1).any(1)
        if mode.has_label_variances and not varies.all():
            raise Unbounded("fitted exactly", axis, np.flatnonzero(~varies))
        if dependent := mode.dependent_labels(summary):
            raise Unbounded("dependent", axis, dependent)
        return summary

    def refitted(self, axis: int, moments: Moments) -> Self:
        fitted = self.modes[axis].fit(self.summary(axis, moments))
        return type(self)(replaced(self.modes, axis, fitted))

    def whitened_scatter(self, axis: int, moments: Moments) -> np.ndarray:
        root = self.modes[axis].root
        scatter = moments.summary(self.roots, axis, Full(np.eye(self.shape[axis])))
        return root.whiten(root.whiten(scatter, 0), 1)

    def draw_components(self, rotated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        return [rotated]


def normalized(mode: Structure) -> Structure:
    """Scale a mode so that its mean variance is one."""
    return mode.scaled(1 / float(mode.variances.mean()))
