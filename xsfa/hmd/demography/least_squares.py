"""Solves many small nonlinear least-squares problems at once, within bounds.

SciPy takes one problem a call, and its overhead outweighs the arithmetic of eight parameters.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

#: Takes points and their problems' indices; returns residuals by (problem, datum) and their
#: derivatives by (problem, parameter, datum).
Residuals: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_MAX_STEPS = 400
_LONGEST_STEP = 2.0
_RELATIVE_GAIN = 1e-7
_NEGLIGIBLE_SQUARES = 1e-16
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e8


def least_squares(
    residuals: Residuals, starts: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from each start by Levenberg-Marquardt; return the points and sums of squares."""
    points = starts.clip(lower, upper)
    active = np.arange(len(points))
    errors, slopes = residuals(points, active)
    squares = (errors**2).sum(axis=1)
    damping = np.ones(len(points))
    for _ in range(_MAX_STEPS):
        if not active.size:
            break
        here = points[active]
        step = _step(errors[active], slopes[active], damping[active], here <= lower, here >= upper)
        trial = (here + step).clip(lower, upper)
        new_errors, new_slopes = residuals(trial, active)
        gain = squares[active] - (new_errors**2).sum(axis=1)
        better = gain > 0
        moved = active[better]
        points[moved], errors[moved] = trial[better], new_errors[better]
        slopes[moved], squares[moved] = new_slopes[better], squares[moved] - gain[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 1 / 3, 4), _LEAST_DAMPING)
        settled = better & (gain < _RELATIVE_GAIN * squares[active] + _NEGLIGIBLE_SQUARES)
        active = active[~settled & (damping[active] < _MOST_DAMPING)]
    return points, squares


def _step(
    errors: np.ndarray,
    slopes: np.ndarray,
    damping: np.ndarray,
    at_lower: np.ndarray,
    at_upper: np.ndarray,
) -> np.ndarray:
    gradient = np.einsum("bpn,bn->bp", slopes, errors)
    is_free = ~((at_lower & (gradient > 0)) | (at_upper & (gradient < 0)))
    slopes = slopes * is_free[:, :, None]
    curvature = slopes @ slopes.mT + damping[:, None, None] * np.eye(slopes.shape[1])
    step = -np.linalg.solve(curvature, (gradient * is_free)[:, :, None])[:, :, 0]
    return step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
