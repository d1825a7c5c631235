"""Maximum likelihood for an array in memory or on dask: the choice of E-step, and the ascent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.cholesky import is_affordable
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.observations import Cells
from xsfa.core.failures import Unbounded, Unconverged
from xsfa.core.learning.ascent.ascent import Residuals, ascend
from xsfa.core.learning.ascent.in_memory import (
    CompleteResiduals,
    ExactResiduals,
    SimulatedResiduals,
)
from xsfa.core.learning.ascent.mode_tests import mode_statistic
from xsfa.core.learning.ascent.replicates import PooledResiduals, replicate_axes
from xsfa.core.learning.ascent.streamed import ChunkedResiduals
from xsfa.core.learning.ascent.streamed_gaps import SlabResiduals
from xsfa.core.model import Model
from xsfa.core.prediction.slabs import SlabPredictor
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import single_threaded

# Gains per cell. Stochastic EM stops well inside its own noise, and the noise term has a long,
# flat ridge along which signal and noise trade variance.
_TOLERANCES = {"complete": 1e-11, "exact EM": 1e-10, "stochastic EM": 1e-6, "noise": 1e-7}


@dataclass(frozen=True)
class Search:
    """The settings of an ascent. `is_over` can end it between two sweeps."""

    tol: float | None = None
    max_sweeps: int = 2000
    restarts: int = 20
    is_over: Callable[[], bool] = bool


@dataclass(frozen=True, eq=False)
class Maximum:
    """A fitted model and how it was reached."""

    model: Model
    history: np.ndarray
    loglik_error: float
    algorithm: str
    converged: bool
    moving_axis: int


def maximize(
    values: Any,
    start: Model,
    has_gaps: bool,
    magnitude: float,
    search: Search,
    seed: int,
    on_sweep: Callable[[], object] = lambda: None,
    resumed: Residuals | None = None,
) -> Maximum:
    """Climb from `start`. `magnitude` is the largest absolute value, which sets the rounding.

    With `resumed` residuals, the history lacks the constant that they lack.
    """
    with single_threaded(values.size < limits.THREADED_CELLS or is_chunked(values)):
        residuals = resumed or _residuals(values, start, has_gaps, seed)
        tol = _TOLERANCES[residuals.algorithm]
        if len(start.covariance.components) > 1:
            tol = max(tol, _TOLERANCES["noise"])
        try:
            ascent = ascend(
                residuals,
                start.covariance,
                tol=tol if search.tol is None else search.tol,
                max_sweeps=search.max_sweeps,
                is_over=search.is_over,
                restarts=search.restarts,
                rng=np.random.default_rng(seed),
                floor=(1e-14 * magnitude) ** 2,
                on_sweep=on_sweep,
            )
            model = Model(start.design, residuals.coefficients, ascent.covariance)
            history, error = ascent.history, 0.0
            if residuals.algorithm == "stochastic EM" and not resumed:
                loglik, error = SlabPredictor(model, seed).loglik(Cells(values))
                history = history - history[-1] + loglik
        except Unconverged:
            raise
        except np.linalg.LinAlgError as failure:
            raise Unbounded("singular") from failure
    return Maximum(model, history, error, residuals.algorithm, ascent.converged, ascent.moving_axis)


def mode_statistics(
    values: Any, model: Model, has_gaps: bool, seed: int, resumed: Residuals | None = None
) -> np.ndarray:
    """Return the test statistic of every axis that has parameters, with gaps in expectation."""
    with single_threaded(values.size < limits.THREADED_CELLS or is_chunked(values)):
        residuals = resumed or _residuals(values, model, has_gaps, seed)
        if has_gaps:
            residuals.refresh(model.covariance)
        statistics = np.full(values.ndim, np.nan)
        for axis in model.covariance.free_axes:
            statistics[axis] = mode_statistic(residuals, model.covariance, axis)
    return statistics


def _residuals(values: Any, model: Model, has_gaps: bool, seed: int) -> Residuals:
    mean = model.design, model.coefficients
    if is_chunked(values):
        if has_gaps:
            return SlabResiduals(values, *mean, model.covariance.coupled_axes, seed)
        return ChunkedResiduals(values, *mean)
    if not has_gaps:
        axes = replicate_axes(model.design, model.covariance)
        return PooledResiduals(values, *mean, axes) if axes else CompleteResiduals(values, *mean)
    gaps = Gaps(np.isnan(values), model.covariance.coupled_axes)
    if is_affordable(gaps, model.covariance, limits.STEP_EFFORT):
        return ExactResiduals(values, *mean, gaps)
    return SimulatedResiduals(values, *mean, gaps, seed)
