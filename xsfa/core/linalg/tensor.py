"""Products along one axis of an array, on contiguous reshapes."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from math import prod
from typing import TypeVar

import numpy as np

T = TypeVar("T")

Region = tuple[slice, ...]

_CACHE_CELLS = 2**17
_FEWEST_FIBRES = 512  # in one product, or BLAS spends its time packing the matrix


def mode_product(x: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """Multiply every fibre along `axis` by `matrix`."""
    axis %= x.ndim
    before, size, after = _split(x, axis)
    if after == 1:
        result = x.reshape(before, size) @ np.ascontiguousarray(matrix.T)
    elif size == 1:
        result = matrix * x.reshape(before, 1, after)
    else:
        result = matrix @ x.reshape(before, size, after)
    return result.reshape(*x.shape[:axis], len(matrix), *x.shape[axis + 1 :])


def multiply_in_place(x: np.ndarray, matrix: np.ndarray, axis: int) -> None:
    """Multiply the fibres of a contiguous array by a square matrix, a cacheful at a time."""
    before, size, after = _split(x, axis % x.ndim)
    slabs, fibres = x.reshape(before, size, after), max(_CACHE_CELLS // size, _FEWEST_FIBRES)
    step = max(1, fibres // after)
    for start, first in product(range(0, before, step), range(0, after, fibres)):
        piece = slabs[start : start + step, :, first : first + fibres]
        piece[...] = mode_product(piece, matrix, 1)


def scatter(x: np.ndarray, axis: int) -> np.ndarray:
    """Sum the outer products of the fibres along `axis`."""
    before, size, after = _split(x, axis % x.ndim)
    if after == 1:
        columns = x.reshape(before, size)
        return columns.T @ columns
    # Unfolding a few slabs at a time keeps the copy in the cache.
    slabs = x.reshape(before, size, after)
    step = max(1, _CACHE_CELLS // (size * after))
    total = np.zeros((size, size))
    for start in range(0, before, step):
        rows = slabs[start : start + step].swapaxes(0, 1).reshape(size, -1)
        total += rows @ rows.T
    return total


def label_products(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    """Sum ``x * y`` over every axis but one."""
    shape = _split(x, axis % x.ndim)
    return np.einsum("aib,aib->i", x.reshape(shape), y.reshape(shape))


def unfold(x: np.ndarray, axis: int) -> np.ndarray:
    """Return the matrix with one row for each label of `axis`."""
    return np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)


def along(vector: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    """Shape a vector to broadcast along `axis` of an array with `ndim` axes."""
    return vector.reshape(-1, *[1] * (ndim - 1 - axis % ndim))


def outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the outer product, with one axis for each vector."""
    return reduce(np.multiply.outer, vectors)


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Kronecker products over the last two axes, at a fraction of NumPy's overhead."""
    result = a[..., :, None, :, None] * b[..., None, :, None, :]
    return result.reshape(*result.shape[:-4], a.shape[-2] * b.shape[-2], -1)


def other_axes(axis: int, ndim: int) -> tuple[int, ...]:
    """Return every axis but one."""
    return tuple(other for other in range(ndim) if other != axis % ndim)


def region_of(labels: Sequence[np.ndarray]) -> Region:
    """Return the smallest box that holds some labels of each axis."""
    return tuple(slice(int(some.min()), int(some.max()) + 1) for some in labels)


def replaced(items: Sequence[T], position: int, item: T) -> tuple[T, ...]:
    """Return the items with one of them exchanged."""
    return (*items[:position], item, *items[position + 1 :])


def _split(x: np.ndarray, axis: int) -> tuple[int, int, int]:
    return prod(x.shape[:axis]), x.shape[axis], prod(x.shape[axis + 1 :])
