"""Labels of every ordered kind as plain points: numbers, dates or durations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._positions.spelling import as_text_like, read_text

_DAY = pd.Timedelta(days=1)


def as_numbers(
    labels: xr.DataArray | pd.Index, like: xr.DataArray | None = None
) -> np.ndarray | None:
    """Return labels as floats, or None if they have no order. They count from those `like` them."""
    points = _points(labels)
    line = points if like is None else _points(like)
    numbers = measured(points, line) if kind_of(points) == kind_of(line) else None
    return None if numbers is None else numbers.reshape(labels.shape)


def among(values: Sequence[Any], labels: xr.DataArray) -> np.ndarray | None:
    """Return other values on the labels' line, or None if they are of another kind."""
    points = _points(labels)
    others = of_same_kind(values, points)
    return None if others is None else measured(others, points)


def like_labels(values: Sequence[Any], labels: pd.Index) -> pd.Index | None:
    """Return values as an index like `labels`, or None if they are of another kind."""
    if isinstance(labels, pd.PeriodIndex):
        try:
            return pd.PeriodIndex([pd.Period(value, labels.freq) for value in values])
        except (TypeError, ValueError):
            return None
    points = of_same_kind(values, plain(labels))
    if points is not None and all(isinstance(value, pd.Interval) for value in values):
        return pd.Index(values)
    if points is not None and is_text(labels) and kind_of(points) == "datetime":
        texts = as_text_like(points, labels)
        if (plain(texts) != points).any():  # finer than the labels' spelling
            return None
        return pd.Index([x if x in labels else text for x, text in zip(values, texts, strict=True)])
    return points


def is_text(labels: pd.Index) -> bool:
    """Say whether ordered labels are dates as text."""
    return isinstance(labels[0], str)


def has_calendar(points: pd.Index) -> bool:
    """Say whether these are dates, and not so fine that only their spacing matters."""
    return kind_of(points) == "cftime" or (
        kind_of(points) == "datetime" and not points.nanosecond.any()
    )


def of_same_kind(values: Sequence[Any], points: pd.Index) -> pd.Index | None:
    """Return values as points like these, or None if they are of another kind."""
    try:
        is_parsed = isinstance(values, pd.Index) and values.dtype.kind != "O"
        others = plain(pd.Index(values if is_parsed else [_parsed(x, points) for x in values]))
        measured(others, points)
    except (AttributeError, TypeError, ValueError):  # text that is no date, or another calendar
        return None
    return others if kind_of(others) == kind_of(points) else None


def _points(labels: xr.DataArray | pd.Index) -> pd.Index:
    if isinstance(labels, pd.Index):
        return plain(labels)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufb":
        return pd.Index(labels.values.ravel().astype(float))
    # Only an index keeps a time zone.
    return plain(labels.to_index() if labels.ndim == 1 else pd.Index(labels.values.ravel()))


def plain(index: pd.Index) -> pd.Index:
    """Put one point in place of each interval, period, category or date as text."""
    if isinstance(index, pd.MultiIndex):
        return index
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if len(index) and kind_of(index) == "cftime":
        return xr.CFTimeIndex(index)
    if len(index) and index.dtype.kind == "O" and (dates := read_text(index)) is not None:
        return dates
    if isinstance(index, pd.IntervalIndex):
        return index.mid
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return pd.to_datetime(index) if index.inferred_type == "date" else index


def kind_of(index: pd.Index) -> str:
    """Name the kind of some points."""
    if index.dtype.kind in "iufb":
        return "number"
    if index.dtype.kind == "O" and all(hasattr(label, "calendar") for label in index):
        return "cftime"
    return {"M": "datetime", "m": "timedelta"}.get(index.dtype.kind, "unordered")


def _parsed(value: Any, points: pd.Index) -> Any:
    """Read text as a time in the labels' calendar or zone."""
    if isinstance(value, str) and kind_of(points) == "cftime":
        return xr.date_range(value, periods=1, calendar=points[0].calendar, use_cftime=True)[0]
    if isinstance(value, str) and kind_of(points) == "datetime" and not {"W", "Q"} & set(value):
        return pd.Timestamp(value, tz=points.tz)
    return value


def measured(values: pd.Index, points: pd.Index) -> np.ndarray | None:
    """Return numbers as they are, durations in days, and dates in days from the earliest point."""
    match kind_of(points):
        case "number":
            return values.to_numpy(float, na_value=np.nan)
        case "timedelta":
            return (values / _DAY).to_numpy()
        case "datetime":
            start = points.min()  # in nanoseconds, a difference of three centuries would overflow
            days = (values.as_unit("us") - start.as_unit("us")) / _DAY
            return np.asarray(days + (values.nanosecond - start.nanosecond) / _DAY.value)
        case "cftime":
            start = min(points)
            return np.array([(value - start).total_seconds() / 86400 for value in values])
    return None
