"""An array's covariance as a sum of separable components, with any noise as the last."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Protocol, Self, cast

import numpy as np

from xsfa.core.covariance.base import Covariance, Moments
from xsfa.core.covariance.eigenbasis import JointEigenbasis, Pair
from xsfa.core.covariance.separable import Separable
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import Root, color_all
from xsfa.core.linalg.tensor import label_products, other_axes, outer, replaced, scatter


class _Arrays(Protocol):
    """Moments held in memory. A sum's eigenbasis has weights, so summaries are not enough."""

    def rotated(self, roots: Sequence[Root]) -> np.ndarray:
        """Return the whitened residuals, and after them rows that span the gaps' uncertainty."""


@dataclass(frozen=True, eq=False)
class Sum(Covariance):
    """Components whose covariances add. Two have an eigenbasis, if the last is invertible."""

    components: tuple[Separable, ...]
    _known_pairs: dict[int, Pair] = field(default_factory=dict, repr=False)

    def with_modes(self, modes: Iterable[Iterable[Structure]]) -> Self:
        return type(self)(tuple(Separable(tuple(component)) for component in modes))

    @cached_property
    def eigenbasis(self) -> JointEigenbasis:
        if len(self.components) != 2:
            raise ValueError(f"a sum of {len(self.components)} components has no eigenbasis")
        pairs = enumerate(zip(*(component.modes for component in self.components), strict=True))
        return JointEigenbasis([self._known_pairs.get(axis) or Pair(*two) for axis, two in pairs])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if len(self.components) == 2:
            return super().draw(count, rng)
        return np.sum([component.draw(count, rng) for component in self.components], 0)

    @property
    def variances(self) -> np.ndarray:
        return np.sum([component.variances for component in self.components], 0)

    @property
    def n_parameters(self) -> int:
        *others, last = self.components
        confounded = max((_confounded(other, last) for other in others), default=0)
        return sum(component.n_parameters for component in self.components) - confounded

    def refitted(self, axis: int, moments: Moments) -> Self:
        """Take an EM step in one axis's signal and noise, with the signal as the hidden data."""
        basis, ndim = self.eigenbasis, len(self.shape)
        pair, fibres = basis.pairs[axis], prod(self.shape) / self.shape[axis]
        weights = basis.weights.sum(other_axes(axis, ndim))

        def fitted(part: Separable, rotated_mean: np.ndarray, variances: np.ndarray) -> Separable:
            mode = part.modes[axis]
            summary = mode.summarize(pair.root.color(rotated_mean, axis - ndim), axis - ndim)
            summary = (summary + mode.summarize_scatter(pair.covariance(variances))) / fibres
            return Separable(replaced(part.modes, axis, mode.fit(summary)))

        noise_mean = basis.weigh(cast(_Arrays, moments).rotated(basis.roots))
        scales = replaced([np.sqrt(other.ratios) for other in basis.pairs], axis, pair.ratios)
        signal, noise = self.components
        return type(self)(
            (
                fitted(signal, noise_mean * outer(scales), pair.ratios * weights),
                fitted(noise, noise_mean, fibres - weights),
            ),
            {other: known for other, known in enumerate(basis.pairs) if other != axis},
        )

    def whitened_scatter(self, axis: int, moments: Moments) -> np.ndarray:
        basis = self.eigenbasis
        whitened = cast(_Arrays, moments).rotated(basis.roots) * np.sqrt(basis.weights)
        if axis in self.coupled_axes:
            return scatter(whitened, axis + 1)
        # Independent labels share the rows that span their gaps, but have no covariance.
        spread = label_products(whitened[1:], whitened[1:], axis + 1)
        return scatter(whitened[0], axis) + np.diag(spread)

    def draw_components(self, rotated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        signal = self.eigenbasis.signal_of_rotated(rotated, rng)
        parts = signal, color_all(rotated, self.eigenbasis.roots) - signal
        return [c.eigenbasis.rotate(x) for c, x in zip(self.components, parts, strict=True)]


def _confounded(first: Separable, second: Separable) -> int:
    """Count the ways in which two components can trade variance and keep their sum.

    With three or more axes that vary, a sum of two Kronecker products determines both.
    """
    modes = zip(first.modes, second.modes, strict=True)
    match [(a, b) for a, b in modes if a.size > 1 and (a.is_free or b.is_free)]:
        case []:
            return 1
        case [(a, b)]:
            return _parameters(a) + _parameters(b) - _parameters_of_sum(a, b)
        case [(a, b), (c, d)]:
            # kron(a + t b, c) + kron(b, d - t c) is the same for every t, and so is its mirror.
            return (_absorbs(a, b) and _absorbs(d, c)) + (_absorbs(b, a) and _absorbs(c, d))
    return 0


def _absorbs(mode: Structure, other: Structure) -> bool:
    """Say whether a structure still holds its member after a little of `other` is added."""
    return _parameters_of_sum(mode, other) == _parameters(mode)


def _parameters(mode: Structure) -> int:
    return max(1, mode.n_parameters)  # a fixed mode still takes its component's scale


def _parameters_of_sum(a: Structure, b: Structure) -> int:
    shared = 0
    if a.has_label_variances and b.has_label_variances:
        # Variances add up label by label, and the factors of both rotate into each other.
        shared = a.size + prod(f[0].shape[1] if (f := x.factors()) else 0 for x in (a, b))
    elif any(x.has_label_variances and not y.couples_labels for x, y in ((a, b), (b, a))):
        shared = 1
    count = max(_parameters(a), _parameters(b), _parameters(a) + _parameters(b) - shared)
    return min(count, a.size * (a.size + 1) // 2)
