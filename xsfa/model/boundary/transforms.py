"""The transforms that a model may describe, in place of the values themselves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit

Function = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = hermegauss(48)  # a log-normal's sd is exact to 1e-6 up to a log sd of 4
_LARGEST = 1e150  # whose square is finite


class Transform(NamedTuple):
    """A rising function, its inverse, the log of its slope, and the values that it takes."""

    forward: Function
    inverse: Function
    log_slope: Function
    allows: Function
    domain: str
    remedy: str

    def sd(self, sd: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the inverse of a normal variate."""
        result, uncertain = sd * 0.0, sd > 0
        centre, sd = centre[uncertain], sd[uncertain]
        median, mean, squares = self.inverse(centre), 0.0, 0.0
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            with np.errstate(over="ignore"):
                deviation = np.minimum(self.inverse(centre + node * sd) - median, _LARGEST)
            mean, squares = mean + weight * deviation, squares + weight * deviation**2
        result[uncertain] = np.sqrt(squares - mean**2)
        return result


TRANSFORMS = {
    "log": Transform(
        np.log,
        np.exp,
        lambda y: -np.log(y),
        lambda y: y > 0,
        "values above zero",
        "Use transform='sqrt' if zeros are data",
    ),
    "sqrt": Transform(
        np.sqrt,
        lambda z: np.maximum(z, 0) ** 2,
        lambda y: -np.log(4 * y) / 2,
        lambda y: y >= 0,
        "values of zero or more",
        "Clip them at zero if they are rounding errors",
    ),
    "cbrt": Transform(
        np.cbrt,
        lambda z: np.maximum(z, 0) ** 3,
        lambda y: -np.log(27 * y**2) / 3,
        lambda y: y >= 0,
        "values of zero or more",
        "Clip them at zero if they are rounding errors",
    ),
    "logit": Transform(
        logit,
        expit,
        lambda y: -np.log(y) - np.log1p(-y),
        lambda y: (y > 0) & (y < 1),
        "values strictly between 0 and 1",
        "Divide percentages by 100 and clip them a little inside the ends",
    ),
}
# The median of a small count is whole, and a fraction beside it is wrong every time.
TRANSFORMS["count"] = TRANSFORMS["sqrt"]._replace(inverse=lambda z: np.round(np.maximum(z, 0) ** 2))
