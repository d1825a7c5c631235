"""Positions on a line, counted in steps from the first."""

import numpy as np


def in_steps(positions: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the positions in steps, whole ones if they lie on a grid, and one step's length."""
    spacings = np.diff(np.sort(positions)) if len(positions) > 1 else np.ones(1)
    step = float(spacings.min())
    steps = (positions - positions.min()) / step
    if np.allclose(steps, steps.round(), rtol=0, atol=1e-6) and np.median(spacings) < 20 * step:
        return steps.round(), step
    step = float(np.median(spacings))
    return (positions - positions.min()) / step, step


def continued(steps: np.ndarray, step: float, positions: np.ndarray) -> np.ndarray:
    """Return `steps` and then those of the further `positions`, measured from the last label."""
    last = steps.argmax()
    if len(steps) > 1:  # a saved fit may have counted its positions in other units
        step = np.ptp(positions[: len(steps)]) / np.ptp(steps)
    new = steps[last] + (positions[len(steps) :] - positions[last]) / step
    return np.append(steps, np.where(abs(new - new.round()) < 1e-6, new.round(), new))


def whole_lags(steps: np.ndarray) -> np.ndarray | None:
    """Return the distances between all labels, if they are whole and take few values."""
    if (steps % 1).any() or np.ptp(steps) > len(steps) ** 2 / 4:
        return None
    whole = steps.astype(np.intp)
    return np.abs(whole[:, None] - whole)
