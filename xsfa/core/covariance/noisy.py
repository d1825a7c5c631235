"""A separable signal plus noise that is separable too."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from scipy import sparse

from xsfa.core.covariance.separable import Moments, Separable
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import DenseRoot, LowRankRoot, Root, color_all
from xsfa.core.linalg.tensor import mode_product, other_axes, outer, replaced


class _Pair:
    """The basis in which one axis's noise is the identity and its signal is diagonal."""

    def __init__(self, signal: Structure, noise: Structure) -> None:
        self.root: Root = noise.root
        self.vectors: np.ndarray | None = None
        self.ratios = signal.variances / noise.variances
        if signal.couples_labels:
            # Unlike a Cholesky factor, these roots do not depend on the order of the labels.
            factors = noise.factors()
            root = LowRankRoot(*factors) if factors and noise.couples_labels else noise.root
            ratios, vectors = np.linalg.eigh(root.whiten(root.whiten(signal.matrix(), 0), 1))
            self.ratios, self.vectors = np.maximum(ratios, 1e-15 * ratios[-1]), vectors
            whitener = root.whiten(vectors, 0, transpose=True).T
            self.root = DenseRoot(whitener, root.color(vectors, 0), root.logdet)

    def covariance(self, rotated_variances: np.ndarray) -> Any:
        """Return the covariance that is diagonal in the pair's basis."""
        if self.vectors is None:
            return sparse.diags_array(self.variances(rotated_variances, 0)).tocsr()
        return self.root.color(self.root.color(np.diag(rotated_variances), 0), 1)

    def variances(self, rotated_variances: np.ndarray, axis: int) -> np.ndarray:
        """Return that covariance's diagonal, along an axis."""
        if isinstance(self.root, DenseRoot):
            return mode_product(rotated_variances, self.root.inverse**2, axis)
        return self.root.color(self.root.color(rotated_variances, axis), axis)

    def precisions(self, rotated_precisions: np.ndarray, axis: int) -> np.ndarray:
        """Return the diagonal of a precision that is diagonal in the pair's basis."""
        if isinstance(self.root, DenseRoot):
            return mode_product(rotated_precisions, self.root.matrix.T**2, axis)
        return self.root.whiten(self.root.whiten(rotated_precisions, axis), axis)


@dataclass(frozen=True, eq=False)
class Noisy(Separable):
    """The covariance ``kron(*modes) + kron(*noise)``.

    A noise mode may couple its labels only where the signal's does.
    """

    noise: tuple[Structure, ...]
    _known_pairs: dict[int, _Pair] = field(default_factory=dict, repr=False)

    @cached_property
    def _pairs(self) -> list[_Pair]:
        return [
            self._known_pairs.get(axis) or _Pair(signal, noise)
            for axis, (signal, noise) in enumerate(zip(self.modes, self.noise, strict=True))
        ]

    @property
    def roots(self) -> tuple[Root, ...]:
        return tuple(pair.root for pair in self._pairs)

    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / (1 + outer([pair.ratios for pair in self._pairs]))

    @property
    def terms(self) -> tuple[tuple[Structure, ...], ...]:
        return self.modes, self.noise

    @property
    def logdet(self) -> float:
        return super().logdet - float(np.log(self.weights).sum())

    def rotated_draw(self, shocks: np.ndarray) -> np.ndarray:
        # Eigenvectors flip and swap as the parameters move; rotating the shocks undoes that.
        for axis, pair in enumerate(self._pairs, -len(self.shape)):
            if pair.vectors is not None:
                shocks = mode_product(shocks, pair.vectors.T, axis)
        return shocks / np.sqrt(self.weights)

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        """Whiten residuals symmetrically, so that each stays near its own cell."""
        whitened = self.rotate(residuals) * np.sqrt(self.weights)
        for axis, pair in enumerate(self._pairs, -len(self.shape)):
            if pair.vectors is not None:
                whitened = mode_product(whitened, pair.vectors, axis)
        return whitened

    def signal(self, rotated: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return the signal's mean given complete rotated residuals, or with `rng` a draw."""
        share = 1 - self.weights
        signal = rotated * share
        if rng is not None:
            signal += np.sqrt(share) * rng.standard_normal(rotated.shape)
        return color_all(signal, self.roots)

    def signal_variances(self) -> np.ndarray:
        """Return the variance of each cell's signal, given complete data."""
        variances = 1 - self.weights
        for axis, pair in enumerate(self._pairs):
            variances = pair.variances(variances, axis)
        return variances

    def unrotated_variances(self, variances: np.ndarray, axis: int) -> np.ndarray:
        return self._pairs[axis].variances(variances, 0)

    def precision_blocks(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        # Groups are independent, so one product probes a column of every block.
        count = cells[0].shape[1]
        blocks = np.empty((*cells[0].shape, count))
        for column in range(count):
            probe = np.zeros(self.shape)
            probe[tuple(labels[:, column] for labels in cells)] = 1
            blocks[:, column] = self.pull_back(self.rotate(probe))[tuple(cells)]
        return blocks

    def local_precision(self, axes: Collection[int]) -> np.ndarray:
        precision = self.weights
        for axis, pair in enumerate(self._pairs):
            if axis not in axes:
                precision = pair.precisions(precision, axis)
        return precision

    def refitted(self, axis: int, moments: Moments) -> Self:
        """Take an EM step in one axis's signal and noise, with the signal as the hidden data."""
        pair, ndim = self._pairs[axis], len(self.shape)
        fibres = prod(self.shape) / self.shape[axis]
        weights = self.weights.sum(other_axes(axis, ndim))

        def expected(
            mode: Structure, rotated_mean: np.ndarray, variances: np.ndarray
        ) -> np.ndarray:
            summary = mode.summarize(pair.root.color(rotated_mean, axis - ndim), axis - ndim)
            return (summary + mode.summarize_scatter(pair.covariance(variances))) / fibres

        noise_mean = moments.rotated(self.roots) * self.weights
        scales = replaced([np.sqrt(other.ratios) for other in self._pairs], axis, pair.ratios)
        signal, noise = self.modes[axis], self.noise[axis]
        signal_summary = expected(signal, noise_mean * outer(scales), pair.ratios * weights)
        return type(self)(
            replaced(self.modes, axis, signal.fit(signal_summary)),
            replaced(self.noise, axis, noise.fit(expected(noise, noise_mean, fibres - weights))),
            {other: known for other, known in enumerate(self._pairs) if other != axis},
        )
