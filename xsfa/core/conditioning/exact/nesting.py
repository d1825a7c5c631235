"""Arranging a sum as independent blocks of cells, under levels of values that they share.

A *block* is whole along some axes, and there is one for each label of the others. A term that ties
blocks together stands in a *level*. That has a *node* for each label of the axes along which its
terms are still independent. A node holds its values in a basis along the axes that it ties, which
is short where the terms are common to all labels, or are curves or factors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import prod

import numpy as np
from scipy.linalg import orth

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box, Lags
from xsfa.core.covariance.structures import Identity
from xsfa.core.linalg.factors import square
from xsfa.core.linalg.tensor import outer, replaced

Axes = tuple[int, ...]

# Work is counted in the operations of a large matrix product that take as long.
_CALL, _ENTRY = 1e6, 100  # a call of LAPACK from Python, and the passes over a matrix's entry
_MOST_AXES = 8  # among which the blocks' are looked for, since every subset is tried


@dataclass(frozen=True, eq=False)
class Term:
    """A component, or one of the two parts that a mode with factors splits it into.

    `spans` has, by axis, the columns whose outer products add up to the factor, if they are few.
    Along the `plain` axes it is an identity.
    """

    component: int
    factors: Sequence[np.ndarray]
    spans: Sequence[np.ndarray | None]
    lags: Lags | None
    is_definite: bool
    plain: Axes

    def is_independent(self, axis: int) -> bool:
        """Say whether the labels of an axis are independent."""
        return self.factors[axis].ndim == 1 and not (self.lags and axis in self.lags.axes)


@dataclass(frozen=True, eq=False)
class Nesting:
    """Blocks that are `whole` along some axes, and the terms with those along `split` cut in two.

    Level 0 is that of the blocks themselves.
    """

    shape: tuple[int, ...]
    terms: Sequence[Term]
    whole: Axes
    split: int | None

    @classmethod
    def of(cls, covariance: Covariance, box: Box, whole: Axes, split: int | None) -> "Nesting":
        """Arrange a covariance, given its box."""
        return cls(box.shape, list(_terms(covariance, box, split)), whole, split)

    @cached_property
    def levels(self) -> list[tuple[Axes, list[Term]]]:
        """From the bottom up, the axes along which a level's nodes lie, and its terms."""
        others = tuple(axis for axis in range(len(self.shape)) if axis not in self.whole)
        placed = [(tuple(filter(term.is_independent, others)), term) for term in self.terms]
        levels: list[tuple[Axes, list[Term]]] = [(others, [])]
        for axes, term in sorted(placed, key=lambda pair: -self.count(pair[0])):
            if (axes := tuple(a for a in levels[-1][0] if a in axes)) != levels[-1][0]:
                levels.append((axes, []))
            levels[-1][1].append(term)
        return levels

    def tied(self, level: int) -> Axes:
        """Return the axes that a level is the first to tie together."""
        if not level:
            return self.whole
        return tuple(a for a in self.levels[level - 1][0] if a not in self.levels[level][0])

    def inner(self, level: int) -> Axes:
        """Return the axes within one node, from the slowest to the fastest."""
        return tuple(axis for lower in range(level, -1, -1) for axis in self.tied(lower))

    @cached_property
    def order(self) -> Axes:
        """The axes, so that the children of each node are consecutive."""
        return self.levels[-1][0] + self.inner(len(self.levels) - 1)

    def count(self, axes: Axes) -> int:
        """Return the number of cells along some axes."""
        return prod(self.shape[axis] for axis in axes)

    def node_axes(self, level: int) -> Axes:
        """Return the axes along which a level's nodes lie, in their order."""
        return self.order[: len(self.levels[level][0])]

    def weights(self, term: Term, level: int) -> np.ndarray:
        """Return the multiple of a term's matrix that each node of its level has."""
        return outer([np.ones(1), *(term.factors[a] for a in self.node_axes(level))]).ravel()

    def is_sheared(self, term: Term) -> bool:
        """Say whether a term's cohorts cross the blocks, and so need columns of their own."""
        return term.lags is not None and not set(term.lags.axes) <= set(self.whole)

    @cached_property
    def sheared(self) -> dict[Axes, Lags]:
        """The cohorts that cross the blocks, by their two axes."""
        return {t.lags.axes: t.lags for t in self.terms if t.lags and self.is_sheared(t)}

    @cached_property
    def bases(self) -> dict[int, np.ndarray | None]:
        """By tied axis, orthonormal columns that span its terms, or None if all are needed."""
        bases: dict[int, np.ndarray | None] = {}
        for level in range(1, len(self.levels)):
            above = [term for _, terms in self.levels[level:] for term in terms]
            above = [term for term in above if level > 1 or not self.is_sheared(term)]
            for axis in self.tied(level):
                spans = [term.spans[axis] for term in above]
                bases[axis] = _basis(spans, self.shape[axis])
        return bases

    def width(self, axis: int) -> int:
        """Return the number of values that a node holds along an axis."""
        return self.shape[axis] if (basis := self.bases.get(axis)) is None else basis.shape[1]

    def cohort_shape(self, lags: Lags) -> tuple[int, ...]:
        """Return the shape of the values that cohorts have in a node of level 1."""
        return tuple(lags.shape(self.shape)[axis] for axis in self.inner(1))

    def size(self, level: int) -> int:
        """Return the number of values in one node."""
        if not level:
            return self.count(self.whole)
        size = prod(map(self.width, self.tied(level))) * self.size(level - 1)
        return size + sum(prod(self.cohort_shape(x)) for x in self.sheared.values()) * (level == 1)

    def by_block(self, x: np.ndarray) -> np.ndarray:
        """Reshape a batch of arrays to (array, block, cell)."""
        return x.transpose(0, *(a + 1 for a in self.order)).reshape(len(x), -1, self.size(0))

    def by_axis(self, x: np.ndarray) -> np.ndarray:
        """Undo `by_block`."""
        x = x.reshape(len(x), *(self.shape[axis] for axis in self.order))
        return np.ascontiguousarray(x.transpose(0, *(np.argsort(self.order) + 1)))

    def is_proportional(self, has_known: bool) -> bool:
        """Say whether there are several blocks, with one covariance but for their scales."""
        others, terms = self.levels[0]
        return len(terms) == 1 < self.count(others) and not has_known and not self.sheared

    def is_alike_by_node(self, has_known: bool) -> bool:
        """Say whether the blocks under each node have one covariance."""
        if len(self.levels) == 1 or has_known or self.sheared:
            return False
        return all(set(self.tied(1)) <= set(term.plain) for term in self.levels[0][1])

    def work(self, missing: np.ndarray, has_known: bool) -> float:
        """Return the work of the likelihood and its gradient."""
        gaps = self.by_block(missing[None])[0]
        (count, size), has_parent = gaps.shape, len(self.levels) > 1
        if self.is_proportional(has_known) or self.is_alike_by_node(has_known):
            nodes = self.count(self.levels[1][0]) if has_parent else 0
            pairs = (self.size(1) // size) ** 2 if has_parent else 0
            lost = gaps.sum(1).astype(float)
            work = (4 + 8 * nodes * pairs) * size**3 + 20 * count * size**2
            work += (1 + pairs) * float((2 * lost**3 + _ENTRY * lost**2 + _CALL * (lost > 0)).sum())
        else:
            seen = int((~gaps).any(0).sum())
            work = count * (_CALL + (2 + 4 * has_parent) * size * seen**2 + _ENTRY * size * seen)
        for level, (axes, _) in enumerate(self.levels[1:], 1):
            work += self.count(axes) * (10 * _CALL + 14.0 * self.size(level) ** 3)
        return float(work)

    def entries(self, missing: np.ndarray, has_known: bool) -> float:
        """Return roughly how many numbers the solver holds."""
        gaps = self.by_block(missing[None])[0]
        own = gaps.size * float((~gaps).any(0).sum())
        if self.is_proportional(has_known):
            own = float((gaps.sum(1) ** 2.0).sum())
        elif self.is_alike_by_node(has_known):
            own = (
                float((gaps.sum(1) ** 2.0).sum())
                + self.count(self.levels[1][0]) * self.size(0) ** 2
            )
        sizes = [(self.count(axes), self.size(n)) for n, (axes, _) in enumerate(self.levels)]
        return 2 * own + sum(
            3.0 * (count * (n > 0) + 4) * size**2 for n, (count, size) in enumerate(sizes)
        )

    def is_possible(self, is_noisy: bool, has_loadings: bool) -> bool:
        """Say whether the blocks can be inverted, and the solver covers the rest.

        The cells are `is_noisy` if each has a known variance. The gradient in any loadings that
        were split off is found only where a single level holds them in a basis.
        """
        if not (is_noisy or any(term.is_definite for term in self.levels[0][1])):
            return False
        if any(not set(axes) <= set(self.inner(1)) for axes in self.sheared):
            return False
        if self.split is None:
            return True
        is_short = self.bases.get(self.split) is not None and not self.sheared
        return is_short and (len(self.levels) == 2 or not has_loadings)


def cheapest(
    covariance: Covariance, box: Box, known: np.ndarray, missing: np.ndarray
) -> tuple[Nesting, float]:
    """Return the arrangement that takes the least work, and that work."""
    shape, is_noisy = box.shape, bool((known > 0)[~missing].all())
    coupled = sorted(covariance.coupled_axes, key=lambda axis: -shape[axis])
    free, fixed = coupled[:_MOST_AXES], coupled[_MOST_AXES:]
    found = []
    for split in None, *free:
        modes = [] if split is None else [part.modes[split] for part in covariance.components]
        if modes and not any(_has_two_parts(mode.low_rank()) for mode in modes):
            continue
        dense = Nesting.of(covariance, box, (), split)
        has_loadings = any((x := mode.factors()) and x[0].size for mode in modes)
        for size in range(len(free) + 1):
            for axes in combinations([axis for axis in free if axis != split], size):
                nesting = replace(dense, whole=tuple(sorted([*axes, *fixed])))
                is_dense = size == len(free)
                if is_dense or nesting.is_possible(is_noisy, has_loadings):
                    found.append((nesting, nesting.work(missing, bool(known.any()))))
    return min(found, key=lambda pair: pair[1])


def _has_two_parts(parts: tuple[np.ndarray, np.ndarray] | None) -> bool:
    return parts is not None and bool(parts[0].size and parts[1].any())


def _terms(covariance: Covariance, box: Box, split: int | None) -> Iterator[Term]:
    for number, (part, factors) in enumerate(
        zip(covariance.components, box.components, strict=True)
    ):
        lags = box.lags.get(number)
        parts = [
            None if f.ndim == 1 else mode.low_rank()
            for mode, f in zip(part.modes, factors, strict=True)
        ]
        spans = [None if x is None or x[1].any() else x[0] for x in parts]
        is_definite = all(mode.is_definite or mode.size == 1 for mode in part.modes)
        plain = tuple(axis for axis, mode in enumerate(part.modes) if type(mode) is Identity)
        term = Term(number, factors, spans, lags, is_definite, plain)
        if split is None or (two := parts[split]) is None or not _has_two_parts(two):
            yield term
            continue
        yield replace(term, factors=replaced(factors, split, two[1]))
        shared = replaced(factors, split, two[0] @ two[0].T)
        yield Term(number, shared, replaced(spans, split, two[0]), lags, False, plain)


def _basis(spans: Sequence[np.ndarray | None], size: int) -> np.ndarray | None:
    columns = [np.empty((size, 0))]
    for span in spans:
        if span is None:
            return None
        columns.append(span / (np.linalg.norm(span, axis=0) + 1e-300))
    basis = orth(np.hstack(columns), 1e-10) if spans else columns[0]
    return basis if basis.shape[1] < size else None


def in_basis(term: Term, axis: int, basis: np.ndarray | None) -> np.ndarray:
    """Return a term's matrix along an axis, for the values that a node holds."""
    if basis is None or (span := term.spans[axis]) is None:
        return square(term.factors[axis])
    return (half := basis.T @ span) @ half.T
