"""The ascent of the likelihood: one mode at a time, then the mean and the gaps.

A restart may find an optimum that is behind only because the other modes are adapted to the present
one. So the best few rivals get some sweeps to catch up before they are dropped. That look-ahead is
skipped under stochastic EM and above `limits.LOOKAHEAD_CELLS`, and a noise stage has no restarts.
"""

from collections.abc import Callable
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from xsfa.core import limits
from xsfa.core.covariance import Covariance, Moments, Separable
from xsfa.core.covariance.structures import Structure
from xsfa.core.failures import Unbounded
from xsfa.core.linalg.tensor import replaced

_STALLED = 1e-5  # gain per cell at which factor modes are restarted
_CRAWLING = 0.1  # ratio of successive gains above which momentum is tried
_RIVALS_PER_MODE = 3
_PATIENCE = 6  # sweeps at its present pace within which a rival must be able to catch up
_COLLAPSED = 1e-10


class Residuals(Moments, Protocol):
    """The one seam between estimators and data."""

    coefficients: np.ndarray
    algorithm: str

    def refresh(self, covariance: Covariance) -> float:
        """Fit the mean and the gaps to this covariance, and return the log-likelihood.

        Under stochastic EM the log-likelihood is an estimate, and lacks a constant.
        """


class Ascent(NamedTuple):
    """Where an ascent ended. `moving_axis` is the mode that changed most in the last sweep."""

    covariance: Covariance
    history: np.ndarray
    converged: bool
    moving_axis: int


def ascend(
    residuals: Residuals,
    covariance: Covariance,
    *,
    tol: float,
    max_sweeps: int,
    restarts: int,
    rng: np.random.Generator,
    floor: float = 0.0,
    on_sweep: Callable[[], object] = lambda: None,
    is_over: Callable[[], bool] = lambda: False,
) -> Ascent:
    """Sweep until the log-likelihood gains less than `tol` per cell.

    Whenever the ascent stalls, each mode with local optima is restarted, until that finds nothing.
    The history holds the best log-likelihood after each sweep. A label whose variance falls below
    `floor` raises `Unbounded`.
    """
    climber = _Climber(residuals, covariance, max_sweeps, floor, on_sweep, is_over)
    if (
        restarts
        and isinstance(covariance, Separable)
        and any(m.has_local_optima for m in covariance.modes)
    ):
        while climber.climb(max(tol, _STALLED)) and climber.leap(restarts, rng):
            pass
    converged = climber.climb(tol)
    return Ascent(climber.covariance, np.array(climber.history), converged, climber.moving_axis)


