"""Climbing by gradients alone: limited-memory BFGS, with Newton's step for each mode as its start.

The log-likelihood itself is too costly to compute on a large array, so each step's gain is taken
from the slopes at its two ends.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.learning.search.gradient import Stepper

_DAMPING = 0.4  # of the gain that a step promises, for each unit of its squared length
_MEMORY = 12
_WINDOW = 4  # steps whose gains must all be small


class Summit(NamedTuple):
    """Where a search ended, with its gain after each step, and the axis that moved most last."""

    covariance: Covariance
    gains: np.ndarray
    converged: bool
    moving_axis: int


class _Point:
    def __init__(self, covariance: Covariance, terms: Iterable[tuple[np.ndarray, Stepper]]) -> None:
        self.covariance = covariance
        gradients, self._steppers = zip(*terms, strict=True)
        self.gradient = np.concatenate(gradients)
        self.place = _place(covariance)
        self._edges = np.cumsum(list(map(len, gradients)))[:-1]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        return np.split(vector, self._edges)

    def newton(self, pull: np.ndarray, damping: float) -> np.ndarray:
        parts = zip(self._steppers, self.split(pull), strict=True)
        return np.concatenate([stepper(x, damping) for stepper, x in parts])

    def moved(self, step: np.ndarray) -> Covariance:
        parts = iter(self.split(step))
        return self.covariance.mapped(lambda _, m: m.moved(next(parts)) if m.is_free else m)


def climb(
    start: Covariance,
    evaluate: Callable[[Covariance], Iterable[tuple[np.ndarray, Stepper]]],
    tolerance: float,
    max_steps: int,
    on_step: Callable[[], object],
) -> Summit:
    """Step until the mean gain of the last few steps is below `tolerance`."""
    here, gains, moving_axis = _Point(start, evaluate(start)), [0.0], 0
    pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    recent: deque[float] = deque([np.inf], maxlen=_WINDOW)
    trusted = np.inf  # the largest gain that a step may promise by its slope
    failures, damping = 0, 0.0
    while not (converged := np.mean(recent) < tolerance) and len(gains) < max_steps:
        # A parameter leaps only if it brings a good share of the gain (Levenberg and Marquardt).
        for _ in range(3):
            damping = _DAMPING * min(
                trusted, float(here.newton(here.gradient, damping) @ here.gradient)
            )
        direction = _direction(here, pairs, damping)
        length = min(1.0, trusted / max(float(direction @ here.gradient), 1e-300))
        trial = here.moved(length * direction)
        step = _place(trial) - here.place
        promise = float(step @ here.gradient)
        try:
            there = _Point(trial, evaluate(trial))
        except np.linalg.LinAlgError:
            there, loss = here, 4 * abs(promise)
        else:
            bend = here.gradient - there.gradient
            loss = float(step @ bend)
            if promise > 0:
                # Powell's damping: where there is little curvature, take the present guess at it.
                share = min(1.0, 0.8 * promise * length / max(promise * length - loss, 1e-300))
                pairs.append((step, share * bend + (1 - share) * length * here.gradient))
        gain = promise - loss / 2
        if gain > 0 and there is not here:
            shifts = map(np.vdot, here.split(step), here.split(here.gradient))
            moving_axis = _free_modes(trial)[int(np.argmax(np.abs(list(shifts))))][0]
            here, failures = there, 0
            trusted = max(abs(promise), tolerance) * (3 if loss < 1.3 * promise else 1)
        else:
            gain, failures = 0.0, failures + 1
            trusted = abs(promise) * max(0.1, promise / max(loss, 2 * abs(promise), 1e-300))
            if failures > 1 or promise <= 0:
                pairs.clear()
        recent.append(gain or abs(promise) / 2)
        gains.append(gains[-1] + gain)
        on_step()
    return Summit(here.covariance, np.array(gains), bool(converged), moving_axis)


def _place(covariance: Covariance) -> np.ndarray:
    return np.concatenate([mode.free() for _, mode in _free_modes(covariance)])


def _direction(
    point: _Point, pairs: Sequence[tuple[np.ndarray, np.ndarray]], damping: float
) -> np.ndarray:
    pull, shares = point.gradient.copy(), []
    for step, bend in reversed(pairs):
        shares.append(step @ pull / (step @ bend))
        pull -= shares[-1] * bend
    direction = point.newton(pull, damping)
    if pairs:
        step, bend = pairs[-1]
        direction *= np.clip(step @ bend / (bend @ point.newton(bend, damping)), 0.5, 1.3)
    for (step, bend), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - bend @ direction / (step @ bend)) * step
    return direction


def _free_modes(covariance: Covariance) -> list[tuple[int, Structure]]:
    return [(axis, c.modes[axis]) for c in covariance.components for axis in c.free_axes]
