"""What a solver provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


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

    @abstractmethod
    def rough(self, x: np.ndarray) -> np.ndarray:
        """Multiply by something near the precision, cheaply."""

    @property
    @abstractmethod
    def local_precision(self) -> np.ndarray:
        """Roughly each cell's precision, given the other cells."""

    @abstractmethod
    def logdet(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the observed cells' log determinant, and the variance of that estimate."""
