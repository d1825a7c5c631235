"""Choosing among the loadings that give the same covariance."""

import numpy as np

from xsfa.errors import ConvergenceWarning, InputError
from xsfa.model.warning import warn_caller

_VARIMAX_STEPS = 1000


def rotated(loadings: np.ndarray, rotation: str | None) -> np.ndarray:
    """Return loadings that depend only on their product with their transpose."""
    if rotation not in (None, "varimax", "triangular"):
        raise InputError(f"rotation must be None, 'varimax' or 'triangular', not {rotation!r}.")
    if not loadings.size:
        return loadings.copy()
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    principal = _canonical(left * sizes)
    if rotation == "triangular":
        lower = np.linalg.qr(principal.T).R.T
        return lower * np.where(lower.diagonal() < 0, -1, 1)
    return _canonical(_varimax(principal)) if rotation else principal


def _canonical(loadings: np.ndarray) -> np.ndarray:
    """Put the strongest factor first, and make each one's largest loading positive."""
    loadings = loadings[:, np.argsort(-(loadings**2).sum(0), kind="stable")]
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(0)[None], 0)
    return loadings * np.where(largest < 0, -1, 1)


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """Maximise the variance of the squared loadings within factors (Kaiser, 1958)."""
    unit = loadings / (np.abs(loadings).max() or 1)
    turn = np.eye(unit.shape[1])
    for _ in range(_VARIMAX_STEPS):
        current = unit @ turn
        left, _, right = np.linalg.svd(unit.T @ (current**3 - current * (current**2).mean(0)))
        turn, previous = left @ right, turn
        if (change := np.abs(unit @ (turn - previous)).max()) < 1e-12:
            break
    if change > 1e-6:
        warn_caller(
            "The varimax rotation did not settle. The loadings give the right covariance, but may "
            "not be the simplest. Use fewer factors, or another rotation.",
            ConvergenceWarning,
        )
    return loadings @ turn
