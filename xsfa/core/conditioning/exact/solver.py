"""The exact solver: weights, the log determinant, variances and the gradient's trace."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import starmap
from math import prod
from string import ascii_letters

import numpy as np
from scipy import sparse

from xsfa.core.conditioning.exact.blocks import Blocks, DistinctBlocks, Loadings, Mapper
from xsfa.core.conditioning.exact.levels import Level
from xsfa.core.conditioning.exact.nesting import Nesting, Term, in_basis
from xsfa.core.conditioning.exact.proportional import BlocksByNode, ProportionalBlocks
from xsfa.core.conditioning.solver import Solution, Solver
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import is_column, square
from xsfa.core.linalg.tensor import kron, other_axes

Slopes = list[list[np.ndarray]]


class ExactSolver(Solver):
    """Its work is linear in the blocks. A `mapper` runs the factorings."""

    is_exact = True

    def __init__(
        self,
        box: Box,
        nesting: Nesting,
        known: np.ndarray,
        missing: np.ndarray,
        mapper: Mapper = starmap,
    ) -> None:
        self._box, self._nesting, self.missing = box, nesting, missing
        self._blocks, self._levels = self._factored_blocks(known, mapper), list[Level]()
        for level, (_, terms) in enumerate(nesting.levels[1:], 1):
            children = self._levels[-1] if self._levels else self._blocks
            matrices = np.array([self._matrix(term, level) for term in terms])
            self._levels.append(
                Level(children, self._loadings(level), matrices, self._weights(level), mapper)
            )

    def solve(
        self, targets: np.ndarray, tolerance: float, steps: int, start: np.ndarray | None = None
    ) -> Solution:
        weights = self.rough(targets)
        if not self.missing.any():
            return Solution(weights, targets)
        return Solution(weights, np.where(self.missing, self._box.times(weights), targets))

    def rough(self, x: np.ndarray) -> np.ndarray:
        weights, rest = self._halfway(x)
        return self._nesting.by_axis(self._blocks.solve(rest) if self._levels else weights)

    def inner_products(self, x: np.ndarray) -> np.ndarray:
        """Return those of a batch of arrays under the precision."""
        weights, rest = (each.reshape(len(x), -1) for each in self._halfway(x))
        return (products := weights @ rest.T) / 2 + products.T / 2

    def _halfway(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by block the weights without the levels, and the arrays less the levels' mean."""
        x = self._nesting.by_block(np.where(self.missing, 0, x) if self.missing.any() else x)
        weights = self._blocks.solve(x)
        return weights, x - self._levels[0].means(weights, self._levels[1:]) if self._levels else x

    def logdet(self, rng: np.random.Generator | None = None) -> tuple[float, float]:
        return (self._levels[-1] if self._levels else self._blocks).logdet, 0.0

    @cached_property
    def local_precision(self) -> np.ndarray:  # type: ignore[override]
        return self._nesting.by_axis(self._posterior_blocks.precisions()[None])[0]

    def gap_variances(self) -> np.ndarray:
        """Return the variance of the sum in each gap. The other entries mean nothing."""
        return self._nesting.by_axis(self._posterior_blocks.variances()[None])[0]

    def expected_slopes(self) -> tuple[Slopes, Slopes]:
        """Return the mean of `Box.slopes` over the weights of arrays drawn from the model.

        Along an axis that was split, only its diagonal and its product with the loadings are
        exact, which is all that a gradient needs. So a second version is never negative.
        """
        found: dict[int, list[list[np.ndarray]]] = {}
        holders: list[Blocks | Level] = [self._posterior_blocks, *self._levels]
        for level, (_, terms) in enumerate(self._nesting.levels):
            for number, term in enumerate(terms):
                slopes = self._slopes(term, level, *holders[level].totals(number))
                found.setdefault(term.component, []).append(slopes)
        expected, definite = [], []
        for number, factors in enumerate(self._box.components):
            by_axis = enumerate(zip(factors, *found[number], strict=True))
            both = [self._joined(axis, factor, slopes) for axis, (factor, *slopes) in by_axis]
            expected.append([slope for slope, _ in both])
            definite.append([slope for _, slope in both])
        return expected, definite

    @cached_property
    def _posterior_blocks(self) -> Blocks:
        if self._levels:
            self._levels[-1].pass_down()
        return self._blocks

    def _factored_blocks(self, known: np.ndarray, mapper: Mapper) -> Blocks:
        nesting, weights = self._nesting, self._weights(0)
        boxes = [self._within_a_block(term) for term in nesting.levels[0][1]]
        known, missing = (nesting.by_block(x[None])[0] for x in (known, self.missing))
        shape = [1, *(nesting.shape[axis] for axis in nesting.whole)]

        def matrices(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            cells = np.unravel_index(rows, shape), np.unravel_index(columns, shape)
            found = [box.between(*cells) for box in boxes]
            return np.reshape(found, (len(boxes), len(rows), len(columns)))

        every = np.arange(nesting.size(0))
        if nesting.is_proportional(bool(known.any())):
            return ProportionalBlocks(matrices(every, every)[0], weights[:, 0], missing)
        if nesting.is_alike_by_node(bool(known.any())):
            children = nesting.count(nesting.tied(1))
            return BlocksByNode(matrices(every, every), weights[::children], missing)
        priors = np.reshape([box.variances for box in boxes], (len(boxes), nesting.size(0)))
        return DistinctBlocks(matrices, weights, weights @ priors, known, missing, mapper)

    def _within_a_block(self, term: Term) -> Box:
        """Return a term along the axes that are whole, after one axis of a single label."""
        whole = self._nesting.whole
        factors = [np.ones(1), *(term.factors[axis] for axis in whole)]
        if term.lags is None:
            return Box([factors])
        later, earlier = (1 + whole.index(axis) for axis in term.lags.axes)
        return Box([factors], {0: term.lags._replace(axes=(later, earlier))})

    def _weights(self, level: int) -> np.ndarray:
        axes, terms = self._nesting.levels[level]
        weights = [self._nesting.weights(term, level) for term in terms]
        return np.reshape(weights, (len(terms), self._nesting.count(axes))).T

    def _loadings(self, level: int) -> Loadings:
        nesting = self._nesting
        bases = [nesting.bases[axis] for axis in nesting.tied(level)]
        sizes = [nesting.shape[axis] for axis in nesting.tied(level)]
        columns = [np.eye(n) if x is None else x for x, n in zip(bases, sizes, strict=True)]
        basis = reduce(np.kron, columns)
        if level > 1 or not nesting.sheared:
            return Loadings(basis)
        inner, columns = nesting.inner(1), []
        labels = np.indices([nesting.shape[axis] for axis in inner]).reshape(len(inner), -1)
        for lags in nesting.sheared.values():
            shape = nesting.cohort_shape(lags)
            at = lags.cells(dict(zip(inner, labels, strict=True)))
            places = np.ravel_multi_index([at[axis] for axis in inner], shape)
            columns.append(sparse.eye_array(prod(shape), format="csr")[places])
        return Loadings(basis, sparse.hstack(columns, "csr"))

    def _factors(self, term: Term, level: int) -> list[np.ndarray]:
        """Return a term's matrix along each axis within a node, for the values that it holds."""
        nesting = self._nesting
        unreduced = nesting.inner(1) if nesting.is_sheared(term) else nesting.whole
        return [
            square(term.factors[axis])
            if axis in unreduced
            else in_basis(term, axis, nesting.bases[axis])
            for axis in nesting.inner(level)
        ]

    def _places(self, term: Term, level: int) -> np.ndarray:
        """Return where each of a node's values stands among the term's own, or -1 if nowhere."""
        nesting, inner = self._nesting, self._nesting.inner(level)
        shape = [len(factor) for factor in self._factors(term, level)]
        places = np.arange(prod(shape)).reshape(shape)
        if term.lags and not nesting.is_sheared(term):
            later, earlier = map(inner.index, term.lags.axes)
            places = term.lags._replace(axes=(later, earlier)).spread(places[None])[0]
        if not level or not nesting.sheared:
            return places.ravel()
        sizes = [prod(nesting.cohort_shape(lags)) for lags in nesting.sheared.values()]
        start = 0
        if term.lags and nesting.is_sheared(term):
            start = nesting.size(1) - sum(sizes[list(nesting.sheared).index(term.lags.axes) :])
        places = places.reshape(nesting.size(level) // nesting.size(1), -1)
        after = nesting.size(1) - start - places.shape[1]
        return np.pad(places, [(0, 0), (start, after)], constant_values=-1).ravel()

    def _matrix(self, term: Term, level: int) -> np.ndarray:
        matrix = reduce(kron, self._factors(term, level))
        if term.lags is None and not self._nesting.sheared:
            return matrix
        places = self._places(term, level)
        return np.pad(matrix, (0, 1))[places][:, places]

    def _slopes(
        self, term: Term, level: int, total: np.ndarray, traces: np.ndarray
    ) -> list[np.ndarray]:
        """Return a term's slope along each axis, given its `Blocks.totals`."""
        nesting, slopes = self._nesting, {}
        axes, factors = nesting.node_axes(level), self._factors(term, level)
        shares = (traces * nesting.weights(term, level)).reshape([nesting.shape[a] for a in axes])
        for place, axis in enumerate(axes):
            slopes[axis] = shares.sum(other_axes(place, len(axes))) / term.factors[axis]
        if term.lags is not None or nesting.sheared:
            size = prod(map(len, factors))
            picks = sparse.eye_array(size + 1, size, format="csr")[self._places(term, level)]
            total = picks.T @ (picks.T @ total).T
        table = total.reshape(2 * [len(factor) for factor in factors])
        for place, axis in enumerate(nesting.inner(level)):
            slopes[axis] = slope = _contracted(table, factors, place)
            if len(slope) < len(term.factors[axis]) and (basis := nesting.bases[axis]) is not None:
                if is_column(term.factors[axis]):
                    slopes[axis] = np.array(np.vdot(slope, factors[place]))
                elif axis == nesting.split and len(nesting.levels) == 2:
                    slopes[axis] = self._times_basis(term, factors, place) @ basis.T
                else:
                    slopes[axis] = basis @ slope @ basis.T
        return [slopes[axis] for axis in range(len(nesting.shape))]

    def _times_basis(self, term: Term, factors: list[np.ndarray], place: int) -> np.ndarray:
        """Return a shared term's slope times the basis, along the axis at a place in a node."""
        nesting, (level,) = self._nesting, self._levels
        loadings, tied = level.loadings, nesting.tied(1)
        rank, size = loadings.basis.shape[1], nesting.size(0)
        rest = reduce(kron, [np.eye(len(f)) if n == place else f for n, f in enumerate(factors)])
        total = np.zeros(loadings.basis.shape)
        weights = nesting.weights(term, 1)
        for node, remainder in enumerate(level.remainders()):
            traces = self._blocks.traces(node, loadings, loadings.by_pair(remainder @ rest, size))
            total += weights[node] * np.einsum(
                "ar,ars->as", loadings.basis, traces.reshape(-1, rank, rank)
            )
        total = total.reshape([*(nesting.shape[a] for a in tied), *map(nesting.width, tied)])
        operands: list = [total, range(2 * len(tied))]
        for other in other_axes(place, len(tied)):
            basis = nesting.bases[tied[other]]
            basis = np.eye(nesting.shape[tied[other]]) if basis is None else basis
            operands += [basis, [other, len(tied) + other]]
        return np.einsum(*operands, [place, len(tied) + place])

    def _joined(
        self, axis: int, factor: np.ndarray, slopes: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a component's slope along an axis from its terms', in the form of its factor."""
        if len(slopes) == 2 and axis == self._nesting.split:
            (diagonal, shared), basis = sorted(slopes, key=np.ndim), self._nesting.bases[axis]
            assert basis is not None
            rest = np.eye(len(basis)) - basis @ basis.T
            missed = (diagonal - shared.diagonal()) / rest.diagonal().clip(1e-12)
            definite = (shared - rest @ shared) + rest * diagonal @ rest
            return shared + missed[:, None] * rest, definite
        total = np.sum([_in_the_form_of(factor, slope) for slope in slopes], 0)
        return total, total


def _in_the_form_of(factor: np.ndarray, slope: np.ndarray) -> np.ndarray:
    if slope.ndim == 2 and is_column(factor):
        return np.array(np.vdot(slope, square(factor)))
    return slope.diagonal() if slope.ndim > factor.ndim else slope


def _contracted(table: np.ndarray, factors: Sequence[np.ndarray], kept: int) -> np.ndarray:
    """Sum a matrix, held with each axis twice, against the factors of all axes but one."""
    rows = ascii_letters[: len(factors)]
    subscripts = rows + rows.upper()
    for axis in sorted(other_axes(kept, len(factors)), key=lambda axis: -len(factors[axis])):
        pair = rows[axis] + rows[axis].upper()
        left = "".join(name for name in subscripts if name not in pair)
        table, subscripts = np.einsum(f"{subscripts},{pair}->{left}", table, factors[axis]), left
    return table
