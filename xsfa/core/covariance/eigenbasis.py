"""The basis in which an array's cells are independent, reached one axis at a time.

In it the precision is ``kron(*roots).T @ diag(weights) @ kron(*roots)``.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import UNIT, DenseRoot, FusedRoots, LowRankRoot, Root, color_all
from xsfa.core.linalg.tensor import mode_product, outer


class Eigenbasis:
    """That of a Kronecker product, whose `weights` are None because all would be one."""

    weights: np.ndarray | None = None

    def __init__(self, modes: Sequence[Structure], roots: Sequence[Root]) -> None:
        self._modes, self.roots = modes, tuple(roots)
        self.shape = tuple(mode.size for mode in modes)

    @property
    def logdet(self) -> float:
        """The covariance's log determinant."""
        cells = prod(self.shape)
        return sum(cells / n * root.logdet for n, root in zip(self.shape, self.roots, strict=True))

    def rotate(self, x: np.ndarray) -> np.ndarray:
        """Move to this basis."""
        return self._fused.apply(x)

    def weigh(self, rotated: np.ndarray) -> np.ndarray:
        """Multiply rotated cells by their precisions."""
        return rotated

    def pull_back(self, rotated: np.ndarray) -> np.ndarray:
        """Return the precision times ``x``, given ``rotate(x)``."""
        return self._fused.apply(self.weigh(rotated), transpose=True)

    def precision_times(self, x: np.ndarray) -> np.ndarray:
        """Return the precision times `x`."""
        return self._fused.apply_twice(x)

    def squared_length(self, rotated: np.ndarray) -> float:
        """Return the precision's quadratic form, summed over any batch."""
        return float(np.vdot(rotated, self.weigh(rotated)))

    def rotated_draw(self, shocks: np.ndarray) -> np.ndarray:
        """Turn white noise into a rotated draw, continuously in the parameters."""
        return shocks

    def colored(self, shocks: np.ndarray) -> np.ndarray:
        """Turn white noise into a draw of the array."""
        return color_all(self.rotated_draw(shocks), self.roots)

    def precision_blocks(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """Return the precision within groups of cells, given as (group, cell) indices by axis."""
        blocks = np.ones((*cells[0].shape, cells[0].shape[1]))
        for root, labels in zip(self.roots, cells, strict=True):
            if root is not UNIT:
                blocks *= root.precision(labels[:, :, None], labels[:, None, :])
        return blocks

    def block_products(self, largest_group: int) -> int:
        """Return how many products with the whole array `precision_blocks` takes."""
        return 0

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
        return self._modes[axis].variances[:, None] * variances

    @cached_property
    def _fused(self) -> FusedRoots:
        return FusedRoots(self.roots, self.shape)


class Pair:
    """The basis in which one axis's noise is the identity and its signal is diagonal."""

    def __init__(self, signal: Structure, noise: Structure) -> None:
        self.noise, self.root = noise, noise.root
        self.vectors: np.ndarray | None = None
        self.ratios = signal.variances / noise.variances
        if signal.couples_labels or noise.couples_labels:
            # Unlike a Cholesky factor, these roots do not depend on the order of the labels.
            factors = noise.factors() if noise.couples_labels else None
            root = LowRankRoot(*factors) if factors and factors[1].all() else noise.root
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


class JointEigenbasis(Eigenbasis):
    """The one that a separable signal shares with its separable noise."""

    weights: np.ndarray

    def __init__(self, pairs: Sequence[Pair]) -> None:
        super().__init__([pair.noise for pair in pairs], [pair.root for pair in pairs])
        self.pairs = pairs
        self.weights = 1 / (1 + outer([pair.ratios for pair in pairs]))

    @property
    def logdet(self) -> float:
        return super().logdet - float(np.log(self.weights).sum())

    def weigh(self, rotated: np.ndarray) -> np.ndarray:
        return rotated * self.weights

    def precision_times(self, x: np.ndarray) -> np.ndarray:
        return self.pull_back(self.rotate(x))

    def rotated_draw(self, shocks: np.ndarray) -> np.ndarray:
        # Eigenvectors flip and swap as the parameters move; rotating the shocks undoes that.
        return self._turned(shocks, transpose=True) / np.sqrt(self.weights)

    def precision_blocks(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        # Groups are independent, so one product probes a column of every block.
        count = cells[0].shape[1]
        blocks = np.empty((*cells[0].shape, count))
        for column in range(count):
            probe = np.zeros(self.shape)
            probe[tuple(labels[:, column] for labels in cells)] = 1
            blocks[:, column] = self.precision_times(probe)[tuple(cells)]
        return blocks

    def block_products(self, largest_group: int) -> int:
        return largest_group

    def local_precision(self, axes: Collection[int]) -> np.ndarray:
        precision = self.weights
        for axis, pair in enumerate(self.pairs):
            if axis not in axes:
                precision = pair.precisions(precision, axis)
        return precision

    def unrotated_variances(self, variances: np.ndarray, axis: int) -> np.ndarray:
        return self.pairs[axis].variances(variances, 0)

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        """Whiten residuals symmetrically, so that each stays near its own cell."""
        return self._turned(self.rotate(residuals) * np.sqrt(self.weights))

    def signal(self, residuals: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return the signal's mean given complete residuals, or with `rng` a draw."""
        return self.signal_of_rotated(self.rotate(residuals), rng)

    def signal_of_rotated(self, rotated: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return the same from rotated residuals."""
        share = 1 - self.weights
        signal = rotated * share
        if rng is not None:
            signal += np.sqrt(share) * rng.standard_normal(rotated.shape)
        return color_all(signal, self.roots)

    def signal_variances(self) -> np.ndarray:
        """Return the variance of each cell's signal, given complete data."""
        variances = 1 - self.weights
        for axis, pair in enumerate(self.pairs):
            variances = pair.variances(variances, axis)
        return variances

    def _turned(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        for axis, pair in enumerate(self.pairs, -len(self.shape)):
            if pair.vectors is not None:
                x = mode_product(x, pair.vectors.T if transpose else pair.vectors, axis)
        return x
