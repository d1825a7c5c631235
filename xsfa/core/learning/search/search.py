"""The search: limited-memory BFGS, with Newton's step as its start.

An exact objective says what each step gained. With probes it has no value, and the gain is taken
from the slopes at the step's two ends.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.learning.search.objective import Point

_DAMPING = 0.4  # of the gain that a step promises, for each unit of its squared length
_LOCAL = 0.5  # the longest step whose curvature tells more than an exact Newton's does
_MEMORY = 12
_WINDOW = 4  # steps whose gains must all be small, where they are only estimates


class Optimum(NamedTuple):
    """Where a search ended, with its gain after each step, and the axis that moved most last."""

    point: Point
    gains: np.ndarray
    converged: bool
    moving_axis: int

    @property
    def covariance(self) -> Covariance:
        """The covariance there."""
        return self.point.covariance


def posterior_mean(point: Point) -> Covariance:
    """Move the variances of fixed shapes from their mode to their mean, to first order.

    A forecast's squared error is linear in them, so this widens it by the doubt in each.
    """
    covariance, free = point.covariance, _place(point.covariance)
    places = iter(_split(covariance, np.arange(len(free))))
    step = np.zeros(len(free))
    for part in covariance.components:
        modes = [(part.modes[axis], next(places)) for axis in part.free_axes]
        # A curve trades its scale with the other modes, and only their product is in doubt.
        curves, shapes = np.zeros(len(free)), []
        for mode, own in modes:
            if mode.has_own_scale and not mode.has_label_variances:
                if mode.low_rank() is None:
                    shapes += own.tolist()
                else:
                    curves[own] = softmax(free[own])
        for place in shapes:
            direction = curves + (np.arange(len(free)) == place)
            step[place] = np.log1p(direction @ point.newton(direction, 0.0) / 2)
    return _moved(covariance, step) if step.any() else covariance


def climb(
    start: Covariance,
    evaluate: Callable[[Covariance], Point],
    tolerance: float,
    max_steps: int,
    on_step: Callable[[], object],
) -> Optimum:
    """Step until the last gains are below `tolerance`, and with a value the next one's too."""
    here, gains, moving_axis = evaluate(start), [0.0], 0
    is_exact = here.value is not None
    pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    recent: deque[float] = deque([np.inf], maxlen=1 if is_exact else _WINDOW)
    trusted = np.inf  # the largest gain that a step may promise by its slope
    failures, damping = 0, 0.0
    while True:
        # A parameter leaps only if it brings a good share of the gain (Levenberg and Marquardt).
        for _ in range(0 if is_exact else 3):
            damping = _DAMPING * min(
                trusted, float(here.newton(here.gradient, damping) @ here.gradient)
            )
        direction = _direction(here, pairs, damping)
        slope = float(direction @ here.gradient)
        is_flat = not is_exact or min(slope, trusted) / 2 < tolerance
        if (converged := is_flat and np.mean(recent) < tolerance * (4 if is_exact else 1)) or len(
            gains
        ) >= max_steps:
            return Optimum(here, np.array(gains), bool(converged), moving_axis)
        length = min(1.0, trusted / max(slope, 1e-300))
        trial = _moved(here.covariance, length * direction)
        step = _place(trial) - _place(here.covariance)
        promise = float(step @ here.gradient)
        try:
            there = evaluate(trial)
        except np.linalg.LinAlgError:
            there, loss = here, 4 * abs(promise)
        else:
            bend = here.gradient - there.gradient
            loss = float(step @ bend)
            if promise > 0:
                # Powell's damping: where there is little curvature, take the present guess at it.
                share = min(1.0, 0.8 * promise * length / max(promise * length - loss, 1e-300))
                pairs.append((step, share * bend + (1 - share) * length * here.gradient))
            if there.value is not None and here.value is not None:
                if abs(step).max() > _LOCAL:
                    pairs.clear()
                loss = 2 * (promise - (there.value - here.value))
        gain = promise - loss / 2
        if gain > 0 and there is not here:
            shifts = map(np.vdot, _split(trial, step), _split(trial, here.gradient))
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


def _split(covariance: Covariance, vector: np.ndarray) -> list[np.ndarray]:
    return np.split(
        vector, np.cumsum([len(mode.free()) for _, mode in _free_modes(covariance)])[:-1]
    )


def _moved(covariance: Covariance, step: np.ndarray) -> Covariance:
    parts = iter(_split(covariance, step))
    return covariance.mapped(lambda _, mode: mode.moved(next(parts)) if mode.is_free else mode)


def _place(covariance: Covariance) -> np.ndarray:
    return np.concatenate([mode.free() for _, mode in _free_modes(covariance)])


def _direction(
    point: Point, pairs: Sequence[tuple[np.ndarray, np.ndarray]], damping: float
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
