"""Coefficients as they are reported: of the named columns, less those that are redundant."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from xsfa.core.covariance import Separable
from xsfa.core.covariance.structures import Identity
from xsfa.core.mean.design import Design
from xsfa.core.mean.least_squares import LeastSquares, NormalSolver
from xsfa.core.mean.ordinary import observed_normal


class Report:
    """The linear map to reported coefficients. `kept` lists their columns, in written order."""

    def __init__(self, design: Design) -> None:
        self._design = design
        normal = design.normal()
        solver = NormalSolver(design, normal)
        own, shared = design.independent

        # First the redundancies among one label's own columns, which are the same for all.
        half, width = solver.own_half[0], normal.own.shape[1]
        own_dropped = np.setdiff1d(np.arange(width), own)
        null = (np.eye(width) - half.T @ half @ normal.own[0])[:, own_dropped]
        named = block_diag(np.empty((0, 0)), *(block.to_named() for block in design.own))
        self._own_map = named - _trade(named @ null, own_dropped) @ named[own_dropped]
        self._shared_map = block_diag(np.empty((0, 0)), *(b.to_named() for b in design.shared))

        # Then the few that involve a shared column.
        redundant = np.setdiff1d(np.arange(len(normal.shared)), shared)
        null = np.zeros((len(redundant), design.size))
        for vector, column in zip(null, redundant, strict=True):
            products = np.append(normal.cross[:, :, column], normal.shared[column])
            vector -= solver.solve(products)
            design.split(vector)[1][column] += 1
        self._dropped = _last_columns(null, design.order)
        self._trade = _trade(self._named(null).T, self._dropped)

        is_kept = np.ones(design.size, bool)
        is_kept[self._dropped] = False
        design.split(is_kept)[0][:, own_dropped] = False
        written = np.argsort(design.order)
        self.kept = written[is_kept[written]]

    def estimates(self, coefficients: np.ndarray) -> np.ndarray:
        """Map coefficients, along the last axis, to reported ones with the same mean."""
        named = self._named(coefficients)
        return (named - named[..., self._dropped] @ self._trade.T)[..., self.kept]

    def variances(self, regression: LeastSquares) -> np.ndarray:
        """Return the estimates' variances on complete data, with the covariance taken as known."""
        design, solver = self._design, regression.solver
        through_shared = np.zeros((len(solver.shared_half), design.size))
        own, shared = design.split(through_shared)
        shared[...] = solver.shared_half
        own[...] = -np.moveaxis(solver.own_half.swapaxes(1, 2) @ solver.cross @ shared.T, -1, 0)
        variances = (self._named(regression.unwhitened(through_shared)) ** 2).sum(0)
        within_label = ((solver.own_half @ self._own_map.T) ** 2).sum(1)
        if within_label.size:
            own, _ = design.split(variances)
            own += regression.basis.unrotated_variances(within_label, design.axis)

        covariances = np.zeros((len(self._dropped), design.size))
        for row, column in zip(covariances, self._dropped, strict=True):
            row[column] = 1
            pulled = regression.unwhitened(self._named(row, transpose=True), transpose=True)
            row[...] = self._named(regression.unwhitened(solver.solve(pulled)))
        change = self._trade @ covariances[:, self._dropped] - 2 * covariances.T
        return np.maximum(variances + (change * self._trade).sum(1), 0)[self.kept]

    def variances_from_gaps(
        self, regression: LeastSquares, changes: Iterable[np.ndarray]
    ) -> np.ndarray:
        """Return what missing cells add, given arrays whose outer products sum to their spread."""
        squares = np.zeros(len(self.kept))
        for change in changes:
            response = regression.remove(regression.basis.rotate(change))
            squares += self.estimates(regression.unwhitened(response)) ** 2
        return squares

    def inflation_by_gaps(self, values: Any) -> np.ndarray:
        """Return by how much gaps multiply each variance if cells are independent, in one pass."""
        design, white = self._design, Separable(tuple(map(Identity, values.shape)))
        complete = self.variances(LeastSquares(design, white))
        observed = self.variances(LeastSquares(design, white, observed_normal(values, design)))
        return observed / complete

    def _named(self, coefficients: np.ndarray, transpose: bool = False) -> np.ndarray:
        named = np.empty_like(coefficients)
        parts = self._design.split(named), self._design.split(coefficients)
        for target, source, matrix in zip(*parts, (self._own_map, self._shared_map), strict=True):
            target[...] = source @ (matrix if transpose else matrix.T)
        return named


def _trade(null: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """Return null vectors that each hold one unit of one dropped column and none of the rest."""
    return np.linalg.solve(null[dropped].T, null.T).T


def _last_columns(null: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the columns that earlier ones make redundant, given null vectors as rows."""
    written = np.argsort(order)
    rows = null[:, written] / np.abs(null).max(1, keepdims=True, initial=0)
    dropped = []
    while len(rows):
        column = np.flatnonzero(np.abs(rows).max(0) > 1e-7)[-1]
        pivot = np.abs(rows[:, column]).argmax()
        rows = np.delete(
            rows - np.outer(rows[:, column] / rows[pivot, column], rows[pivot]), pivot, 0
        )
        dropped.append(written[column])
    return np.array(dropped, int)
