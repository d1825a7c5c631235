"""Choosing among the loadings that give the same covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_VARIMAX_STEPS = 1000
_SETTLED = 1e-6  # the largest change or slope left, with the largest loading as the unit
_EMPTY = 1e-6  # a factor this much weaker than the strongest has no direction to rotate


class Factors(NamedTuple):
    """Loadings, and the correlations of their factors."""

    loadings: np.ndarray
    correlations: np.ndarray
    settled: bool = True

    @property
    def variances(self) -> np.ndarray:
        """What each factor explains. Two that are correlated halve what they explain together."""
        return (self.loadings @ self.correlations * self.loadings).sum(0)

    def arranged(self, order: np.ndarray, signs: np.ndarray) -> "Factors":
        """Reflect the factors whose `signs` are negative, and then put them in `order`."""
        turn = np.diag(np.where(signs < 0, -1.0, 1.0))[:, order]
        return Factors(self.loadings @ turn, turn.T @ self.correlations @ turn, self.settled)


def rotated(loadings: np.ndarray, rotation: str | None) -> Factors:
    """Return factors that depend only on the loadings' product with their transpose."""
    correlations = np.eye(loadings.shape[1])
    if not loadings.any():
        return Factors(loadings.copy(), correlations)
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    principal = _canonical(Factors(left * sizes, correlations)).loadings
    if rotation == "triangular":
        lower = np.linalg.qr(principal.T).R.T
        return Factors(lower, correlations).arranged(np.arange(len(sizes)), lower.diagonal())
    if rotation is None:
        return Factors(principal, correlations)
    turn, used = np.eye(len(sizes)), np.count_nonzero(sizes > _EMPTY * sizes[0])
    turn[:used, :used], settled = _TURNS[rotation](principal[:, :used] / np.abs(principal).max())
    if rotation != "varimax":
        turn = turn * np.linalg.norm(np.linalg.inv(turn), axis=1)  # to factors of unit variance
        correlations = np.linalg.inv(turn.T @ turn)
        np.fill_diagonal(correlations, 1)
    return _canonical(Factors(principal @ turn, correlations, settled))


def aligned(factors: Factors, like: np.ndarray, reorder: bool) -> Factors:
    """Give factors the signs, and perhaps the order, that bring them nearest to other loadings."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    products, order = like.T @ factors.loadings, np.arange(like.shape[1])
    if reorder:
        order = linear_sum_assignment(np.abs(products), maximize=True)[1]
    return factors.arranged(order, products[np.argsort(order)].diagonal())


def _canonical(factors: Factors) -> Factors:
    """Put the strongest factor first, and make each one's largest loading positive."""
    largest = factors.loadings[np.abs(factors.loadings).argmax(0)].diagonal()
    return factors.arranged(np.argsort(-factors.variances, kind="stable"), largest)


def _varimax(loadings: np.ndarray) -> tuple[np.ndarray, bool]:
    """Maximise the variance of the squared loadings within factors (Kaiser, 1958)."""
    turn = np.eye(loadings.shape[1])
    for _ in range(_VARIMAX_STEPS):
        squares = (current := loadings @ turn) ** 2
        # The total is the same at every turn. Adding it keeps two clear factors from swinging.
        pull = current * (squares - squares.mean(0) + squares.mean())
        left, _, right = np.linalg.svd(loadings.T @ pull)
        turn, previous = left @ right, turn
        if (change := np.abs(loadings @ (turn - previous)).max()) < 1e-12:
            break
    return turn, change < _SETTLED


def _promax(loadings: np.ndarray) -> tuple[np.ndarray, bool]:
    """Regress on the fourth powers of the normalized varimax loadings, with their signs."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    turn, settled = _varimax(loadings / np.where(lengths > 0, lengths, 1))
    simple = loadings @ turn
    return np.linalg.lstsq(loadings, simple * np.abs(simple) ** 3)[0], settled


def _oblimin(loadings: np.ndarray) -> tuple[np.ndarray, bool]:
    """Minimise the products of each label's squared loadings on different factors."""
    from scipy.optimize import minimize  # slow to import

    rank = loadings.shape[1]

    def criterion(vector: np.ndarray) -> tuple[float, np.ndarray]:
        # Each row is a factor, as a combination of the orthogonal ones.
        lengths = np.linalg.norm(rows := vector.reshape(rank, rank), axis=1, keepdims=True)
        turn = np.linalg.inv(rows := rows / lengths)
        pattern = loadings @ turn
        pull = pattern * ((pattern**2).sum(1, keepdims=True) - pattern**2) / len(pattern)
        slope = -pattern.T @ pull @ turn.T
        slope -= rows * (rows * slope).sum(1, keepdims=True)
        return np.vdot(pattern, pull) / 4, (slope / lengths).ravel()

    options = {"ftol": 0, "gtol": 1e-10}
    ends = [
        minimize(criterion, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        for start in (_varimax(loadings)[0].T, np.eye(rank))  # since there may be local minima
    ]
    best = min(ends, key=lambda end: end.fun)
    return np.linalg.inv(best.x.reshape(rank, rank)), np.abs(best.jac).max() < _SETTLED


_TURNS: dict[str, Callable[[np.ndarray], tuple[np.ndarray, bool]]] = {
    "oblimin": _oblimin,
    "promax": _promax,
    "varimax": _varimax,
}
ROTATIONS = (None, *_TURNS, "triangular")
