"""The E-step of stochastic EM, for one independent block: a whole array, or a slab of one.

Every step draws from the same random numbers, so EM has a fixed point, and what a worker loses is
computed again to the last digit.
"""

from typing import NamedTuple

import numpy as np

from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.gaps.precision import Precision
from xsfa.core.mean.least_squares import LeastSquares

TOLERANCE = 2e-3  # in standard deviations


class Spread(NamedTuple):
    """Draws of the gaps about their mean, whose outer products estimate their covariance.

    `lengths` holds the quadratic forms of the previous draws and these, by row, under the previous
    precision and this one, by column. Those of separate blocks add up.
    """

    multiples: np.ndarray  # of `unit`, in single precision, because workers keep them
    unit: float
    lengths: np.ndarray

    @property
    def deviations(self) -> np.ndarray:
        """The draws, as rows."""
        return np.multiply(self.multiples, self.unit, dtype=float)


class Expectation(NamedTuple):
    """The step to the gaps' mean, the residuals' quadratic form after it, and the gaps' spread."""

    step: np.ndarray
    squares: float
    spread: Spread


def expect(
    conditional: Conditional,
    residuals: np.ndarray,
    previous: tuple[Precision, Spread] | None,
    count: int,
    rng: np.random.Generator,
    regression: LeastSquares | None = None,
    tolerance: float = TOLERANCE,
) -> Expectation:
    """Bring the gaps and `count` draws from the `previous` precision to the present one."""
    step, squares = conditional.settle(residuals, tolerance, regression)
    shocks = conditional.precision.shocks(count, rng) / np.sqrt(count)
    tolerance = tolerance / np.sqrt(count)
    if previous is None:
        drawn = conditional.solve(shocks, tolerance)
        lengths = [(0, 0), (0, np.vdot(drawn, shocks))]
    else:
        earlier, spread = previous
        start = spread.deviations
        pull = conditional.precision.times(start)
        change = conditional.solve(shocks - pull, tolerance)
        drawn, length = start + change, np.vdot(start, pull)
        # Conjugate gradients leave a residual orthogonal to their step, which saves a product.
        after = np.vdot(drawn, earlier.times(drawn)), length + np.vdot(change, shocks + pull)
        lengths = [(spread.lengths[1, 1], length), after]
    unit = float(np.abs(drawn).max(initial=0)) or 1.0
    return Expectation(
        step, squares, Spread((drawn / unit).astype(np.float32), unit, np.array(lengths))
    )


def logdet_change(lengths: np.ndarray) -> float:
    """Return the change in the log determinant of the gaps' precision, by the trapezoid rule."""
    if not lengths.all():
        return 0.0
    return np.trace(lengths) / 2 * np.log(lengths[:, 1] / lengths[:, 0]).mean()


def draw_count(cells: int) -> int:
    """Return how many draws to take: the more cells in the array, the less each draw matters."""
    return int(np.clip(2**19 // cells, 1, 8))
