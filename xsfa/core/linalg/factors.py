"""One axis's matrix in its three compact forms, and products with one matrix for each axis.

A vector stands for a diagonal matrix, and a column ``v`` for ``v @ v.T``.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from xsfa.core.linalg.tensor import along, mode_product

Factors = Sequence[np.ndarray]

_FUSED = 64  # cells along the last axes that one product takes as quickly as it reads them
_NARROW = 16  # cells behind an axis, below which many small products lose to one large one


class Product:
    """A Kronecker product, for batches of one `shape`. None is an identity, a vector a diagonal."""

    def __init__(
        self, matrices: Sequence[np.ndarray | None], shape: Sequence[int], dtype: Any = float
    ) -> None:
        matrices, shape = list(matrices), list(shape)
        self.result = [n if m is None else len(m) for m, n in zip(matrices, shape, strict=True)]
        rows = self.result.copy()
        while len(shape) > 1 and max(shape[-2] * shape[-1], rows[-2] * rows[-1]) <= _FUSED:
            if any(m is not None for m in matrices[-2:]):
                matrices[-2] = _kron(matrices[-2], matrices[-1], *shape[-2:])
            del matrices[-1]
            shape[-2:], rows[-2:] = [shape[-2] * shape[-1]], [rows[-2] * rows[-1]]
        steps = [(axis, m.astype(dtype)) for axis, m in enumerate(matrices) if m is not None]
        self._shape, self._steps = shape, sorted(steps, key=lambda s: len(s[1]) / shape[s[0]])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = x.reshape(len(x), *self._shape)
        for axis, matrix in self._steps:
            x = times(matrix, x, axis + 1)
        return x.reshape(len(x), *self.result)


class Component:
    """The product with one component. Columns shrink the array for the other factors."""

    def __init__(self, factors: Factors, dtype: Any = float) -> None:
        self._down = Product(
            [f.T if is_column(f) else f for f in factors], shape_of(factors), dtype
        )
        self._up = Product([f if is_column(f) else None for f in factors], self._down.result, dtype)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._up(self._down(x))


def shape_of(factors: Factors) -> tuple[int, ...]:
    """Return the shape of a component's array."""
    return tuple(map(len, factors))


def is_column(factor: np.ndarray) -> bool:
    """Say whether a factor stands for its product with its own transpose."""
    return factor.ndim == 2 and factor.shape[1] < len(factor)


def is_cellwise(factors: Factors) -> bool:
    """Say whether a component's cells are independent."""
    return all(factor.ndim == 1 for factor in factors)


def square(factor: np.ndarray) -> np.ndarray:
    """Return a factor's dense matrix."""
    if factor.ndim == 1:
        return np.diag(factor)
    return factor @ factor.T if is_column(factor) else factor


def diagonal(factor: np.ndarray) -> np.ndarray:
    """Return a factor's variances."""
    if factor.ndim == 1:
        return factor
    return factor[:, 0] ** 2 if is_column(factor) else factor.diagonal()


def scaled(factor: np.ndarray, by: float) -> np.ndarray:
    """Multiply the matrix that a factor stands for."""
    return factor * (np.sqrt(by) if is_column(factor) else by)


def taken(factor: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Keep some labels."""
    if len(labels) == 1:
        return diagonal(factor)[labels]
    return factor[labels] if factor.ndim == 1 or is_column(factor) else factor[labels][:, labels]


def half(factor: np.ndarray) -> np.ndarray:
    """Return a root that moves continuously with the factor."""
    if factor.ndim == 1 or is_column(factor):
        return np.sqrt(factor) if factor.ndim == 1 else factor
    try:
        return np.linalg.cholesky(factor + 1e-12 * np.diag(factor.diagonal()))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(factor)
        return vectors * np.sqrt(values.clip(0)) @ vectors.T


def times(matrix: np.ndarray, x: np.ndarray, axis: int) -> np.ndarray:
    """Multiply along one axis by a matrix or a diagonal."""
    if matrix.ndim == 1:
        return x * along(matrix, axis, x.ndim)
    if 1 < prod(x.shape[axis + 1 :]) < _NARROW < x.shape[axis] // 4:
        return np.ascontiguousarray(np.moveaxis(np.tensordot(x, matrix, (axis, 1)), -1, axis))
    return mode_product(x, matrix, axis)


def _kron(a: np.ndarray | None, b: np.ndarray | None, rows: int, columns: int) -> np.ndarray:
    a, b = np.ones(rows) if a is None else a, np.ones(columns) if b is None else b
    if a.ndim == b.ndim == 1:
        return np.outer(a, b).ravel()
    a, b = (np.diag(m) if m.ndim == 1 else m for m in (a, b))
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)
