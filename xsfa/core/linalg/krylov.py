"""Solves and log determinants for matrices known only by their products. Vectors are rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from xsfa.core.failures import Unconverged

Operator = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS = 5000
_MAX_LANCZOS_STEPS = 500


def conjugate_gradients(
    matrix: Operator, targets: np.ndarray, precondition: Operator, tolerance: float
) -> np.ndarray:
    """Solve for each row, until the preconditioned residual's root mean square is `tolerance`.

    With a precision matrix, that is an error in standard deviations. Raises `Unconverged` if it
    runs out of steps, or rounding stops its progress.
    """
    solutions, residuals = np.zeros_like(targets), targets.copy()
    directions = precondition(residuals).copy()
    sizes = _dot(residuals, directions)
    for _ in range(_MAX_STEPS):
        if (np.abs(sizes) <= tolerance**2 * targets.shape[1]).all():
            return solutions
        products = matrix(directions)
        lengths = _ratio(sizes, _dot(directions, products))
        if not (lengths > 0).any():
            break
        solutions += lengths * directions
        residuals -= lengths * products
        scaled = precondition(residuals)
        previous, sizes = sizes, _dot(residuals, scaled)
        directions = scaled + _ratio(sizes, previous) * directions
    raise Unconverged(float(np.sqrt(np.abs(sizes).max() / targets.shape[1])), solutions)


def log_forms(matrix: Operator, probes: np.ndarray) -> np.ndarray:
    """Return ``probe @ log(matrix) @ probe`` for each row, by Lanczos quadrature.

    A second row says how far each may yet move, which is zero unless the steps ran out.
    """
    lengths = _dot(probes, probes)
    current, previous = probes / np.sqrt(lengths), np.zeros_like(probes)
    diagonal, beside = [], [np.zeros_like(lengths)]
    estimates = np.full(len(probes), np.inf)
    for step in range(1, _MAX_LANCZOS_STEPS + 1):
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


def _quadrature(diagonal: np.ndarray, beside: np.ndarray) -> float:
    values, vectors = eigh_tridiagonal(diagonal, beside, lapack_driver="stev")
    return vectors[0] ** 2 @ np.log(np.maximum(values, 1e-300))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b)[:, None]


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a / np.where(b > 0, b, np.inf)
