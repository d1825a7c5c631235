"""The part of an array that the factors of a separable covariance explain."""

import numpy as np

from xsfa.core.covariance.separable import Separable
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.tensor import mode_product, outer


def has_factors(mode: Structure) -> bool:
    """Say whether a mode has some factors, and fewer than labels."""
    return (found := mode.factors()) is not None and 0 < found[0].shape[1] < mode.size


def score_weights(mode: Structure, loadings: np.ndarray) -> np.ndarray:
    """Return the mode's precision times loadings, whose columns weigh a fibre into its scores."""
    return mode.root.whiten(mode.root.whiten(loadings, 0), 0, transpose=True)


class Explained:
    """The part whose covariance has the factor modes' loadings alone, and other modes whole."""

    def __init__(self, covariance: Separable) -> None:
        self._modes = covariance.modes
        self._factors = {
            axis: (found[0], score_weights(mode, found[0]))
            for axis, mode in enumerate(self._modes)
            if has_factors(mode) and (found := mode.factors())
        }

    def mean(self, residuals: np.ndarray) -> np.ndarray:
        """Return its expectation, given complete residuals."""
        for axis, (loadings, weights) in self._factors.items():
            residuals = mode_product(mode_product(residuals, weights.T, axis), loadings, axis)
        return residuals

    def variances(self) -> np.ndarray:
        """Return each cell's variance about that."""
        before = [mode.variances for mode in self._modes]
        learned = before.copy()
        for axis, (loadings, weights) in self._factors.items():
            before[axis] = (loadings**2).sum(1)
            learned[axis] = (loadings @ (loadings.T @ weights) * loadings).sum(1)
        return np.maximum(outer(before) - outer(learned), 0)
