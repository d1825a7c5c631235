"""The covariance of a box of cells, as the small matrices of each component."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import Self

import numpy as np

from xsfa.core.covariance.base import Covariance
from xsfa.core.linalg import factors as forms
from xsfa.core.linalg.factors import Component, Factors, Product, diagonal, is_cellwise, is_column
from xsfa.core.linalg.tensor import label_products, mode_product, outer, unfold

Labels = Sequence[np.ndarray]  # for each axis, the positions of some labels


@dataclass(frozen=True, eq=False)
class Box:
    """A sum of Kronecker products. Arrays have one leading axis for a batch."""

    components: Sequence[Factors]

    @classmethod
    def of(cls, covariance: Covariance) -> Self:
        """Write a covariance out."""
        return cls([[mode.compact() for mode in part.modes] for part in covariance.components])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The box's shape."""
        return forms.shape_of(self.components[0])

    @cached_property
    def coupled(self) -> list[Factors]:
        """The components in which some cells are correlated."""
        return [factors for factors in self.components if not is_cellwise(factors)]

    @cached_property
    def cellwise(self) -> np.ndarray:
        """The variance that the other components give each cell."""
        parts = (outer(factors) for factors in self.components if is_cellwise(factors))
        return sum(parts, np.zeros(self.shape))

    @property
    def variances(self) -> np.ndarray:
        """Each cell's variance."""
        return sum((outer(list(map(diagonal, f))) for f in self.coupled), self.cellwise)

    def taken(self, labels: Labels) -> Self:
        """Keep some labels of each axis."""
        return type(self)([list(map(forms.taken, f, labels)) for f in self.components])

    def in_units(self) -> tuple[Self, float]:
        """Return the box with numbers near one, and the standard deviation that is its unit."""
        sizes = [[float(diagonal(f).mean()) for f in factors] for factors in self.components]
        total, components = sum(map(prod, sizes)), []
        for factors, own in zip(self.components, sizes, strict=True):
            share = (prod(own) / total) ** (1 / len(own))
            components.append(
                [forms.scaled(f, share / n) for f, n in zip(factors, own, strict=True)]
            )
        return type(self)(components), total**0.5

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the covariance times `x`."""
        product = x * self.cellwise
        for component in self._products:
            product += component(x)
        return product

    def between(self, rows: Labels, columns: Labels) -> np.ndarray:
        """Return the dense covariance of two lists of cells."""
        total = np.zeros((len(rows[0]), len(columns[0])))
        for factors in self.components:
            blocks = map(_entries, factors, rows, columns)
            total += reduce(lambda a, b: np.multiply(a, b, out=a), blocks)
        return total

    def shocks(self, count: int, rng: np.random.Generator, signs: bool = False) -> list[np.ndarray]:
        """Return each component's white noise. Random `signs` estimate variances better."""
        return [white_noise((count, *_ranks(factors)), rng, signs) for factors in self.components]

    def colored(self, shocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Turn `shocks` into a draw of each component, continuously in its matrices."""
        return [half(x.astype(float)) for half, x in zip(self._halves, shocks, strict=True)]

    def slopes(self, x: np.ndarray) -> list[list[np.ndarray]]:
        """Return the gradient of ``x @ covariance @ x`` in each matrix, summed over the batch.

        That of a diagonal matrix is a vector.
        """
        return [_slopes(factors, x) for factors in self.components]

    @cached_property
    def _products(self) -> list[Component]:
        return list(map(Component, self.coupled))

    @cached_property
    def _halves(self) -> list[Product]:
        return [Product(list(map(forms.half, f)), _ranks(f)) for f in self.components]


def white_noise(shape: Sequence[int], rng: np.random.Generator, signs: bool) -> np.ndarray:
    """Return standard normal numbers, or random signs."""
    return 2 * rng.integers(2, size=shape, dtype=np.int8) - 1 if signs else rng.normal(size=shape)


def _ranks(factors: Factors) -> list[int]:
    return [1 if is_column(factor) else len(factor) for factor in factors]


def _entries(factor: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if factor.ndim == 1:
        return (rows[:, None] == columns) * factor[columns]
    if is_column(factor):
        return factor[rows] * factor[columns, 0]
    return factor.take(columns, 1).take(rows, 0)


def _slopes(factors: Factors, x: np.ndarray) -> list[np.ndarray]:
    slopes = {}
    columns = [axis for axis, factor in enumerate(factors) if is_column(factor)]
    for axis in columns:
        x = mode_product(x, factors[axis].T, axis + 1)

    def descend(product: np.ndarray, axes: list[int]) -> None:
        """Halve the axes, so that each product with a factor serves many of the others."""
        if len(axes) > 1:
            halves = axes[: len(axes) // 2], axes[len(axes) // 2 :]
            for kept, applied in halves, halves[::-1]:
                matrices = [f if a in applied else None for a, f in enumerate(factors)]
                descend(Product(matrices, x.shape[1:])(product), kept)
        elif factors[axis := axes[0]].ndim == 1:
            slopes[axis] = label_products(x, product, axis + 1)
        else:
            slope = unfold(x, axis + 1) @ unfold(product, axis + 1).T
            slopes[axis] = (slope + slope.T) / 2

    total = float(np.vdot(x, x))
    if rest := [axis for axis in range(len(factors)) if axis not in columns]:
        descend(x, rest)
        total = float(np.vdot(slopes[rest[0]], factors[rest[0]]))
    for axis in columns:  # only its scale can change, so the slope in that is all that is kept
        slopes[axis] = np.array(total)
    return [slopes[axis] for axis in range(len(factors))]
