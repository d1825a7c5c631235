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

    def signal(self, residuals: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return its mean given complete residuals, or with `rng` a draw."""
        scores, ndim = residuals, len(self._modes)
        for axis, (_, weights) in self._factors.items():
            scores = mode_product(scores, weights.T, axis - ndim)
        if rng is not None:
            scores = scores + self._score_errors(rng.standard_normal(scores.shape))
        for axis, (loadings, _) in self._factors.items():
            scores = mode_product(scores, loadings, axis - ndim)
        return scores

    def signal_variances(self) -> np.ndarray:
        """Return each cell's variance about that."""
        before = [mode.variances for mode in self._modes]
        learned = before.copy()
        for axis, (loadings, weights) in self._factors.items():
            before[axis] = (loadings**2).sum(1)
            learned[axis] = (loadings @ (loadings.T @ weights) * loadings).sum(1)
        return np.maximum(outer(before) - outer(learned), 0)

    def _score_errors(self, shocks: np.ndarray) -> np.ndarray:
        """Turn white noise into the scores' errors, which are independent once they are rotated."""
        ndim = len(self._modes)
        pairs = {axis: np.linalg.eigh(x.T @ y) for axis, (x, y) in self._factors.items()}
        learned = outer([pairs[axis][0] if axis in pairs else np.ones(1) for axis in range(ndim)])
        errors = shocks * np.sqrt(np.maximum(1 - learned, 0))
        for axis, mode in enumerate(self._modes):
            if axis in pairs:
                errors = mode_product(errors, pairs[axis][1], axis - ndim)
            else:
                errors = mode.root.color(errors, axis - ndim)
        return errors
