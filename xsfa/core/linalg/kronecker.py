"""Products of a piece of an array with one matrix for each axis, made in reused memory.

On a cluster's workers, fresh memory for every product would cost more than the arithmetic.
"""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np

from xsfa.core.limits import PIECE_BYTES
from xsfa.core.linalg.roots import UNIT, DenseRoot, Root
from xsfa.core.linalg.tensor import Region, along

_SHORT = 64  # up to this size, any root is quickest as a dense matrix

Operator = Callable[[np.ndarray, int], np.ndarray]

_local = threading.local()


class Kronecker:
    """For each axis a matrix, a diagonal, a function or nothing, and a `scale` for the whole."""

    def __init__(self, factors: Sequence[Any], scale: float = 1.0, dtype: Any = np.float64) -> None:
        self.factors, self.scale, self.dtype = factors, scale, dtype

    @classmethod
    def whitening(
        cls, roots: Sequence[Root], shape: Sequence[int], transpose: bool = False
    ) -> Self:
        """Return the product of the roots, or its transpose."""
        operators = [partial(root.whiten, transpose=transpose) for root in roots]
        return cls(list(map(_factor, roots, operators, shape)))

    @classmethod
    def precision(cls, roots: Sequence[Root], shape: Sequence[int]) -> Self:
        """Return the inverse of the covariance."""
        return cls(list(map(_factor, roots, [root.precision_times for root in roots], shape)))

    def single(self) -> Self:
        """Return the product in single precision, with its factors scaled into that range."""
        if any(map(callable, self.factors)):
            return self
        sizes = [1.0 if f is None else float(np.abs(f).max()) for f in self.factors]
        factors = [
            None if f is None else (f / size).astype(np.float32)
            for f, size in zip(self.factors, sizes, strict=True)
        ]
        return type(self)(factors, self.scale * prod(sizes), np.float32)

    def times(self, x: np.ndarray, region: Region) -> np.ndarray:
        """Multiply along the last axes, but not by `scale`. The next product overwrites this."""
        for axis, (factor, part) in enumerate(
            zip(self.factors, region, strict=True), x.ndim - len(region)
        ):
            if callable(factor):
                x = factor(x, axis)
            elif factor is not None:
                out = scratch(x.shape, self.dtype, apart_from=x)
                before, size = prod(x.shape[:axis]), x.shape[axis]
                if factor.ndim == 1:
                    np.multiply(x, along(factor[part], axis, x.ndim), out=out)
                elif before * size == x.size:
                    transposed = np.ascontiguousarray(factor.T)
                    np.matmul(x.reshape(before, size), transposed, out=out.reshape(before, size))
                else:
                    shape = before, size, -1
                    np.matmul(factor, x.reshape(shape), out=out.reshape(shape))
                x = out
        return x


def scratch(shape: Sequence[int], dtype: Any, apart_from: np.ndarray | None = None) -> np.ndarray:
    """Return an array in one of this thread's two buffers, unless it is too large for them."""
    size = prod(shape) * np.dtype(dtype).itemsize
    if size > PIECE_BYTES:
        return np.empty(shape, dtype)
    if not hasattr(_local, "buffers"):
        _local.buffers = [np.empty(PIECE_BYTES, np.uint8) for _ in range(2)]
    taken = apart_from is not None and np.may_share_memory(_local.buffers[0], apart_from)
    return _local.buffers[taken][:size].view(dtype).reshape(shape)


def _factor(root: Root, operator: Operator, size: int) -> Any:
    if root is UNIT:
        return None
    if not root.couples_labels:
        return operator(np.ones(size), 0)
    if isinstance(root, DenseRoot) or size <= _SHORT:
        return operator(np.eye(size), 0)
    return operator
