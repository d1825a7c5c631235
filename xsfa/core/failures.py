"""What the arithmetic reports by axis and position, for the labelled layer to put into words."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

Cause = Literal["fitted exactly", "dependent", "singular"]


class Unbounded(Exception):
    """The likelihood grows without bound as the variance of some labels goes to zero."""

    def __init__(self, cause: Cause, axis: int | None = None, labels: Iterable[int] = ()) -> None:
        self.cause, self.axis, self.labels = cause, axis, [int(label) for label in labels]
        super().__init__(cause, axis, self.labels)


class Inestimable(Exception):
    """The observed cells say nothing about the mean of the cell at `index`."""

    def __init__(self, index: tuple[int, ...]) -> None:
        self.index = index
        super().__init__(index)


class Unaffordable(Exception):
    """A sum that only the exact solver takes has a `block` or a shared `node` that is too large."""

    def __init__(self, block: int, node: int) -> None:
        self.block, self.node = block, node
        super().__init__(block, node)

    def __str__(self) -> str:
        return (
            f"This model must be solved exactly, and its blocks of {self.block:,} cells, which "
            f"share {self.node:,} values, would not fit in memory. Use fewer labels, or make the "
            "labels of a long dim independent in more of the components."
        )


class Unconverged(np.linalg.LinAlgError):
    """An iterative solver stopped short, with this `error` left in its `solutions`.

    A lazy result raises it where nothing can add labels, so it has words of its own.
    """

    def __init__(self, error: float, solutions: np.ndarray) -> None:
        self.error, self.solutions = error, solutions
        super().__init__(error, solutions)

    def __str__(self) -> str:
        return (
            f"The equations for the missing cells did not converge: an error of {self.error:.1g} "
            "standard deviations is left, and an exact solution would take too long. The "
            "covariance is nearly singular. Use lower ranks or noise=True, or part of the array."
        )
