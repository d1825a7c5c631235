"""Solves and log determinants for matrices known only by their products. Vectors are rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from xsfa.core.runtime.work import spend

Operator = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS = 5000
_MAX_LANCZOS_STEPS = 500


class Iterate(NamedTuple):
    """Solutions, the products taken, and the worst row's error before and after them."""

    solutions: np.ndarray
    steps: int
    initial_error: float
    error: float


def conjugate_gradients(
    matrix: Operator,
    targets: np.ndarray,
    precondition: Operator,
    tolerance: float,
    gain: float = 0.0,
    steps: int | None = None,
) -> Iterate:
    """Solve a definite system for each row. The caller must judge the error that is left.

    The error is the preconditioned residual's root mean square, which for a precision matrix is in
    standard deviations. The loop stops below `tolerance` or `gain` times the initial error, after
    `steps` products, or where rounding ends its progress.
    """
    solutions, residuals = np.zeros_like(targets), targets.copy()
    directions = precondition(residuals).copy()
    sizes, taken = _dot(residuals, directions), 0
    before = left = _error(sizes, targets)
    while taken < (_MAX_STEPS if steps is None else steps) and left > max(tolerance, gain * before):
        products = matrix(directions)
        spend(products=len(targets))
        lengths = _ratio(sizes, _dot(directions, products))
        if not (lengths > 0).any():
            break
        solutions += lengths * directions
        residuals -= lengths * products
        scaled = precondition(residuals)
        previous, sizes = sizes, _dot(residuals, scaled)
        directions *= _ratio(sizes, previous)
        directions += scaled
        left, taken = _error(sizes, targets), taken + 1
    return Iterate(solutions, taken, before, left)


def minimal_residuals(
    matrix: Operator,
    targets: np.ndarray,
    precondition: Operator,
    tolerance: float,
    gain: float,
    steps: int,
) -> Iterate:
    """As `conjugate_gradients`, for a matrix that need not be definite (Paige and Saunders)."""
    tiny = np.finfo(targets.dtype).tiny ** 0.25
    solutions, direction, earlier_direction, earlier = (np.zeros_like(targets) for _ in range(4))
    current, scaled = targets, precondition(targets)
    left = beta = earlier_beta = np.sqrt(_dot(current, scaled).clip(0)) + tiny
    cosine, sine, corner, above = -np.ones_like(beta), *np.zeros((3, *beta.shape), beta.dtype)
    unit = float(np.sqrt(targets.shape[1]))
    before, taken = float(left.max()) / unit, 0
    while taken < steps and left.max() / unit > max(tolerance, gain * before):
        # Lanczos's recurrence gives the next column of a tridiagonal matrix.
        vector = scaled / beta
        following = matrix(vector)
        following -= beta / earlier_beta * earlier
        alpha = _dot(vector, following)
        following -= alpha / beta * current
        earlier, current, scaled = current, following, precondition(following)
        earlier_beta, beta = beta, np.sqrt(_dot(current, scaled).clip(0)) + tiny
        # One more rotation keeps that matrix triangular.
        beside, diagonal = cosine * corner + sine * alpha, sine * corner - cosine * alpha
        vector -= above * earlier_direction
        vector -= beside * direction
        above, corner, pivot = sine * beta, -cosine * beta, np.hypot(diagonal, beta)
        cosine, sine = diagonal / pivot, beta / pivot
        vector /= pivot
        earlier_direction, direction = direction, vector
        solutions += cosine * left * direction
        left, taken = sine * left, taken + 1
    return Iterate(solutions, taken, before, float(left.max()) / unit)


def log_forms(matrix: Operator, probes: np.ndarray) -> np.ndarray:
    """Return ``probe @ log(matrix) @ probe`` for each row, by Lanczos quadrature.

    A second row says how far each may yet move, which is zero unless the steps ran out.
    """
    lengths = _dot(probes, probes)
    current, previous = probes / np.sqrt(lengths), np.zeros_like(probes)
    diagonal, beside = [], [np.zeros_like(lengths)]
    estimates = np.full(len(probes), np.inf)
    for step in range(1, _MAX_LANCZOS_STEPS + 1):
        spend(products=len(probes))
        following = matrix(current) - beside[-1] * previous
        diagonal.append(_dot(following, current))
        following -= diagonal[-1] * current
        beside.append(np.sqrt(_dot(following, following)))
        exhausted = beside[-1].min() < 1e-10
        if step % 5 == 0 or step in (3, 4) or exhausted:
            bands = zip(np.hstack(diagonal), np.hstack(beside)[:, 1:-1], strict=True)
            before, estimates = estimates, lengths[:, 0] * [_quadrature(*band) for band in bands]
            # A probe's own noise is about the square root of its length.
            if exhausted or np.abs(estimates - before).max() < 1e-3 * np.sqrt(probes.shape[1]):
                return np.stack([estimates, np.zeros(len(probes))])
        previous, current = current, following / beside[-1]
    return np.stack([estimates, np.abs(estimates - before) * _MAX_LANCZOS_STEPS / 5])


def _error(squares: np.ndarray, rows: np.ndarray) -> float:
    return float(np.sqrt(np.abs(squares).max() / max(1, rows.shape[1])))


def _quadrature(diagonal: np.ndarray, beside: np.ndarray) -> float:
    values, vectors = eigh_tridiagonal(diagonal, beside, lapack_driver="stev")
    return vectors[0] ** 2 @ np.log(np.maximum(values, 1e-300))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b)[:, None]


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a / np.where(b > 0, b, np.inf)
