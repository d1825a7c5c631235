"""What is known of every cell of a box, given its observed cells."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, Literal, TypeVar

import numpy as np

from xsfa.core.conditioning.observations import Cells

# The data as they would be observed, all that is learned, or that without its last component or
# without what no two cells share.
Quantity = Literal["data", "latent", "denoised", "shared"]

P = TypeVar("P")


class Posterior(ABC, Generic[P]):
    """It answers for a `part` of the covariance, in whatever form suits its arithmetic."""

    cells: Cells

    @abstractmethod
    def part(self, quantity: Quantity) -> P:
        """Return the part that a quantity is made from."""

    @abstractmethod
    def estimate(self, part: P) -> np.ndarray:
        """Return each cell's conditional mean."""

    @abstractmethod
    def variances(
        self, part: P, wanted: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the `wanted` cells' variances. `draws` is a guide, should they be simulated."""

    @abstractmethod
    def deviations(self, part: P, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield batches of joint draws about the estimate."""
