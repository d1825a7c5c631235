"""Likelihood-ratio tests of whether a mode's whitened residuals are white."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, digamma

from xsfa.core import limits
from xsfa.core.covariance import Covariance, Moments
from xsfa.core.covariance.explained import has_factors
from xsfa.core.covariance.structures import Full
from xsfa.core.linalg.tensor import replaced
from xsfa.core.mean.design import Design
from xsfa.core.model import Model

_MOST_CELLS = 2**24
_LOWEST_LEVEL = 0.001


def mode_statistic(moments: Moments, covariance: Covariance, axis: int) -> float:
    """Return the statistic against an unstructured mode, or NaN if the mode is too long for one."""
    size = covariance.shape[axis]
    fibres = prod(covariance.shape) // size
    if size >= fibres or size > limits.LONGEST_TESTED:
        return np.nan
    return fibres * _divergence(covariance.whitened_scatter(axis, moments) / fibres)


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
    mean = _mean_if_known(size, fibres)
    return mean / degrees_of_freedom(size) if mean - size > degrees_of_freedom(size) else 1.0


def null_mean(values: Any, model: Model, axis: int, has_gaps: bool) -> float:
    """Return the statistic's mean if the mode is right, given all that was fitted.

    Gaps enter in expectation, so it keeps only the share of pairs that are observed together,
    beyond the labels that it takes to place the factors.
    """
    mode, design, fibres = model.modes[axis], model.design, values.size // values.shape[axis]
    lost = len(design.independent[0]) if axis == design.axis else int(axis in design.varying_axes)
    size, free = mode.size, max(mode.size, fibres - lost)
    mean = (_mean_if_known(size, free) - mode.n_parameters) * fibres / free
    # The other modes were fitted to make these fibres look independent. Half of that effect is
    # left in, since few fibres also spread the statistic more than its reference allows.
    others = (model.covariance.n_parameters - mode.n_parameters) / (values.size + fibres)
    mean -= (degrees_of_freedom(size) - mode.n_parameters) * min(0.5, others)
    mean += null_shift(design, model.covariance, axis, refit=True)
    if has_gaps:
        labels, spare = np.arange(size), size
        if has_factors(mode):
            spare = mode.own_variances @ mode.root.precision(labels, labels)
        seen = (spare - np.isnan(values).sum(axis)).clip(1)
        mean *= float((seen * (seen - 1)).mean()) / (spare * (spare - 1)) if spare > 1 else 0
    return mean


def corrected_pvalue(statistic: float, df: int, mean: float) -> float:
    """Return the p-value after Bartlett's correction, which scales the null's `mean` to `df`.

    What lies beyond every usual level is not shrunk, so that it reads as in the plain test.
    Without a mean, as when gaps leave no two labels in one fibre, there is no test.
    """
    if not mean > 0:
        return np.nan
    scale = df / mean
    beyond = max(0, statistic - chdtri(df, _LOWEST_LEVEL) / scale)
    return chdtrc(df, scale * statistic + max(0, 1 - scale) * beyond)


def null_shift(design: Design, covariance: Covariance, axis: int, refit: bool = False) -> float:
    """Return what fitting the effects of another axis adds to the statistic under the null.

    Every label's effects take the same few directions out of the residuals, and with many labels
    the test sees that as a negative correlation. With `refit`, the mode takes up what it can.
    """
    kept = design.independent[0]
    shape = replaced(design.shape, design.axis, 1)
    if axis == design.axis or not 0 < len(kept) * prod(shape) <= _MOST_CELLS:
        return 0.0
    order = design.split(design.order)[0][0]
    one_label = replace(
        design.whitened(covariance.eigenbasis.roots), shape=shape, shared=(), order=order
    )
    columns = [one_label.expand(np.eye(1, len(order), column)[0]).ravel() for column in kept]
    directions = np.linalg.qr(np.transpose(columns)).Q.T.reshape(-1, *shape)
    white = Full(np.eye(shape[axis]))
    left = white.matrix() * prod(shape) / shape[axis] - white.summarize(directions, axis + 1)
    left /= left.diagonal().mean()
    if refit and len(covariance.components) == 1:
        mode = covariance.components[0].modes[axis]
        left = mode.root.color(mode.root.color(left, 0), 1)
        mode = mode.fit(mode.summarize_scatter(left))
        left = mode.root.whiten(mode.root.whiten(left, 0), 1)
    return prod(design.shape) / shape[axis] * _divergence(left)


def _mean_if_known(size: int, fibres: int) -> float:
    """Return the statistic's exact mean under the true covariance."""
    return -fibres * (digamma((fibres - np.arange(size)) / 2) + np.log(2 / fibres)).sum()


def _divergence(matrix: np.ndarray) -> float:
    """Return twice the Kullback-Leibler divergence of a covariance from the identity."""
    ratios = np.maximum(np.linalg.eigvalsh(matrix), 1e-300)
    return float((ratios - np.log(ratios) - 1).sum())
