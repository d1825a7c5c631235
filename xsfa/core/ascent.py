"""The ascent of the likelihood: one mode at a time, then the mean and the gaps."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from xsfa.core.failures import Unbounded
from xsfa.core.residuals import Residuals
from xsfa.core.separable import Separable, mean_variance

_STALLED = 1e-6  # gain per cell at which factor modes are restarted
_COLLAPSED = 1e-10


class Ascent(NamedTuple):
    """Where an ascent ended. `moving_axis` is the mode that changed most in the last sweep."""

    covariance: Separable
    history: np.ndarray
    converged: bool
    moving_axis: int


def ascend(
    residuals: Residuals,
    covariance: Separable,
    *,
    tol: float,
    max_sweeps: int,
    restarts: int,
    rng: np.random.Generator,
    floor: float = 0.0,
    on_sweep: Callable[[], object] = lambda: None,
) -> Ascent:
    """Sweep until the log-likelihood gains less than `tol` per cell.

    Whenever the ascent stalls, one sweep restarts each mode that has local optima, until such a
    sweep finds nothing. A label whose variance falls below `floor` raises `Unbounded`.
    """
    cells = prod(covariance.shape)
    has_hidden_data = residuals.algorithm != "complete" or covariance.weights is not None
    loglik = residuals.refresh(covariance) if has_hidden_data else -np.inf
    searching = restarts > 0 and any(mode.has_local_optima for mode in covariance.modes)
    history: list[float] = []
    fitted, gain, streak, converged = covariance, np.inf, 0, False
    watch = _CollapseWatch(floor)

    while len(history) < max_sweeps and not converged:
        restarting = searching and gain < max(tol, _STALLED) * cells
        previous, fitted = fitted, covariance
        for axis in covariance.free_axes:
            fitted = fitted.refitted(axis, residuals, restarts if restarting else 0, rng)
        watch.check(fitted)

        # EM crawls where much is hidden, so it runs with momentum for as long as that pays.
        reached = -np.inf
        if has_hidden_data and streak > 1 and not restarting:
            covariance, reached = _try(residuals, fitted, previous, (streak - 1) / (streak + 2))
            streak = streak + 1 if reached > loglik + tol * cells else 0
        else:
            streak = 0 if restarting else streak + 1
        if not reached > loglik + tol * cells:
            covariance, reached = fitted, residuals.refresh(fitted)
        if not np.isfinite(reached):
            raise Unbounded("singular")

        if restarting and reached - loglik < 2 * max(gain, _STALLED * cells):
            searching = False
        gain, loglik = reached - loglik, reached
        history.append(loglik)
        converged = gain < tol * cells and not searching
        on_sweep()
    return Ascent(covariance, np.array(history), converged, _moving_axis(previous, fitted))


def _try(
    residuals: Residuals, fitted: Separable, previous: Separable, momentum: float
) -> tuple[Separable, float]:
    try:
        trial = fitted.extrapolated(previous, momentum)
        return trial, residuals.refresh(trial)
    except np.linalg.LinAlgError:
        return fitted, -np.inf


def _moving_axis(before: Separable, after: Separable) -> int:
    def change(axis: int) -> float:
        return float(np.ptp(np.log(after.modes[axis].variances / before.modes[axis].variances)))

    return max(after.free_axes, key=change)


class _CollapseWatch:
    """Stops the ascent once a label's variance is lost in rounding, or has shrunk out of sight."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._first: dict[int, np.ndarray] = {}

    def check(self, covariance: Separable) -> None:
        modes = covariance.terms[-1]
        typical = mean_variance(modes)
        for axis in covariance.free_axes:
            shares = modes[axis].variances / modes[axis].variances.mean()
            lost = shares < _COLLAPSED * self._first.setdefault(axis, shares)
            if covariance.weights is None:
                lost |= shares * typical < self._floor
            else:
                lost &= (
                    covariance.modes[axis].variances
                    < _COLLAPSED * covariance.modes[axis].variances.mean()
                )
            if lost.any():
                raise Unbounded("fitted exactly", axis, np.flatnonzero(lost))
