"""Which dims have labels in units of their own, and which transforms might suit the values."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xsfa.core.linalg.tensor import along, other_axes, unfold
from xsfa.model.boundary.transforms import TRANSFORMS

_FEWEST = 8  # cells of a label, for its level and spread to mean something
_APART = 10.0  # the ratio of spreads, or of the levels' range to a spread, that makes them units
_WORTHWHILE = 0.04  # a transform's gain in the log-likelihood of a cell


def dims_in_own_units(sample: xr.DataArray) -> list[Hashable]:
    """Return the dims whose labels differ far more in level or spread than their cells do."""
    found = []
    for axis, dim in enumerate(sample.dims):
        rows = unfold(sample.values, axis)
        rows = rows[(~np.isnan(rows)).sum(1) >= _FEWEST]
        if len(rows) < 2:
            continue
        low, level, high = _quantiles(rows, (0.1, 0.5, 0.9))
        spreads = (high - low)[high > low] / 2.5
        if len(spreads) and max(np.ptp(level), spreads.max()) > _APART * np.quantile(
            spreads, 0.1, method="lower"
        ):
            found.append(dim)
    return found


def likely_transform(values: np.ndarray, allowed: Sequence[str]) -> str | None:
    """Return the transform under which effects for the labels leave the most normal residuals."""
    seen = values[~np.isnan(values)]
    if len(seen) < 30 or not (seen > 0).any() or (seen < 0).any():
        return None
    low, high = np.quantile(seen, [0.002, 0.998])
    values = values.clip(low, high)
    # A zero stands for anything below the least that can be recorded.
    values = np.where(values == 0, seen[seen > 0].min() / 4, values)
    scores: dict[str | None, float] = {None: _profile(values) + _WORTHWHILE}
    for name in allowed:
        transform = TRANSFORMS[name]
        slopes = float(np.nanmean(transform.log_slope(values)))
        # A root is gentler, and keeps the large values' errors smaller.
        scores[name] = _profile(transform.forward(values)) + slopes - _WORTHWHILE * (name != "sqrt")
    return max(scores, key=scores.__getitem__)


def _profile(values: np.ndarray) -> float:
    """Return a cell's log-likelihood with a level and a variance for the labels with many cells."""
    seen, logs = ~np.isnan(values), np.zeros(values.shape)
    axes = [a for a, size in enumerate(values.shape) if seen.sum() >= 2 * _FEWEST * size]
    residuals = np.where(seen, values - np.nanmean(values), 0)

    def means(x: np.ndarray, axis: int, prior: float) -> np.ndarray:
        others = other_axes(axis, x.ndim)
        return along((x.sum(others) + prior) / (seen.sum(others) + 1e-3), axis, x.ndim)

    for axis in axes:
        residuals -= seen * means(residuals, axis, 0)
    squares = residuals**2 + 1e-300
    for axis in axes:
        variances = means(squares, axis, 1e-3 * squares.mean())
        squares, logs = squares / variances, logs + np.log(variances)
    return -float(logs[seen].mean() + np.log(squares[seen].mean())) / 2


def _quantiles(rows: np.ndarray, levels: Sequence[float]) -> list[np.ndarray]:
    ordered, last = np.sort(rows, 1), (~np.isnan(rows)).sum(1) - 1
    return [ordered[np.arange(len(rows)), (level * last).round().astype(int)] for level in levels]
