"""One basis for each axis in which a sum's components are all nearly diagonal."""

from collections.abc import Collection
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.linalg import eigh

from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import Factors, Product, diagonal, is_column, square
from xsfa.core.linalg.tensor import mode_product, other_axes, outer

SINGLE = np.float32

_NEGLIGIBLE = 1e-5  # a correlation that a rotated matrix may lose
_SWEEPS = 3
_FIBRES = 200  # that a sweep looks at


class JointBasis:
    """Rotations, and the variances that are left when the rotated correlations are dropped.

    With two components and no known variance nothing is dropped. Otherwise, an axis whose labels
    are independent but for what is common to all is `shared`: it is not rotated, and the `common`
    variances are kept apart from the labels' `own`.
    """

    def __init__(self, box: Box, noise: np.ndarray | None = None) -> None:
        self.shape = box.shape
        self.shared: Any = None if noise is None else shared_axis(box)
        parts = list(box.components)
        if noise is not None:
            parts = [*box.coupled, _nearest_product(noise)] if noise.any() else box.coupled
        self.rotations: list[Any] = [
            None
            if axis == self.shared or all(f[axis].ndim == 1 for f in box.coupled)
            else _rotation(box.coupled, parts, axis, noise is None)
            for axis in range(len(self.shape))
        ]
        self._products: dict[Any, Product] = {}
        if noise is None:
            self.variances = [list(map(_variances, f, self.rotations)) for f in parts]
            self.own, self.common = np.sum(list(map(outer, self.variances)), 0), 0.0
            return
        for _ in range(_SWEEPS * (len(parts) > 2)):
            for axis in self.axes:
                self.rotations[axis] = _refined(self.rotations[axis], *self._fibres(parts, axis))
        self.components = [list(map(_rotated, f, self.rotations)) for f in box.coupled]
        self.own, self.common = self.along_axes(noise, np.square), 0.0
        for factors in self.components:
            variances = list(map(diagonal, factors))
            if self.shared is not None and self.is_common(factors):
                variances[self.shared] = variances[self.shared][:1]
                self.common = self.common + outer(variances)
            else:
                self.own = self.own + outer(variances)

    @property
    def axes(self) -> list[int]:
        """The axes that are rotated."""
        return [axis for axis, rotation in enumerate(self.rotations) if rotation is not None]

    def is_common(self, factors: Factors) -> bool:
        """Say whether a component is common to the labels of the shared axis."""
        return self.shared is not None and is_column(factors[self.shared])

    def rotate(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Move a batch to the basis, or apply the transpose, in the precision that it has."""
        if (key := (x.dtype, transpose)) not in self._products:
            matrices = [w.T if transpose and w is not None else w for w in self.rotations]
            self._products[key] = Product(matrices, self.shape, x.dtype)
        return self._products[key](x)

    @cached_property
    def precisions(self) -> np.ndarray:
        """Each rotated cell's precision, given the others."""
        own = 1 / self.own
        if self.shared is None:
            return own
        return own * (
            1 - own * self.common / (1 + self.common * own.sum(self.shared, keepdims=True))
        )

    @cached_property
    def inverses(self) -> dict[int, np.ndarray]:
        """The rotations' inverses, by axis."""
        return {axis: np.linalg.inv(self.rotations[axis]) for axis in self.axes}

    @property
    def logdet(self) -> float:
        """What the rotations take off a log determinant."""
        sizes = (np.linalg.slogdet(self.rotations[a])[1] / self.shape[a] for a in self.axes)
        return -2 * prod(self.shape) * float(sum(sizes))

    def local_precision(self, left_rotated: Collection[int] = ()) -> np.ndarray:
        """Return the precision's diagonal, with only some axes left rotated."""
        return self.along_axes(self.precisions, lambda w: w.T**2, left_rotated)

    def along_axes(self, x: np.ndarray, matrix: Any, skipped: Collection[int] = ()) -> np.ndarray:
        """Multiply one array by a function of each rotation."""
        for axis in self.axes:
            if axis not in skipped:
                x = mode_product(x, matrix(self.rotations[axis]), axis)
        return x

    def mismatch(self, box: Box, noise: np.ndarray, axis: int) -> float:
        """Return the log of a fibre's typical condition number, once it is rotated and scaled."""
        matrices, weights = self._fibres([*box.coupled, _nearest_product(noise)], axis)
        blocks = np.tensordot(weights[:, :: 1 + weights.shape[1] // 8], matrices, (0, 0))
        sd = np.sqrt(blocks.diagonal(0, 1, 2))
        values = np.linalg.eigvalsh(blocks / sd[:, None] / sd[:, :, None]).clip(1e-12)
        return float(np.log(values[:, -1] / values[:, 0]).mean())

    def _fibres(self, parts: list[Factors], axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each part's rotated matrix along an axis, and its weight in some fibres."""
        rng, rotation = np.random.default_rng(0), self.rotations[axis]
        weights = np.ones((len(parts), _FIBRES))
        for other in other_axes(axis, len(self.shape)):
            picks = rng.integers(self.shape[other], size=_FIBRES)
            weights *= [_variances(f[other], self.rotations[other])[picks] for f in parts]
        # What is common shows only in the sum over the shared labels, and there it is strong.
        for weight, factors in zip(weights, parts, strict=True):
            if self.is_common(factors):
                weight *= self.shape[self.shared] * (np.arange(_FIBRES) % 4 == 1)
        return np.array([rotation @ square(f[axis]) @ rotation.T for f in parts]), weights


def shared_axis(box: Box) -> int | None:
    """Return the longest axis along which every component is either independent or common."""
    found = [
        axis
        for axis, factors in enumerate(zip(*box.components, strict=True))
        if any(map(is_column, factors)) and all(f.ndim == 1 or is_column(f) for f in factors)
    ]
    return max(found, key=box.shape.__getitem__, default=None)


def _nearest_product(variances: np.ndarray) -> Factors:
    logs = np.log(np.maximum(variances, 1e-30 * variances.max() + 1e-200))
    centre = logs.mean() * (1 - 1 / logs.ndim)
    return [np.exp(logs.mean(other_axes(axis, logs.ndim)) - centre) for axis in range(logs.ndim)]


def _rotation(signals: list[Factors], parts: list[Factors], axis: int, is_pair: bool) -> np.ndarray:
    """Diagonalise two matrices: a pair's, or the strongest fibres' and the weakest ones'."""

    def along_axis(components: list[Factors], size: Any) -> np.ndarray:
        return np.sum(
            [
                square(f[axis]) * prod(size(x) for a, x in enumerate(f) if a != axis)
                for f in components
            ],
            0,
        )

    if is_pair:
        strong, weak = (square(f[axis]) / diagonal(f[axis]).mean() for f in (parts[0], parts[-1]))
        strong, weak = (strong, weak) if _spread(strong) > _spread(weak) else (weak, strong)
        weak = weak + 1e-6 * strong
    else:
        strong, weak = along_axis(signals, _largest), along_axis(parts, _smallest)
        weak += np.diag(1e-10 * weak.diagonal() + 1e-13 * strong.diagonal())
    unit = weak.diagonal() ** -0.5
    units = np.outer(unit, unit)
    return eigh(strong * units, weak * units, check_finite=False)[1].T * unit / unit.min()


def _spread(matrix: np.ndarray) -> float:
    return float((matrix**2 / np.outer(matrix.diagonal(), matrix.diagonal())).sum())


def _largest(factor: np.ndarray) -> float:
    if factor.ndim == 1 or is_column(factor):
        return float(np.median(factor) if factor.ndim == 1 else (factor**2).sum())
    return float((factor**2).sum() / np.trace(factor))


def _smallest(factor: np.ndarray) -> float:
    """Return roughly a label's variance given its neighbour."""
    if factor.ndim == 1 or is_column(factor):
        return float(np.median(factor)) if factor.ndim == 1 else 0.0
    left = factor.diagonal()[1:] - factor.diagonal(1) ** 2 / factor.diagonal()[:-1]
    return max(float(np.median(left)), 0.0)


def _refined(rotation: np.ndarray, matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take a quasi-Newton step toward diagonal fibres (Pham, 2001; Ablin and others, 2019)."""

    def variances(rotated: np.ndarray) -> np.ndarray:
        return rotated.diagonal(0, 1, 2).T.clip(1e-100) @ weights + 1e-200

    now, identity, count = variances(matrices), np.eye(len(rotation)), weights.shape[1]
    gradient = np.einsum("cab,ac->ab", matrices, 1 / now @ weights.T / count) - identity
    curvature = 1 / now @ now.T / count
    step = (gradient.T - gradient * curvature.T) / np.maximum(curvature * curvature.T - 1, 1e-3)
    for length in 1, 0.5, 0.25, 0.1, 0.03:
        turn = np.where(identity, 1, length * step)
        change = np.log(variances(turn @ matrices @ turn.T) / now).sum() / count
        if change < 2 * np.linalg.slogdet(turn)[1]:
            return turn @ rotation
    return rotation


def _variances(factor: np.ndarray, rotation: np.ndarray | None) -> np.ndarray:
    if rotation is None:
        return diagonal(factor)
    if factor.ndim == 1 or is_column(factor):
        return rotation**2 @ factor if factor.ndim == 1 else (rotation @ factor[:, 0]) ** 2
    variances = np.vecdot(rotation @ factor, rotation)
    return np.maximum(variances, 1e-16 * variances.max())


def _rotated(factor: np.ndarray, rotation: np.ndarray | None) -> np.ndarray:
    if rotation is None or is_column(factor):
        return factor if rotation is None else rotation @ factor
    matrix = (rotation * factor if factor.ndim == 1 else rotation @ factor) @ rotation.T
    variances = np.maximum(matrix.diagonal(), 1e-16 * matrix.diagonal().max())
    np.fill_diagonal(matrix, 0)
    if (matrix**2 < _NEGLIGIBLE**2 * np.outer(variances, variances)).all():
        return variances
    return matrix + np.diag(variances)
