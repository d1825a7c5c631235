"""The parametric bootstrap: fitting a model again to arrays that are drawn from it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xsfa.core.covariance.structures import WIDE, Structure
from xsfa.core.failures import Unbounded, Unconverged
from xsfa.core.learning.ascent.maximum import Search, maximize
from xsfa.core.model import Model
from xsfa.core.runtime.parallel import run_jobs

_ROUND = 40  # jobs between two reports of progress from a cluster
_SETTLED = 0.005  # a gain in log-likelihood, where moving by one standard error changes it by 0.5

Statistic = Callable[[np.ndarray, Model], Any]


def refitted(values: np.ndarray, start: Model, seed: int) -> Model:
    """Return the maximum of the likelihood that is nearest to `start`."""
    search = Search(tol=_SETTLED / values.size, restarts=0)
    has_gaps, magnitude = bool(np.isnan(values).any()), float(np.nanmax(np.abs(values)))
    return maximize(values, start, has_gaps, magnitude, search, seed).model


def resampled(
    statistic: Statistic, model: Model, gaps: np.ndarray, count: int, seed: int
) -> Iterator[Any]:
    """Yield the statistic of `count` arrays and their fits, or None where a fit fails."""
    job = partial(_resample, statistic, model, gaps)
    seeds = [(int(own),) for own in np.random.default_rng([seed, 1]).integers(2**62, size=count)]
    began = perf_counter()
    yield from run_jobs(job, seeds[:1], 0)
    seconds = (perf_counter() - began) * count  # decides only where the others run
    for start in range(1, count, _ROUND):
        yield from run_jobs(job, seeds[start : start + _ROUND], seconds)


def without_bias(
    fitted: Structure, refits: Sequence[Structure]
) -> tuple[Structure, list[Structure]]:
    """Stretch a fitted mode by what its refits lack on average, and them twice.

    Maximum likelihood lacks the variance that the mean has used up, and refits lack it again. In
    some directions that is far more than their spread, where no percentile could make up for it.
    """
    if not fitted.couples_labels or fitted.size > WIDE:
        ratio = fitted.variances.sum() / np.mean([refit.variances.sum() for refit in refits])
        return fitted.scaled(ratio), [refit.scaled(ratio**2) for refit in refits]
    matrix = fitted.matrix()
    stretch = np.linalg.solve(sum(refit.matrix() for refit in refits) / len(refits), matrix).T

    def nearest(start: Structure, target: np.ndarray) -> Structure:
        return start.fit(start.summarize_scatter((target + target.T) / 2))

    stretched = [nearest(refit, stretch @ refit.matrix() @ stretch.T) for refit in refits]
    return nearest(fitted, stretch @ matrix), stretched


def corrected_percentiles(draws: np.ndarray, estimate: np.ndarray, level: float) -> np.ndarray:
    """Return the bounds of Efron's bias-corrected interval, given draws along the first axis."""
    count, half = len(draws), ndtri((1 + level) / 2)
    # The smoothed share below the estimate has less noise than the plain one.
    width = draws.std(0) * count**-0.2 + 1e-300
    below = np.mean([ndtr((estimate - draw) / width) for draw in draws], 0)
    bias = ndtri(below.clip(1 / count, 1 - 1 / count))
    shares = ndtr([2 * bias - half, 2 * bias + half])
    places = np.rint(shares * (count + 1) - 1).clip(0, count - 1).astype(int)
    return np.take_along_axis(np.sort(draws, 0), places, 0)


def _resample(statistic: Statistic, model: Model, gaps: np.ndarray, seed: int) -> Any:
    errors = model.covariance.draw(1, np.random.default_rng(seed))[0]
    values = np.where(gaps, np.nan, model.mean(gaps) + errors)
    try:
        return statistic(values, refitted(values, model, seed))
    except (Unbounded, Unconverged):
        return None
