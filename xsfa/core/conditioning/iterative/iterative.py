"""What the solvers for large boxes share. They need only products with the small matrices.

Their rounds run in single precision, on numbers near one, and each mends a residual that was found
in double precision.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from xsfa.core.conditioning.iterative.preconditioner import GapPreconditioner, Plan
from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.conditioning.solver import Solution, Solver
from xsfa.core.linalg.interpolation import first_guess

GAIN_OF_A_ROUND = 1e-4  # the most that single precision can be trusted to reduce a residual by


class IterativeSolver(Solver):
    """A solver in a `basis`, for a covariance that has been divided by ``unit ** 2``.

    The cells in `unknown` are those whose values it looks for. The `plan` is the preconditioner's.
    """

    def __init__(self, basis: JointBasis, unit: float, unknown: np.ndarray, plan: Plan) -> None:
        self._basis, self._unit, self._precision = basis, unit, basis.local_precision()
        self._unknown, self._gaps, self._plan = unknown, np.flatnonzero(unknown), plan
        self._gap_sd = (self._precision[unknown] ** -0.5).astype(SINGLE)

    @cached_property
    def preconditioner(self) -> GapPreconditioner:
        """The preconditioner of the gaps."""
        return GapPreconditioner(self._basis, self._unknown, self._precision, self._plan)

    @property
    def local_precision(self) -> np.ndarray:
        return self._precision / self._unit**2

    def gap_variances(self) -> np.ndarray:
        """Return roughly each cell's variance, given the observed cells other than itself."""
        variances = 1 / self.local_precision
        variances[self._unknown] *= self.preconditioner.gains
        return variances

    def solve(
        self, targets: np.ndarray, tolerance: float, steps: int, start: np.ndarray | None = None
    ) -> Solution:
        if start is None:
            start = np.array([first_guess(target, self.missing) for target in targets])
        filled = np.divide(np.where(self.missing, start, targets), self._unit, order="C")
        weights, error = self._settle(filled, tolerance, steps)
        filled *= self._unit
        return Solution(weights / self._unit, filled, error)

    def rough(self, x: np.ndarray) -> np.ndarray:
        return self._nearly_solved(x) / self._unit**2

    def logdet(self, rng: np.random.Generator) -> tuple[float, float]:
        logdet, variance = self._logdet(rng, int(np.clip(2**21 // self.missing.size, 4, 32)))
        of_units = np.count_nonzero(~self.missing) * np.log(self._unit)
        return logdet + 2 * (of_units - np.log(self._gap_sd, dtype=float).sum()), variance

    @abstractmethod
    def _settle(self, filled: np.ndarray, tolerance: float, steps: int) -> tuple[np.ndarray, float]:
        """Move the gaps to their mean in place, and return the weights and the error left."""

    @abstractmethod
    def _nearly_solved(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _logdet(self, rng: np.random.Generator, probes: int) -> tuple[float, float]: ...

    def _in_gaps(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(len(weights), -1).take(self._gaps, 1) * self._gap_sd

    def _add_to_gaps(self, arrays: np.ndarray, rows: np.ndarray) -> np.ndarray:
        assert arrays.flags.c_contiguous  # or the sums would go into a copy
        for array, row in zip(arrays.reshape(len(arrays), -1), rows * self._gap_sd, strict=True):
            array[self._gaps] += row
        return arrays
