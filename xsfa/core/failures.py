"""What the arithmetic reports by axis and position, for the labelled layer to put into words."""

from collections.abc import Iterable
from typing import Literal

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
