"""Likelihood-ratio tests of whether a mode's whitened residuals are white."""

from math import prod

import numpy as np
from scipy.special import digamma

from xsfa.core.separable import Moments, Separable
from xsfa.core.structures import Full

LONGEST_TESTED = 2000


def mode_statistic(moments: Moments, covariance: Separable, axis: int) -> float:
    """Return the statistic against an unstructured mode, or NaN if the mode is too long for one."""
    size = covariance.shape[axis]
    fibres = prod(covariance.shape) // size
    if size >= fibres or size > LONGEST_TESTED:
        return np.nan
    root = covariance.roots[axis]
    if covariance.weights is None:
        scatter = moments.summary(covariance.roots, axis, Full(np.eye(size)))
        scatter = root.whiten(root.whiten(scatter, 0), 1)
    else:
        whitened = moments.rotated(covariance.roots) * np.sqrt(covariance.weights)
        scatter = Full(np.eye(size)).summarize(whitened, axis + 1)
    ratios = np.maximum(np.linalg.eigvalsh(scatter / fibres), 1e-300)
    return float(fibres * (ratios - np.log(ratios) - 1).sum())


def degrees_of_freedom(size: int) -> int:
    """Return those of the statistic's chi-square reference."""
    return size * (size + 1) // 2


def null_inflation(size: int, fibres: int) -> float:
    """Return how far the statistic's null mean exceeds its reference, once that matters.

    Fitted variances take `size` off the mean, which hides the excess unless the mode is long
    beside its number of fibres.
    """
    if size >= fibres:
        return np.nan
    mean = -fibres * (digamma((fibres - np.arange(size)) / 2) + np.log(2 / fibres)).sum()
    return mean / degrees_of_freedom(size) if mean - size > degrees_of_freedom(size) else 1.0
