"""The labels that come next, by the pattern of those that there are."""

from contextlib import suppress

import numpy as np
import pandas as pd

from xsfa._positions.clock import Clock, find_calendar
from xsfa._positions.pattern import find_pattern
from xsfa._positions.points import has_calendar, is_text, kind_of, plain
from xsfa._positions.spelling import Code, as_text_like, codes_of

_LATEST = 8  # labels that settle the pattern, if it has changed and they keep to it exactly
_FEWEST = 4  # of those, as in the ages 0, 1, 5, 10, 15, 20
_ROUNDING, _JITTER = 0.1, 0.02  # of a step: how uneven floats may be, and other labels
_YEAR_10000 = np.datetime64("10000", "us").astype(np.int64)


def next_labels(labels: pd.Index, count: int) -> pd.Index | None:
    """Go on from the highest of two or more ordered labels, or return None if it is unclear how.

    An `OverflowError` means that labels of their type end sooner.
    """
    if isinstance(labels, pd.IntervalIndex):
        left, right = next_labels(labels.left, count), next_labels(labels.right, count)
        if left is None or right is None:
            return None
        return pd.IntervalIndex.from_arrays(left, right, labels.closed)
    points = plain(labels).unique().sort_values()
    if len(points) < 2:
        return None
    found, *others = (_spelled(points, code, count) for code in codes_of(points))
    if found is None or not all(found.equals(other) for other in others):
        return None
    if isinstance(labels, pd.PeriodIndex):
        return found.to_period(labels.freq)
    return as_text_like(found, labels) if is_text(labels) else found


def _spelled(points: pd.Index, code: Code | None, count: int) -> pd.Index | None:
    dates = points if code is None else code.read(points.to_numpy(int))
    found = _following(dates, count)
    latest = _LATEST
    if kind_of(dates) == "number":  # where no weekend can hide, so that the later half will do
        latest = int(np.clip(len(dates) // 2 + 1, _FEWEST, _LATEST))
    if found is None and len(dates) > latest:
        found = _following(dates[-latest:], count, exact=True)
    if found is None or code is None:
        return found
    return pd.Index(code.written(found), float if points.dtype.kind == "f" else int)


def _following(points: pd.Index, count: int, exact: bool = False) -> pd.Index | None:
    if kind_of(points) == "number":
        numbers = _numbers(
            points.to_numpy(float if points.dtype.kind == "f" else int), count, exact
        )
        return None if numbers is None else pd.Index(numbers)
    if not has_calendar(points):
        if (ticks := _numbers(points.asi8, count, exact)) is None:
            return None
        found = pd.Index(ticks.astype(f"{points.dtype.kind}8[{points.unit}]"))
        return found.tz_localize("UTC").tz_convert(points.tz) if points.dtype.kind == "M" else found
    clock, pattern = find_calendar(points, exact) or (Clock(points[0]), None)
    own = clock.ticks(points)
    if (ticks := pattern.following(own, count) if pattern else _rounded(own, count, exact)) is None:
        return None
    if ticks[-1] >= _YEAR_10000 and kind_of(points) == "datetime":
        raise OverflowError
    found = clock.dates(ticks)[:count]
    with suppress(AttributeError, ValueError):  # cftime has no unit, and nanoseconds end in 2262
        return found.as_unit(points.unit)
    return found


def _numbers(x: np.ndarray, count: int, exact: bool) -> np.ndarray | None:
    is_whole = not (x % 1).any() and abs(x).max() < 2**63
    if is_whole and (pattern := find_pattern(whole := x.astype(np.int64), exact=exact)):
        return pattern.following(whole, count)[:count].astype(x.dtype)
    return _rounded(x, count, exact)


def _rounded(x: np.ndarray, count: int, exact: bool) -> np.ndarray | None:
    """Go on from numbers whose steps differ only by rounding, or by a clock's jitter."""
    spacings = np.diff(x)
    usual = np.sort(spacings)[(len(spacings) - 1) // 2]
    steps = np.append(0, (spacings / usual).round().cumsum()).astype(np.int64)
    step, is_float = (x[-1] - x[0]) / steps[-1], x.dtype.kind == "f"
    if np.ptp(x - x[0] - step * steps) > step * (_ROUNDING if is_float else _JITTER):
        return None
    if not np.diff(steps).all() or not (pattern := find_pattern(steps, exact=exact)):
        return None
    ahead = step * (pattern.following(steps, count)[:count] - steps[-1])
    if is_float:
        return np.array([float(f"{label:.14g}") for label in x[-1] + ahead])
    return x[-1] + ahead.round().astype(np.int64)
