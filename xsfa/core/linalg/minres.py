"""Rounds of a Krylov method on a batch of rows, which say how far they came."""

from typing import NamedTuple

import numpy as np

from xsfa.core.linalg.krylov import Operator
from xsfa.core.linalg.krylov import _dot as dot
from xsfa.core.linalg.krylov import _ratio as ratio


class Progress(NamedTuple):
    """Solutions, the products taken, and the worst row's residual before and after."""

    solutions: np.ndarray
    steps: int
    before: float
    after: float


def descend(
    matrix: Operator,
    targets: np.ndarray,
    precondition: Operator,
    tolerance: float,
    gain: float,
    steps: int,
) -> Progress:
    """Solve a definite system by conjugate gradients.

    It stops when each preconditioned residual's root mean square is below `tolerance`, or below
    `gain` times the worst at the start, or after `steps` products.
    """
    solutions, residuals = np.zeros_like(targets), targets.copy()
    directions = precondition(residuals).copy()
    sizes, taken = dot(residuals, directions), 0
    before = left = float(np.sqrt(np.abs(sizes).max() / targets.shape[1]))
    while taken < steps and left > max(tolerance, gain * before):
        products = matrix(directions)
        lengths = ratio(sizes, dot(directions, products))
        solutions += lengths * directions
        residuals -= lengths * products
        scaled = precondition(residuals)
        previous, sizes = sizes, dot(residuals, scaled)
        directions *= ratio(sizes, previous)
        directions += scaled
        left, taken = float(np.sqrt(np.abs(sizes).max() / targets.shape[1])), taken + 1
    return Progress(solutions, taken, before, left)


def minimal_residuals(
    matrix: Operator,
    targets: np.ndarray,
    precondition: Operator,
    tolerance: float,
    gain: float,
    steps: int,
) -> Progress:
    """As `descend`, for a matrix that need not be definite (Paige and Saunders, 1975)."""
    tiny = np.finfo(targets.dtype).tiny ** 0.25
    solutions, direction, earlier_direction, earlier = (np.zeros_like(targets) for _ in range(4))
    current, scaled = targets, precondition(targets)
    left = beta = earlier_beta = np.sqrt(dot(current, scaled).clip(0)) + tiny
    cosine, sine, corner, above = -np.ones_like(beta), *np.zeros((3, *beta.shape), beta.dtype)
    unit = float(np.sqrt(targets.shape[1]))
    before, taken = float(left.max()) / unit, 0
    while taken < steps and left.max() / unit > max(tolerance, gain * before):
        # Lanczos's recurrence gives the next column of a tridiagonal matrix.
        vector = scaled / beta
        following = matrix(vector)
        following -= beta / earlier_beta * earlier
        alpha = dot(vector, following)
        following -= alpha / beta * current
        earlier, current, scaled = current, following, precondition(following)
        earlier_beta, beta = beta, np.sqrt(dot(current, scaled).clip(0)) + tiny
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
    return Progress(solutions, taken, before, float(left.max()) / unit)
