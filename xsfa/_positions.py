"""Ordered labels as numbers on a line. Times count in days from the earliest label."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.core.covariance.structures.ordered.steps import in_steps

_DAY = pd.Timedelta(days=1)
_MONTH = 365.2425 / 12  # days
_PARTS_OF_A_MONTH = (1, 2, 3)
# As shares of a step: how far calendar labels may stray, as "the third Friday" does, and how far
# they stray when they keep to one day of the month.
_LOOSE, _TIGHT = 0.25, 0.13


def as_numbers(
    labels: xr.DataArray | pd.Index, like: xr.DataArray | None = None
) -> np.ndarray | None:
    """Return labels as floats, or None if they have no order. They count from those `like` them."""
    points = _points(labels)
    line = points if like is None else _points(like)
    numbers = _measured(points, line) if _kind(points) == _kind(line) else None
    return None if numbers is None else numbers.reshape(labels.shape)


def among(values: Sequence[Any], labels: xr.DataArray) -> np.ndarray | None:
    """Return other values on the labels' line, or None if they are of another kind."""
    points = _points(labels)
    others = _of_same_kind(values, points)
    return None if others is None else _measured(others, points)


def calendar_positions(fitted: pd.Index, labels: Sequence[Any] | None = None) -> np.ndarray | None:
    """Return positions on the line of the `fitted` labels: their own, or those of other `labels`.

    They are as `as_numbers` has them, but that the calendar's steps are even: each month, business
    day or day across a change of the clocks counts for its mean length in days. None means that
    the labels have no order, or are of another kind.
    """
    points = _plain(fitted)
    wanted = points if labels is None else _of_same_kind(labels, points)
    if wanted is None or (days := _measured(wanted, points)) is None:
        return None
    if _kind(points) in ("datetime", "cftime") and len(known := points.dropna().unique()) > 1:
        known = known.sort_values()
        for clock in _in_months, _in_days:
            if np.isfinite(days).all() and (even := clock(known, wanted)) is not None:
                return even
    return days


def calendar_seasons(index: pd.Index) -> dict[str, float]:
    """Return the lengths of a "day", "week" and "year" in steps, where they have two or more."""
    points, positions = _plain(index), calendar_positions(index)
    if positions is None or _kind(points) == "number" or not np.isfinite(positions).all():
        return {}
    step = in_steps(np.unique(positions))[1]
    days = {"day": 1, "week": 7, "year": 12 * _MONTH}
    return {name: round(n / step, 6) for name, n in days.items() if n / step > 1.999}


def local_clock_shift(index: pd.Index, labels: Sequence[Any] | None = None) -> np.ndarray:
    """Return what to add to `calendar_positions`, so that they follow the local wall clock."""
    points = _plain(index)
    wanted = points if labels is None else _of_same_kind(labels, points)
    assert wanted is not None
    if getattr(points, "tz", None) is None or "day" not in calendar_seasons(index):
        return np.zeros(len(wanted))
    own, other = (
        np.asarray((x.tz_convert(points.tz).tz_localize(None) - x.tz_convert(None)) / _DAY)
        for x in (points, wanted)
    )
    return other - own.min()


def like_labels(values: Sequence[Any], labels: pd.Index) -> pd.Index | None:
    """Return values as an index like `labels`, or None if they are of another kind."""
    if isinstance(labels, pd.PeriodIndex):
        try:
            return pd.PeriodIndex([pd.Period(value, labels.freq) for value in values])
        except (TypeError, ValueError):
            return None
    points = _of_same_kind(values, _plain(labels))
    if points is not None and all(isinstance(value, pd.Interval) for value in values):
        return pd.Index(values)
    return points


