"""Blocks of the design matrix that are Kronecker products of small bases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from math import prod
from typing import Any, Self

import numpy as np

from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import Region, kron, mode_product


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns that vary along `axes` only: one axis, unless a covariate ties several together.

    `values` has one axis for each of `axes`, in increasing order, and then the columns.
    `to_named` maps coefficients to those of the columns that the user named, if they differ.
    """

    axes: tuple[int, ...]
    values: np.ndarray
    to_named: np.ndarray | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[-1]

    def project(self, x: np.ndarray) -> np.ndarray:
        """Take products with the columns, which end up along the first of `axes`."""
        if len(self.axes) == 1:
            return mode_product(x, self.values.T, self.axes[0])
        products = np.tensordot(x, self.values, (self.axes, range(len(self.axes))))
        return np.expand_dims(np.moveaxis(products, -1, self.axes[0]), self.axes[1:])

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """Apply the transpose of `project`."""
        if len(self.axes) == 1:
            return mode_product(coefficients, self.values, self.axes[0])
        cells = np.tensordot(coefficients.squeeze(self.axes[1:]), self.values, (self.axes[0], -1))
        return np.moveaxis(cells, range(-len(self.axes), 0), self.axes)


@dataclass(frozen=True, eq=False)
class Block:
    """The Kronecker product of bases, sorted by first axis. An axis with none passes through."""

    bases: tuple[Basis, ...]

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return prod(basis.width for basis in self.bases)

    def project(self, x: np.ndarray) -> np.ndarray:
        """Take products with the columns."""
        for basis in self._narrowest_first:
            x = basis.project(x)
        return x

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """Apply the transpose of `project`."""
        for basis in reversed(self._narrowest_first):
            coefficients = basis.expand(coefficients)
        return coefficients

    def widths(self, ndim: int) -> list[int]:
        """Return the coefficients' shape, with one for an axis that passes through."""
        widths = {basis.axes[0]: basis.width for basis in self.bases}
        return [widths.get(axis, 1) for axis in range(ndim)]

    def to_named(self) -> np.ndarray:
        """Return the map from coefficients to those of the named columns."""
        maps = (np.eye(b.width) if b.to_named is None else b.to_named for b in self.bases)
        return reduce(kron, maps, np.ones((1, 1)))

    def restricted(self, region: Region) -> Self:
        """Keep the rows of a box of cells."""
        parts = (replace(b, values=b.values[tuple(region[a] for a in b.axes)]) for b in self.bases)
        return type(self)(tuple(parts))

    def whitened(self, roots: Sequence[Root], transpose: bool = False) -> Self:
        """Apply the roots, or their transposes, to every column."""
        bases = []
        for basis in self.bases:
            values = basis.values
            for position, axis in enumerate(basis.axes):
                values = roots[axis].whiten(values, position, transpose)
            bases.append(Basis(basis.axes, values))
        return type(self)(tuple(bases))

    @cached_property
    def _narrowest_first(self) -> list[Basis]:
        return sorted(self.bases, key=lambda basis: basis.width**2 / basis.values.size)


def gram(left: Block, right: Block, weights: np.ndarray | None, by: int | None) -> np.ndarray:
    """Return the blocks' weighted cross-products, for each label of axis `by` or in total.

    The result has the shape (labels or one, left columns, right columns).
    """
    bases = left.bases + right.bases
    if weights is None and all(len(basis.axes) == 1 for basis in bases):
        return _kronecker_gram(left, right, by)
    first = 1 + max([by or 0, *(axis for basis in bases for axis in basis.axes)])
    operands = [(b.values, (*b.axes, column)) for column, b in enumerate(bases, first)]
    if weights is not None:
        operands.append((weights, tuple(range(weights.ndim))))
    kept = [by] if any(by in indices for _, indices in operands) else []
    output = (*kept, *range(first, first + len(bases)))
    path = _path(tuple((values.shape, indices) for values, indices in operands), output)
    flat: list[Any] = [*(part for operand in operands for part in operand), output]
    return np.einsum(*flat, optimize=path).reshape(-1, left.width, right.width)


def _kronecker_gram(left: Block, right: Block, by: int | None) -> np.ndarray:
    lefts = {basis.axes[0]: basis.values for basis in left.bases}
    total = np.ones((1, 1, 1))
    for basis in right.bases:
        axis = basis.axes[0]
        total = kron(total, basis.values[:, None] if axis == by else lefts[axis].T @ basis.values)
    return total


@lru_cache(maxsize=1024)
def _path(operands: tuple[Any, ...], output: tuple[int, ...]) -> Any:
    flat = [part for shape, ids in operands for part in (np.broadcast_to(0.0, shape), ids)]
    return np.einsum_path(*flat, output, optimize=("greedy", 2**62))[0]
