"""Ordered labels as numbers on a line. Times count in days from the earliest label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_DAY = pd.Timedelta(days=1)


def as_numbers(labels: xr.DataArray | pd.Index) -> np.ndarray | None:
    """Return labels as floats, or None if they have no order."""
    points = _points(labels)
    numbers = _measured(points, points)
    return None if numbers is None else numbers.reshape(labels.shape)


def among(values: Sequence[Any], labels: xr.DataArray) -> np.ndarray | None:
    """Return other values on the labels' line, or None if they are of another kind."""
    points = _points(labels)
    try:
        others = _plain(pd.Index([_parsed(value, points) for value in values]))
        return _measured(others, points) if _kind(others) == _kind(points) else None
    except (TypeError, ValueError):  # text that is no date, or another calendar
        return None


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