def next_labels(labels: pd.Index, count: int) -> pd.Index:
    """Go on from the highest of two or more ordered labels, by their usual step on the calendar."""
    ahead = np.arange(1, count + 1)
    if isinstance(labels, pd.IntervalIndex):
        ends = next_labels(labels.right, count)
        return pd.IntervalIndex.from_breaks(ends.insert(0, labels.right.max()), labels.closed)
    if isinstance(labels, pd.PeriodIndex):
        ordinals = next_labels(pd.Index(labels.asi8), count)
        return pd.PeriodIndex([pd.Period(ordinal=n, freq=labels.freq) for n in ordinals])
    points = _plain(labels).sort_values()
    spacings = np.sort(np.asarray(points[1:] - points[:-1]))
    step = spacings[(len(spacings) - 1) // 2]
    if points.dtype.kind == "f":
        if np.ptp(spacings) < 1e-3 * step:  # they differ only by their rounding
            step = float(points[-1] - points[0]) / len(spacings)
        return pd.Index([float(f"{x:.14g}") for x in float(points[-1]) + float(step) * ahead])
    if _kind(points) in ("datetime", "cftime") and (on := _next_dates(points, ahead)) is not None:
        return on
    return _plain(pd.Index([points[-1] + step * int(n) for n in ahead]))


def _next_dates(dates: pd.Index, ahead: np.ndarray) -> pd.Index | None:
    """Return further dates, if their steps are the calendar's and not of one length."""
    last, frequency = dates[-1], None
    if _kind(dates) == "datetime" and len(dates) > 2:
        with warnings.catch_warnings(action="ignore"):  # that its type will change: either serves
            frequency = pd.infer_freq(dates)
    if frequency is not None:
        return pd.date_range(last, periods=len(ahead) + 1, freq=frequency)[1:]
    months = np.diff(12 * np.asarray(dates.year) + np.asarray(dates.month))
    is_last_day = (np.asarray(dates.day) == np.asarray(dates.days_in_month)).all()
    keeps_its_day = is_last_day or len(set(dates.day)) == 1
    if months.all() and (keeps_its_day or _in_months(dates, dates) is not None):
        usual, found = {date.month: date for date in dates}, []
        for number in last.month - 1 + np.sort(months)[(len(months) - 1) // 2] * ahead:
            year, month = last.year + int(number) // 12, int(number) % 12 + 1
            like = usual.get(month, last)
            first = like.replace(year=year, month=month, day=1)
            length = int(_plain(pd.Index([first])).days_in_month[0])
            found.append(first.replace(day=length if is_last_day else min(like.day, length)))
        return _plain(pd.Index(found))
    if (days := _in_days(dates, dates)) is None:
        return None
    step = np.sort(np.diff(days))[(len(days) - 2) // 2]
    offset = pd.offsets.BDay() if np.isclose(step, 7 / 5) else pd.DateOffset(days=round(step))
    return pd.date_range(last, periods=len(ahead) + 1, freq=offset)[1:]


def _in_months(known: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    """Measure in months or their parts, if the known labels keep to one place in them."""
    spacings = np.diff(np.asarray(_measured(known, known)))
    even_in_days = not (spacings % spacings.min()).any()
    for parts in _PARTS_OF_A_MONTH:
        x, others = parts * _months(known), parts * _months(wanted)
        steps = (x - x[0]).round()
        spread = np.ptp(x - steps)
        by_chance = len(x) * spread ** (len(x) - 1) > 0.02
        # Steps of 30 days drift through the month; those of one length that stay put are months.
        drifting = even_in_days and spread > 0.005
        if spread < _LOOSE and not by_chance and not drifting and np.diff(steps).all():
            others = others - np.interp(others, x, x - steps)
            whole = others.round()
            on_steps = (abs(others - whole) <= max(spread, _TIGHT)).all()
            distinct = len(np.unique(whole)) == len(np.unique(others))
            return (whole if on_steps and distinct else others) * _MONTH / parts
    return None


def _months(dates: pd.Index) -> np.ndarray:
    days = np.asarray(dates.day) - 1 + (np.asarray(dates.hour) + np.asarray(dates.minute) / 60) / 24
    return np.asarray(12.0 * dates.year + dates.month) + days / np.asarray(dates.days_in_month)


def _in_days(known: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    """Measure by the wall clock, if the known labels share a time of day, and skip weekends."""
    if _kind(known) != "datetime":
        return None
    first = known[0].tz_localize(None)
    own, days = (
        np.asarray((x.tz_localize(None) - first) / _DAY)
        for x in (known, wanted if known.tz is None else wanted.tz_convert(known.tz))
    )
    if (own % 1).any():
        return None
    if (
        known.day_of_week.max() > 4
        or np.median(np.diff(own)) > 1
        or first.day_of_week + own[-1] < 7
    ):
        return days
    weeks, weekday = np.divmod(days + first.day_of_week, 7)
    return (5 * weeks + np.interp(weekday, [0, 4, 7], [0, 4, 5]) - first.day_of_week) * 7 / 5


def _of_same_kind(values: Sequence[Any], points: pd.Index) -> pd.Index | None:
    try:
        others = _plain(pd.Index([_parsed(value, points) for value in values]))
        _measured(others, points)
    except (TypeError, ValueError):  # text that is no date, or another calendar
        return None
    return others if _kind(others) == _kind(points) else None


def _points(labels: xr.DataArray | pd.Index) -> pd.Index:
    if isinstance(labels, pd.Index):
        return _plain(labels)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufb":
        return pd.Index(labels.values.ravel().astype(float))
    # Only an index keeps a time zone.
    return _plain(labels.to_index() if labels.ndim == 1 else pd.Index(labels.values.ravel()))


def _plain(index: pd.Index) -> pd.Index:
    """Put one point in place of each interval, period or category."""
    if isinstance(index, pd.MultiIndex):
        return index
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if len(index) and _kind(index) == "cftime":
        return xr.CFTimeIndex(index)
    if isinstance(index, pd.IntervalIndex):
        return index.mid
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return pd.to_datetime(index) if index.inferred_type == "date" else index


def _kind(index: pd.Index) -> str:
    if index.dtype.kind in "iufb":
        return "number"
    if all(hasattr(label, "calendar") for label in index):
        return "cftime"
    return {"M": "datetime", "m": "timedelta"}.get(index.dtype.kind, "unordered")


def _parsed(value: Any, points: pd.Index) -> Any:
    """Read text as a time in the labels' calendar or zone."""
    if isinstance(value, str) and _kind(points) == "cftime":
        return xr.date_range(value, periods=1, calendar=points[0].calendar, use_cftime=True)[0]
    if isinstance(value, str) and _kind(points) == "datetime":
        return pd.Timestamp(value, tz=points.tz)
    return value


def _measured(values: pd.Index, points: pd.Index) -> np.ndarray | None:
    match _kind(points):
        case "number":
            return values.to_numpy(float, na_value=np.nan)
        case "timedelta":
            return (values / _DAY).to_numpy()
        case "datetime":
            return ((values - points.min()) / _DAY).to_numpy()
        case "cftime":
            start = min(points)
            return np.array([(value - start).total_seconds() / 86400 for value in values])
    return None
