"""An array's covariance as the Kronecker product of one structure per axis."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Protocol, Self

import numpy as np

from xsfa.core.covariance.structures import Structure
from xsfa.core.failures import Unbounded
from xsfa.core.linalg.roots import UNIT, FusedRoots, Root, color_all
from xsfa.core.linalg.tensor import Region, outer, replaced


class Moments(Protocol):
    """The residuals as a covariance learns from them, with any gaps taken in expectation."""

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        """Return the sum that `mode` needs along `axis`, whitened by the other axes' roots."""

    def rotated(self, roots: Sequence[Root]) -> np.ndarray:
        """Return whitened arrays whose outer products add up to the residuals'."""


@dataclass(frozen=True, eq=False)
class Separable:
    """The covariance ``kron(*modes)``.

    Its precision is ``kron(*roots).T @ diag(weights) @ kron(*roots)``, a form that it shares
    with the noise model. Here there are no weights.
    """

    modes: tuple[Structure, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return tuple(mode.size for mode in self.modes)

    @property
    def roots(self) -> tuple[Root, ...]:
        """One root for each axis."""
        return tuple(mode.root for mode in self.modes)

    @property
    def weights(self) -> np.ndarray | None:
        """The precision of each rotated cell, unless all are one."""
        return None

    @property
    def terms(self) -> tuple[tuple[Structure, ...], ...]:
        """The Kronecker products whose sum is the covariance."""
        return (self.modes,)

    def with_terms(self, terms: Sequence[Sequence[Structure]]) -> Self:
        """Return a covariance of this kind with other structures."""
        return type(self)(*map(tuple, terms))

    @property
    def free_axes(self) -> list[int]:
        """The axes that have parameters."""
        return [axis for axis, mode in enumerate(self.modes) if mode.is_free]

    @property
    def coupled_axes(self) -> tuple[int, ...]:
        """The axes along which cells are correlated."""
        return tuple(axis for axis, mode in enumerate(self.modes) if mode.couples_labels)

    @property
    def n_parameters(self) -> int:
        """The number of identified parameters: the modes of a product share one scale."""
        shared = len(self.free_axes) - 1
        return sum(sum(mode.n_parameters for mode in term) - shared for term in self.terms)

    @property
    def logdet(self) -> float:
        """The log determinant."""
        cells = prod(self.shape)
        return sum(
            cells / size * root.logdet for size, root in zip(self.shape, self.roots, strict=True)
        )

    def restricted(self, region: Region) -> Self:
        """Keep a box of cells that is whole along the coupled axes."""
        return self.with_terms(
            [
                [m.restricted(part) for m, part in zip(term, region, strict=True)]
                for term in self.terms
            ]
        )

    def extrapolated(self, previous: Self, amount: float) -> Self:
        """Carry on from `previous` through this covariance, by `amount` times their distance."""
        return self.with_terms(
            [
                [
                    m.extrapolated(p, amount) if m.is_free else m
                    for m, p in zip(new, old, strict=True)
                ]
                for new, old in zip(self.terms, previous.terms, strict=True)
            ]
        )

    def parameters(self) -> np.ndarray:
        """Return every structure's parameters, as one vector."""
        return np.hstack([mode.parameters() for term in self.terms for mode in term])

    def with_parameters(self, vector: np.ndarray) -> Self:
        """Undo `parameters`."""
        starts = iter(self._parameter_starts)
        return self.with_terms(
            [[mode.with_parameters(vector[next(starts) :]) for mode in term] for term in self.terms]
        )

    @cached_property
    def _parameter_starts(self) -> list[int]:
        sizes = [len(mode.parameters()) for term in self.terms for mode in term]
        return np.cumsum([0, *sizes]).tolist()

    def rotate(self, x: np.ndarray) -> np.ndarray:
        """Move to the basis in which cells are independent."""
        return self._fused.apply(x)

    def weigh(self, rotated: np.ndarray) -> np.ndarray:
        """Multiply rotated cells by their precisions."""
        return rotated if self.weights is None else rotated * self.weights

    def pull_back(self, rotated: np.ndarray) -> np.ndarray:
        """Return the precision times ``x``, given ``rotate(x)``."""
        return self._fused.apply(self.weigh(rotated), transpose=True)

    def precision_times(self, x: np.ndarray) -> np.ndarray:
        """Return the precision times `x`."""
        if self.weights is None:
            return self._fused.apply_twice(x)
        return self.pull_back(self.rotate(x))

    @cached_property
    def _fused(self) -> FusedRoots:
        return FusedRoots(self.roots, self.shape)

    def squared_length(self, rotated: np.ndarray) -> float:
        """Return the precision's quadratic form, summed over any batch."""
        return float(np.vdot(rotated, self.weigh(rotated)))

    def rotated_draw(self, shocks: np.ndarray) -> np.ndarray:
        """Turn white noise into a rotated draw, continuously in the parameters."""
        return shocks

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw arrays with this covariance."""
        return color_all(self.rotated_draw(rng.standard_normal((count, *self.shape))), self.roots)

    def precision_blocks(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """Return the precision within groups of cells, given as (group, cell) indices by axis."""
        blocks = np.ones((*cells[0].shape, cells[0].shape[1]))
        for root, labels in zip(self.roots, cells, strict=True):
            if root is not UNIT:
                blocks *= root.precision(labels[:, :, None], labels[:, None, :])
        return blocks

    def local_precision(self, axes: Collection[int]) -> np.ndarray:
        """Return the precision's diagonal, after rotating only along `axes`."""
        diagonals = []
        for axis, (size, root) in enumerate(zip(self.shape, self.roots, strict=True)):
            labels = np.arange(size)
            diagonals.append(np.ones(1) if axis in axes else root.precision(labels, labels))
        return outer(diagonals)

    def local_covariance(self, axes: Collection[int]) -> Callable[[np.ndarray], np.ndarray]:
        """Return the product with the covariance of a slice along `axes`, given all the rest."""
        roots = [root if axis in axes else UNIT for axis, root in enumerate(self.roots)]
        variances = 1 / self.local_precision(axes)
        fused = FusedRoots(roots, self.shape)
        return lambda x: fused.undo(fused.undo(x, transpose=True) * variances)

    def unrotated_variances(self, variances: np.ndarray, axis: int) -> np.ndarray:
        """Undo one axis's rotation for independent rows, whose variances lack only `weights`."""
        return self.modes[axis].variances[:, None] * variances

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
        """Raise the likelihood through one mode."""
        fitted = self.modes[axis].fit(self.summary(axis, moments))
        return type(self)(replaced(self.modes, axis, fitted))


def mean_variance(modes: Sequence[Structure]) -> float:
    """Return the mean over cells of a Kronecker product's diagonal."""
    return prod(float(mode.variances.mean()) for mode in modes)


def normalized(mode: Structure) -> Structure:
    """Scale a mode so that its mean variance is one."""
    return mode.scaled(1 / float(mode.variances.mean()))