class _Climber:
    """The best covariance so far, with the residuals that go with it."""

    def __init__(
        self,
        residuals: Residuals,
        start: Covariance,
        max_sweeps: int,
        floor: float,
        on_sweep: Callable[[], object],
        is_over: Callable[[], bool],
    ) -> None:
        self._is_over = is_over
        self._residuals, self._max_sweeps, self._on_sweep = residuals, max_sweeps, on_sweep
        self._watch = _CollapseWatch(start, floor)
        self._cells = prod(start.shape)
        # By size, so that the path does not depend on the order of the dims.
        self._axes = sorted(start.free_axes, key=lambda axis: -start.shape[axis])
        self._has_hidden_data = residuals.algorithm != "complete" or len(start.components) > 1
        self._loglik = residuals.refresh(start) if self._has_hidden_data else -np.inf
        self._gain = np.inf
        self._searched: dict[int, np.ndarray] = {}
        self.covariance = self._before = start
        self.history: list[float] = []

    @property
    def moving_axis(self) -> int:
        def change(axis: int) -> float:
            ratios = _label_variances(self.covariance, axis) / _label_variances(self._before, axis)
            return float(np.ptp(np.log(ratios)))

        return max(self._axes, key=change)

    def climb(self, tol: float) -> bool:
        """Sweep until the gain per cell is below `tol`, and say whether that happened in time."""
        fitted, streak = self.covariance, 0
        while not self._gain < tol * self._cells:
            if not self._has_time:
                return False
            previous, fitted = fitted, self._refitted(self.covariance)
            self._watch.check(fitted)
            # EM crawls where much is hidden, so it runs with momentum for as long as that pays.
            if self._has_hidden_data and streak > 1:
                trial, loglik = self._extrapolated(fitted, previous, (streak - 1) / (streak + 2))
                if loglik > self._loglik + tol * self._cells:
                    streak += 1
                    self._accept(trial, loglik)
                    continue
                streak = -1
            last_gain = self._gain
            self._accept(fitted, self._residuals.refresh(fitted))
            streak = streak + 1 if self._gain > _CRAWLING * last_gain else 0
        return True

    def leap(self, restarts: int, rng: np.random.Generator) -> bool:
        """Move to a better local optimum of some mode, and say whether there was one."""
        if not self._has_time:
            return False
        (here,) = self.covariance.components
        rivals = self._rivals(here, restarts, rng)
        # A rival that is behind may pull ahead once the other modes have adapted to it.
        can_look_ahead = (
            self._residuals.algorithm != "stochastic EM" and self._cells <= limits.LOOKAHEAD_CELLS
        )
        margin, strayed = _STALLED * self._cells, False
        for deficit, axis, rival in rivals:
            if deficit < -margin or can_look_ahead:
                trial = Separable(replaced(here.modes, axis, rival))
                if self._overtakes(trial, deficit, margin):
                    return True
                strayed = True
        if strayed:
            self._residuals.refresh(here)
        self._record()
        return False

    def _rivals(
        self, here: Separable, restarts: int, rng: np.random.Generator
    ) -> list[tuple[float, int, Structure]]:
        """Return other optima of single modes, best first, with the log-likelihood they lack."""
        rivals = []
        for axis in self._axes:
            mode = here.modes[axis]
            if not mode.has_local_optima:
                continue
            summary = here.summary(axis, self._residuals)
            pattern, before = summary / np.abs(summary).max(), self._searched.get(axis)
            if before is None or np.abs(pattern - before).max() > 1e-9:
                self._searched[axis] = pattern
                found = mode.rivals(summary, restarts, rng)[:_RIVALS_PER_MODE]
                rivals += [(excess * self._cells / mode.size / 2, axis, x) for excess, x in found]
        return sorted(rivals, key=lambda rival: rival[0])

    def _overtakes(self, trial: Covariance, deficit: float, margin: float) -> bool:
        loglik = self._loglik - deficit
        while self._has_time:
            try:
                trial = self._refitted(trial)
                before, loglik = loglik, self._residuals.refresh(trial)
            except (Unbounded, np.linalg.LinAlgError):
                if deficit < -margin:
                    raise
                return False
            if deficit < -margin or loglik > self._loglik + margin:
                self._accept(trial, loglik)
                return True
            self._record()
            if not loglik + _PATIENCE * (loglik - before) > self._loglik + margin:
                break
        return False

    def _refitted(self, covariance: Covariance) -> Covariance:
        for axis in self._axes:
            covariance = covariance.refitted(axis, self._residuals)
        return covariance

    def _extrapolated(
        self, fitted: Covariance, previous: Covariance, momentum: float
    ) -> tuple[Covariance, float]:
        try:
            trial = fitted.extrapolated(previous, momentum)
            return trial, self._residuals.refresh(trial)
        except np.linalg.LinAlgError:
            return fitted, -np.inf

    def _accept(self, covariance: Covariance, loglik: float) -> None:
        if not np.isfinite(loglik):
            raise Unbounded("singular")
        self._before, self.covariance = self.covariance, covariance
        self._gain, self._loglik = loglik - self._loglik, loglik
        self._record()

    def _record(self) -> None:
        if len(self.history) < self._max_sweeps:
            self.history.append(self._loglik)
            self._on_sweep()

    @property
    def _has_time(self) -> bool:
        return not self.history or (len(self.history) < self._max_sweeps and not self._is_over())


class _CollapseWatch:
    """Stops the ascent once a label's variance is lost in rounding, or has shrunk out of sight."""

    def __init__(self, start: Covariance, floor: float) -> None:
        self._floor, self._start = floor, start
        self._first: dict[int, np.ndarray] = {}

    def check(self, covariance: Covariance) -> None:
        for axis in covariance.free_axes:
            variances = _label_variances(covariance, axis)
            if axis not in self._first:
                self._first[axis] = np.minimum(variances, _label_variances(self._start, axis))
            shrinkage = variances / self._first[axis]
            lost = (shrinkage < _COLLAPSED * shrinkage.max()) | (variances < self._floor)
            if lost.any():
                raise Unbounded("fitted exactly", axis, np.flatnonzero(lost))


def _label_variances(covariance: Covariance, axis: int) -> np.ndarray:
    parts = [(c.modes[axis].variances, c.mean_variance) for c in covariance.components]
    return np.sum([variances * (scale / variances.mean()) for variances, scale in parts], 0)
