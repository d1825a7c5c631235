"""What a solver provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from xsfa.core.failures import Unconverged

# A smooth column is far smaller than its cells suggest, so its error must be too.
_FOR_A_COLUMN, _USABLE, _STEPS = 1e-5, 0.1, 500


class Solution(NamedTuple):
    """For each array of a batch, what conditioning on its observed cells gives.

    `filled` has the gaps at their conditional mean. `weights` is the precision times that, and so
    zero in the gaps. `error` is what the solver left unsolved, in standard deviations.
    """

    weights: np.ndarray
    filled: np.ndarray
    error: float = 0.0


class Solver(ABC):
    """The covariance of a box, plus a known variance for each cell, and the box's gaps."""

    missing: np.ndarray
    is_exact = False
    knows_precision = False  # whether `rough` is exact for an array without gaps
    products = 0  # with the covariance, so far

    @abstractmethod
    def solve(
        self, targets: np.ndarray, tolerance: float, steps: int, start: np.ndarray | None = None
    ) -> Solution:
        """Condition on the targets' observed cells, in at most about `steps` products.

        `start` holds a guess at the filled arrays.
        """

    def expect(self, weights: np.ndarray) -> None:  # noqa: B027
        """Take a guess at the weights that the next `solve` will find, if that saves work."""

    def weigh(self, columns: np.ndarray) -> np.ndarray:
        """Multiply arrays of any sizes by the precision, or raise `Unconverged`."""
        if self.is_exact:
            return self.rough(columns)
        axes = tuple(range(1, columns.ndim))
        sizes = np.sqrt((columns**2 * self.local_precision).mean(axes, keepdims=True))
        solution = self.solve(columns / np.where(sizes > 0, sizes, 1), _FOR_A_COLUMN, _STEPS)
        if not solution.error < _USABLE:
            raise Unconverged(solution.error, solution.filled)
        return solution.weights * sizes

    @abstractmethod
    def rough(self, x: np.ndarray) -> np.ndarray:
        """Multiply by something near the precision, cheaply."""

    @property
    @abstractmethod
    def local_precision(self) -> np.ndarray:
        """Roughly each cell's precision, given the other cells."""

    @abstractmethod
    def gap_variances(self) -> np.ndarray:
        """Return each gap's variance, in an array of the box's shape. It is rough unless exact."""

    @abstractmethod
    def logdet(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the observed cells' log determinant, and the variance of that estimate."""
