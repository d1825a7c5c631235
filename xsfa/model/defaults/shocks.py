"""Finding the steps at which all the series jump together, far beyond their usual changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

_FAR = 3.5  # standard deviations, which chance seldom reaches in a few hundred steps
_MOST = 6
RECOVERY = 3  # steps after a shock, whose changes belong to it
_MEDIAN_TO_SD = 1.4826


def typical_changes(rows: np.ndarray, weights: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """Return the weighted mean change at each step, less what is usual in its season."""
    changes, weights = np.diff(rows, axis=0), 1 / (1 / weights[1:] + 1 / weights[:-1])
    weights = np.where(np.isnan(changes), 0, weights)
    totals = weights.sum(1)
    means = pd.Series(np.nansum(changes * weights, 1) / np.where(totals > 0, totals, np.nan))
    for period in [1, *(period for period in periods if 2 * period <= len(rows))]:
        means -= means.groupby(np.floor(np.arange(len(means)) % period)).transform("median")
    return means.to_numpy()


def usual_size(changes: np.ndarray) -> float:
    """Return the standard deviation that a few shocks do not sway, or zero if nothing changes."""
    sizes = abs(changes[np.isfinite(changes)])
    return float(_MEDIAN_TO_SD * np.median(sizes) or sizes.mean()) if len(sizes) else 0.0


def find_shocks(changes: np.ndarray, steps: np.ndarray) -> tuple[float, ...]:
    """Return the step and the size of each, in turn."""
    found: list[tuple[float, float]] = []
    # Where large changes are common, as in every winter's epidemic, none of them is a shock.
    sizes = np.sort(np.nan_to_num(abs(changes)))[:-RECOVERY]
    common = np.quantile(sizes, 0.95) / ndtri(0.975) if len(sizes) else 0.0
    # A short past leaves the usual size in doubt too.
    limit = _FAR * max(usual_size(changes), common) * (1 + 2 / len(changes) ** 0.5)
    for step, change in zip(steps[1:], abs(changes), strict=True):
        if found and step <= found[-1][0] + RECOVERY and not change > 2 * found[-1][1]:
            continue
        if change > limit:
            found.append((float(step), float(f"{change:.2g}")))
    # The last one bears most on a forecast, and the largest on the variances.
    kept = sorted(found[:-1], key=lambda shock: -shock[1])[: _MOST - 1] + found[-1:]
    return tuple(number for shock in sorted(kept) for number in shock)
