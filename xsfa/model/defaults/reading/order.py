"""Whether the data bear out the order of a dim's labels, and what repeats or trends along it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xsfa.core.covariance.structures.ordered.seasonal import find_cycles
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.core.linalg.tensor import unfold
from xsfa.model.defaults.reading.window import by_size, positions_of, window

_LONGEST, _CELLS = 4000, 2**17  # of the series that are looked at
_MOST_LAGS = 40
# Standard errors by which neighbours must be alike: in general, where some labels have no data and
# so nothing else to go by, and for times
_CONVINCING, _FOR_EMPTY_LABELS, _FOR_TIMES = 3.0, 2.0, 1.0
_FEWEST_CYCLES = 2.5


class Order(NamedTuple):
    """What an ordered dim shows.

    One `step` and the `periods` are in the labels' units, or for times in steps. A strength
    is the share of a series' changes that repeats, and `trend` that of its variance on a line.
    Neighbours may be alike, or may `alternate`. Their `nearness` is their distance over that of any
    two labels.
    """

    is_time: bool
    step: float
    periods: tuple[float, ...]
    strengths: tuple[float, ...]
    trend: float
    alternates: bool
    nearness: float


def read_order(array: xr.DataArray, dim: Hashable) -> Order | None:
    """Return None for labels that are only names or ids. A single series has only its order."""
    if array.sizes[dim] < 4 or (positions := positions_of(array, dim)) is None:
        return None
    is_time = array.get_index(dim).dtype.kind not in "iufb"
    part = window(array, _CELLS, {dim: _LONGEST}).transpose(*by_size(array))
    rows = _ranked(unfold(part.values, part.dims.index(dim)))
    if not rows.shape[1]:
        return None
    step = in_steps(positions)[1]
    own = positions_of(part, dim)
    assert own is not None
    steps = (own - own.min()) / step
    is_empty = np.isnan(rows).all(1)
    likeness, nearness = _likeness(rows[~is_empty])
    cycles = find_cycles(rows, steps, 2) if steps.max() < 5 * len(steps) else []
    periods = [
        c.period
        for c in cycles
        if c.evidence > len(steps) / 200 + (0 if is_time else 6)
        and c.period * _FEWEST_CYCLES <= steps.max() + 1
    ]
    least = _FOR_TIMES if is_time else _FOR_EMPTY_LABELS if is_empty.any() else _CONVINCING
    if -_CONVINCING < likeness < least and not periods and array.size > array.sizes[dim]:
        return None
    unit = 1.0 if is_time else step
    return Order(
        is_time,
        unit,
        tuple(float(period * unit) for period in dict.fromkeys(periods)),
        tuple(_strength(rows, steps, period) for period in dict.fromkeys(periods)),
        _trend(rows, steps),
        likeness < -_CONVINCING and not periods,
        nearness,
    )


def _ranked(rows: np.ndarray) -> np.ndarray:
    """Return the series that vary, as normal scores, which no units or outliers can sway."""
    from scipy.stats import rankdata  # slow to import

    rows = rows[:, (~np.isnan(rows)).sum(0) > 2]
    rows = rows[:, np.nanmax(rows, 0) > np.nanmin(rows, 0)] if rows.size else rows
    if not rows.size:
        return rows
    counts = (~np.isnan(rows)).sum(0)
    ranks = rankdata(np.where(np.isnan(rows), np.inf, rows), axis=0)
    return np.where(np.isnan(rows), np.nan, ndtri(((ranks - 0.5) / counts).clip(max=0.999999)))


def _likeness(rows: np.ndarray) -> tuple[float, float]:
    """Say how much nearer neighbours are than any two labels, in standard errors and by ratio."""

    def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        is_shared = seen[a] & seen[b]
        changes, counts = (rows[a] - rows[b]) * is_shared, np.count_nonzero(is_shared, 1)
        return np.sqrt(np.vecdot(changes, changes)[counts > 0] / counts[counts > 0])

    size, labels = len(rows), np.arange(len(rows))
    seen, rows = ~np.isnan(rows), np.nan_to_num(rows).astype(np.float32)
    lags = np.unique(np.linspace(1, size // 2, _MOST_LAGS).astype(int))
    near = distances(labels[1:], labels[:-1])
    every = np.concatenate([distances(labels, labels - lag) for lag in lags])
    if len(near) < 3 or not every.std():
        return 0.0, 1.0
    error = every.std() / np.sqrt(len(near) / (1 - 2 / size))
    return float((every.mean() - near.mean()) / error), float(near.mean() / every.mean())


def _strength(rows: np.ndarray, steps: np.ndarray, period: float) -> float:
    """Return the correlation of the changes over a quarter of a period with those one period on."""
    on_steps = np.full((int(steps.max().round()) + 1, rows.shape[1]), np.nan)
    on_steps[steps.round().astype(int)] = rows
    quarter, whole = max(1, round(period / 4)), round(period)
    changes = on_steps[quarter:] - on_steps[:-quarter]
    products = changes[whole:] * changes[:-whole]
    squares = np.where(np.isnan(products), 0, changes[whole:] ** 2 + changes[:-whole] ** 2)
    return float(2 * np.nansum(products) / (squares.sum() or 1))


def _trend(rows: np.ndarray, steps: np.ndarray) -> float:
    x = np.where(np.isnan(rows), np.nan, steps[:, None])
    x, y = x - np.nanmean(x, 0), rows - np.nanmean(rows, 0)
    return float(np.median(np.nansum(x * y, 0) ** 2 / np.nansum(x**2, 0) / np.nansum(y**2, 0)))
