"""The exact solver, by a Cholesky factor of the observed cells' covariance."""

from functools import cached_property
from string import ascii_letters

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from xsfa.core.conditioning.iterative.base import Solution, Solver
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import Factors, is_column, square


class DenseSolver(Solver):
    """Its cost is the cube of the number of observed cells."""

    def __init__(self, box: Box, known: np.ndarray, missing: np.ndarray) -> None:
        self._box, self.missing, self._cells = box, missing, np.nonzero(~missing)
        matrix = Box(box.coupled).between(self._cells, self._cells)
        matrix.flat[:: len(matrix) + 1] += (box.cellwise + known)[self._cells]
        self._lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(
        self, targets: np.ndarray, tolerance: float, steps: int, start: np.ndarray | None = None
    ) -> Solution:
        weights = self.rough(targets)
        return Solution(weights, np.where(self.missing, self._box.times(weights), targets))

    def rough(self, x: np.ndarray) -> np.ndarray:
        weights, rows = np.zeros(x.shape), x[:, ~self.missing].T
        weights[:, ~self.missing] = cho_solve((self._lower, True), rows, check_finite=False).T
        return weights

    @property
    def local_precision(self) -> np.ndarray:
        precision = np.zeros(self.missing.shape)
        precision[self._cells] = self._precision.diagonal()
        return precision

    def logdet(self, rng: np.random.Generator) -> tuple[float, float]:
        return 2 * float(np.log(self._lower.diagonal()).sum()), 0.0

    def explained(self, covariances: np.ndarray) -> np.ndarray:
        """Return the variance explained of things whose covariances with the cells are rows."""
        halves = solve_triangular(self._lower, covariances.T, lower=True, check_finite=False)
        return (halves**2).sum(0)

    def expected_slopes(self) -> list[list[np.ndarray]]:
        """Return the mean of `Box.slopes` over the weights of arrays drawn from the model."""
        precision = self._precision
        if self.missing.any():
            places = np.cumsum(~self.missing.ravel()) * ~self.missing.ravel()
            precision = np.pad(precision, (1, 0)).take(places, 0).take(places, 1)
        table = precision.reshape(2 * self.missing.shape)
        return [
            [_contracted(table, factors, axis) for axis in range(len(factors))]
            for factors in self._box.components
        ]

    @cached_property
    def _precision(self) -> np.ndarray:
        lower = lapack.dpotri(self._lower, lower=1)[0]
        precision = lower + lower.T
        precision.flat[:: len(lower) + 1] /= 2
        return precision


def _contracted(table: np.ndarray, factors: Factors, kept: int) -> np.ndarray:
    """Sum a matrix, held with each axis twice, against the factors of all axes but one."""
    rows = ascii_letters[: len(factors)]
    columns = "".join(
        row if factor.ndim == 1 else row.upper() for row, factor in zip(rows, factors, strict=True)
    )
    names = ["".join(dict.fromkeys(pair)) for pair in zip(rows, columns, strict=True)]
    subscripts = rows + columns
    for axis in sorted(range(len(factors)), key=lambda axis: factors[axis].ndim):
        if axis != kept:
            factor = factors[axis] if factors[axis].ndim == 1 else square(factors[axis])
            left = "".join(name for name in dict.fromkeys(subscripts) if name not in names[axis])
            table = np.einsum(f"{subscripts},{names[axis]}->{left}", table, factor)
            subscripts = left
    slope = np.einsum(f"{subscripts}->{names[kept]}", table)
    return np.array(np.vdot(slope, square(factors[kept]))) if is_column(factors[kept]) else slope
