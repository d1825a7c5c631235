"""The covariance of a box of cells, as the small matrices of each component."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from xsfa.core.covariance.base import Covariance
from xsfa.core.covariance.structures.ordered.cohort import Cohort
from xsfa.core.linalg import factors as forms
from xsfa.core.linalg.cholesky import pivoted_root
from xsfa.core.linalg.factors import Component, Factors, Product, diagonal, is_cellwise, is_column
from xsfa.core.linalg.tensor import label_products, mode_product, outer, replaced, unfold

Labels = Sequence[np.ndarray]  # for each axis, the positions of some labels

_UNDRAWN = 1e-12  # of a variance: far enough above rounding for a matrix's rank to be clear


class Lags(NamedTuple):
    """Where a component has one value for each cohort: its two `axes`, and each pair's cohort.

    The component's own array has the cohorts along the first of the two, and one label along the
    second.
    """

    axes: tuple[int, int]
    index: np.ndarray  # type: ignore[assignment]

    def shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Return the shape of the component's own array."""
        return replaced(replaced(shape, self.axes[0], int(self.index.max()) + 1), self.axes[1], 1)

    def cells(self, labels: Any) -> Any:
        """Return, by axis, the labels that some cells have in that array."""
        (later, earlier), own = self.axes, dict(labels)
        return own | {later: self.index[own[later], own[earlier]], earlier: 0 * own[earlier]}

    def spread(self, x: np.ndarray) -> np.ndarray:
        """Give each cell its cohort's value."""
        places = np.add(self.axes, 1)
        return np.moveaxis(np.moveaxis(x, places, (-2, -1))[..., self.index, 0], (-2, -1), places)

    def summed(self, x: np.ndarray) -> np.ndarray:
        """Add up each cohort's cells."""
        places = np.add(self.axes, 1)
        x, members = np.moveaxis(x, places, (-2, -1)), sparse.eye_array(self.index.max() + 1)
        totals = x.reshape(-1, self.index.size) @ members.tocsr()[self.index.ravel()]
        return np.moveaxis(totals.reshape(*x.shape[:-2], -1, 1), (-2, -1), places)


@dataclass(frozen=True, eq=False)
class Box:
    """A sum of Kronecker products, some with `lags`. Arrays have one leading axis for a batch."""

    components: Sequence[Factors]
    lags: Mapping[int, Lags] = field(default_factory=dict)

    @classmethod
    def of(cls, covariance: Covariance) -> Self:
        """Write a covariance out."""
        components, lags = [], {}
        for number, part in enumerate(covariance.components):
            components.append(factors := [mode.compact() for mode in part.modes])
            for axis, mode in enumerate(part.modes):
                if isinstance(mode, Cohort):
                    inner, _, index = mode.between(part.modes)
                    factors[axis], factors[mode.partner] = inner.matrix(), np.ones(1)
                    lags[number] = Lags((axis, mode.partner % len(factors)), index)
        return cls(components, lags)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The box's shape."""
        shape = forms.shape_of(self.components[0])
        if 0 in self.lags:
            for axis, size in zip(self.lags[0].axes, self.lags[0].index.shape, strict=True):
                shape = replaced(shape, axis, size)
        return shape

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
        parts = (outer(list(map(diagonal, factors)))[None] for factors in self.components)
        return sum((self._spread(*pair)[0] for pair in enumerate(parts)), np.zeros(self.shape))

    def only(self, number: int, factors: Factors | None = None) -> Self:
        """Keep one component, perhaps with other matrices."""
        lags = {0: self.lags[number]} if number in self.lags else {}
        return type(self)([self.components[number] if factors is None else factors], lags)

    def taken(self, labels: Labels) -> Self:
        """Keep some labels of each axis."""
        components, lags = [], {}
        for number, factors in enumerate(self.components):
            own = list(labels)
            if number in self.lags:
                (later, earlier), index = self.lags[number]
                index = index[labels[later]][:, labels[earlier]]
                own[later], places = np.unique(index, return_inverse=True)
                own[earlier] = np.zeros(1, int)
                lags[number] = Lags((later, earlier), places.reshape(index.shape))
            components.append(kept := list(map(forms.taken, factors, own)))
            if number in lags:  # which even for one cohort is not cellwise
                kept[later] = forms.square(kept[later])
        return type(self)(components, lags)

    def in_units(self) -> tuple[Self, float]:
        """Return the box with numbers near one, and the standard deviation that is its unit."""
        sizes = [[float(diagonal(f).mean()) for f in factors] for factors in self.components]
        total, components = sum(map(prod, sizes)), []
        for factors, own in zip(self.components, sizes, strict=True):
            share = (prod(own) / total) ** (1 / len(own))
            components.append(
                [forms.scaled(f, share / n) for f, n in zip(factors, own, strict=True)]
            )
        return type(self)(components, self.lags), total**0.5

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the covariance times `x`."""
        product = x * self.cellwise
        for number, component in self._products.items():
            product += self._spread(number, component(self._summed(number, x)))
        return product

    def between(self, rows: Labels, columns: Labels) -> np.ndarray:
        """Return the dense covariance of two lists of cells."""
        total = np.zeros((len(rows[0]), len(columns[0])))
        for number, factors in enumerate(self.components):
            two = [dict(enumerate(rows)), dict(enumerate(columns))]
            two = list(map(self.lags[number].cells, two)) if number in self.lags else two
            blocks = (_entries(f, two[0][a], two[1][a]) for a, f in enumerate(factors))
            total += reduce(lambda a, b: np.multiply(a, b, out=a), blocks)
        return total

    def shocks(self, count: int, rng: np.random.Generator, signs: bool = False) -> list[np.ndarray]:
        """Return each component's white noise. Random `signs` estimate variances better."""
        return [white_noise((count, *_ranks(factors)), rng, signs) for factors in self.components]

    def colored(self, shocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Turn `shocks` into a draw of each component, continuously in its matrices."""
        draws = (half(x.astype(float)) for half, x in zip(self._halves, shocks, strict=True))
        return [self._spread(*pair) for pair in enumerate(draws)]

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw arrays of the sum, from as few random numbers as its matrices' ranks allow."""
        total = np.zeros((count, *self.shape))
        for number, (root, ranks) in enumerate(self._roots):
            if all(ranks):
                total += self._spread(number, root(rng.standard_normal((count, *ranks))))
        return total

    def slopes(self, x: np.ndarray) -> list[list[np.ndarray]]:
        """Return the gradient of ``x @ covariance @ x`` in each matrix, summed over the batch.

        That of a diagonal matrix is a vector.
        """
        return [_slopes(f, self._summed(number, x)) for number, f in enumerate(self.components)]

    def _spread(self, number: int, x: np.ndarray) -> np.ndarray:
        return self.lags[number].spread(x) if number in self.lags else x

    def _summed(self, number: int, x: np.ndarray) -> np.ndarray:
        return self.lags[number].summed(x) if number in self.lags else x

    @cached_property
    def _products(self) -> dict[int, Component]:
        return {n: Component(f) for n, f in enumerate(self.components) if not is_cellwise(f)}

    @cached_property
    def _roots(self) -> list[tuple[Product, list[int]]]:
        found = []
        for factors in self.components:
            roots = [
                forms.half(f) if f.ndim == 1 or is_column(f) else pivoted_root(f, _UNDRAWN)[0].T
                for f in factors
            ]
            ranks = [root.shape[-1] for root in roots]
            found.append((Product(roots, np.maximum(ranks, 1).tolist()), ranks))
        return found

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
