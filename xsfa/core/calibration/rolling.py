"""Fitting a forecast's widths to each series' own errors, from every origin of its past.

One Cholesky factor gives them all: the error some steps ahead is a sum of that many innovations.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import poch

from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import diagonal, square
from xsfa.core.linalg.tensor import outer, replaced, unfold

_LEADS = 2 ** np.arange(6)  # at which errors are measured; the last one's factor holds beyond
# The steps that count toward what is usual, what is recent in all series, and in one.
_USUAL, _RECENT_IN_ALL, _RECENT = 100, 24, 8
# The errors that the model's own width is worth, and that each average is worth to the next.
_OF_THE_MODEL, _OF_AN_AVERAGE = 10, 3
_FEW_ERRORS = 3
_MEAN_SIZE = (2 / np.pi) ** 0.5  # of a standard normal variate
# Student's t has a kurtosis from five degrees of freedom, and is all but normal from a hundred.
_TAILS = np.linspace(0, 1 / 5, 21)


class Widths(NamedTuple):
    """The `factors` on the model's standard deviations, and one over their degrees of freedom."""

    factors: np.ndarray
    tails: float


def rolling_widths(
    box: Box, axis: int, residuals: np.ndarray, seen: np.ndarray, known: float, leads: np.ndarray
) -> Widths:
    """Return the widths so many steps ahead, along the axis.

    The box and the arrays hold the past, in order. `residuals` are filled where not `seen`, and
    measured with a `known` variance.
    """
    shape, size = np.delete(box.shape, axis), box.shape[axis]
    matrix, roughness = _of_one_series(box, axis)
    lower = np.linalg.cholesky(matrix + known * np.eye(size))
    residuals, seen = unfold(residuals, axis), unfold(seen, axis)
    innovations = solve_triangular(lower, residuals, lower=True) / np.sqrt(roughness)

    measured = _LEADS[(_LEADS == 1) | ((size >= 3 * _LEADS) & (2 * leads.max() > _LEADS))]
    logs, tails = [], 0.0
    for lead in measured:
        band, counted = np.triu(lower, 1 - lead), np.zeros(seen.shape, bool)
        sizes = abs(band @ innovations) / np.linalg.norm(band, axis=1)[:, None] / _MEAN_SIZE
        counted[lead + 1 :] = seen[lead + 1 :] & seen[1:-lead]  # the first step only sets a level
        usual, recent = _mean_sizes(sizes, counted / lead)  # errors that overlap say less
        logs.append(np.log(recent))
        tails = _tails((sizes / usual)[counted]) if lead == 1 else tails
    # As in Student's t, few errors leave their own size in doubt.
    count = max(1.0, seen[2:].sum() / np.sqrt(seen.any(0).sum()))
    logs = [each + np.log1p(_FEW_ERRORS / count) / 2 for each in logs]
    shares = np.array([np.interp(np.log(leads), np.log(measured), x) for x in np.eye(len(logs))])
    factors = np.exp(shares.T @ logs) * _MEAN_SIZE / _mean_size_of_t(np.array(tails))
    return Widths(np.moveaxis(factors.reshape(len(leads), *shape), 0, axis), tails)


def _of_one_series(box: Box, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a typical series' covariance, and the variance of each one's changes over its."""
    matrix, changes = np.zeros((box.shape[axis],) * 2), np.zeros(1)
    for number, factors in enumerate(box.components):
        if number not in box.lags:
            own = square(factors[axis])
            weights = outer(replaced(list(map(diagonal, factors)), axis, np.ones(1))).ravel()
            matrix += weights.mean() * own
            changes = changes + weights * np.diff(np.diff(own), axis=0).trace()
    return matrix, changes / changes.mean()


def _mean_sizes(sizes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' usual and recent mean, each drawn toward what more errors show."""

    def mean(memory: float, prior: np.ndarray | float, worth: float, pooled: bool) -> np.ndarray:
        fading = np.exp(np.arange(1 - len(sizes), 1) / memory)
        total, count = fading @ (weights * sizes), fading @ weights
        if pooled:  # series are neither independent nor all one
            alike = np.sqrt(max(1, int(np.count_nonzero(count))))
            total, count = total.sum() / alike, count.sum() / alike
        return (total + worth * prior) / (count + worth)

    in_all = mean(_USUAL, 1.0, _OF_THE_MODEL, pooled=True)
    lately = mean(_RECENT_IN_ALL, in_all, _OF_AN_AVERAGE, pooled=True) / in_all
    usual = mean(_USUAL, in_all, _OF_AN_AVERAGE, pooled=False)
    return usual, mean(_RECENT, usual * lately, _OF_AN_AVERAGE, pooled=False)


def _tails(sizes: np.ndarray) -> float:
    """Return those of the t whose mean size is the same share of its standard deviation."""
    if not sizes.any():
        return 0.0
    return float(
        np.interp(-sizes.mean() / np.mean(sizes**2) ** 0.5, -_mean_size_of_t(_TAILS), _TAILS)
    )


def _mean_size_of_t(tails: np.ndarray) -> np.ndarray:
    """Return it for a variance of one."""
    freedom = 1 / np.maximum(tails, 1e-9)
    return 2 * np.sqrt((freedom - 2) / np.pi) / (freedom - 1) * poch(freedom / 2, 0.5)
