"""The kinds of value that labels and attrs may hold: Python's, NumPy's and cftime's."""

import datetime as dt
import sys
from collections import OrderedDict
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import tz

from xsfa.model.storage.codec import Kind, attributes, is_dask_array

_DATE = ("year", "month", "day")
_TIME = ("hour", "minute", "second", "microsecond")


def _collection(cls: type) -> Kind:
    return Kind(cls.__name__, cls, lambda x: {"items": list(x)}, lambda items: cls(items))


def _spelled(tag: str, cls: type, build: Callable[[str], Any] | None = None) -> Kind:
    return Kind(tag, cls, lambda x: {"text": str(x)}, lambda text: (build or cls)(text))


def _steps(cls: type) -> Kind:
    parts = attributes("start", "stop", "step")
    return Kind(cls.__name__, cls, parts, lambda start, stop, step: cls(start, stop, step))


def _is_plain(dtype: np.dtype) -> bool:
    return dtype.kind in "biufcmMOSUT"


def _dtype_text(dtype: np.dtype) -> str:
    return "T" if dtype.kind == "T" else dtype.str


def _array_parts(array: Any) -> dict[str, Any]:
    """Take apart an array that is no variable: one of text or objects, a scalar or an empty one."""
    flat = np.asarray(array).ravel()
    items: list[Any]
    if flat.dtype.kind in "mM":
        items = flat.astype(np.int64).tolist()
    elif flat.dtype.char in "gG":  # wider than Python's numbers
        items = [str(item) for item in flat]
    else:
        items = flat.tolist()
    return {"dtype": _dtype_text(array.dtype), "shape": list(array.shape), "items": items}


def _array(dtype: str, shape: list[int], items: list[Any]) -> np.ndarray:
    if np.dtype(dtype).kind == "O":  # np.array would spread tuples over a new axis
        return np.fromiter(items, object, len(items)).reshape(shape)
    return np.array(items, dtype).reshape(shape)


def _chunked(values: np.ndarray, chunks: Any) -> Any:
    import dask.array

    return dask.array.from_array(values, chunks)


def _is_cftime(value: Any) -> bool:
    return "cftime" in sys.modules and isinstance(value, sys.modules["cftime"].datetime)


def _cftime_parts(date: Any) -> dict[str, Any]:
    parts = attributes(*_DATE, *_TIME, "calendar", "has_year_zero")(date)
    return {**parts, "subclass": type(date) is not sys.modules["cftime"].datetime}


def _cftime(calendar: str, subclass: bool, **parts: Any) -> Any:
    try:
        import cftime
    except ImportError as error:
        raise ImportError("This fit has cftime labels. Run: pip install cftime") from error
    classes = {
        "360_day": cftime.Datetime360Day,
        "all_leap": cftime.DatetimeAllLeap,
        "julian": cftime.DatetimeJulian,
        "noleap": cftime.DatetimeNoLeap,
        "proleptic_gregorian": cftime.DatetimeProlepticGregorian,
        "standard": cftime.DatetimeGregorian,
    }
    if subclass and calendar in classes:
        return classes[calendar](**parts)
    return cftime.datetime(**parts, calendar=calendar)


def _is_named_zone(value: Any) -> bool:
    return isinstance(value, dt.tzinfo) and bool(_zone_name(value))


def _zone_name(zone: Any) -> str | None:
    if isinstance(zone, tz.tzfile):  # which may know only the path of its file
        path = str(getattr(zone, "_filename", "")).replace("\\", "/")
        name = getattr(zone, "key", None) or path.rpartition("zoneinfo/")[2]
        return None if name.startswith(("/", "<")) else name
    return getattr(zone, "key", None) or getattr(zone, "zone", None)  # pandas 2 uses pytz


def _dateutil_zone(key: str) -> dt.tzinfo:
    return tz.gettz(ZoneInfo(key).key) or ZoneInfo(key)  # gettz alone would open any path


VALUES = (
    *map(_collection, (tuple, set, frozenset)),
    *map(_steps, (range, slice)),
    _spelled("float", float),
    _spelled("decimal", Decimal),
    _spelled("uuid", UUID),
    _spelled("path", type(Path()), Path),
    _spelled("posix_path", PurePosixPath),
    _spelled("windows_path", PureWindowsPath),
    Kind("complex", complex, attributes("real", "imag"), complex),
    Kind("fraction", Fraction, attributes("numerator", "denominator"), Fraction),
    Kind("bytes", bytes, lambda x: {"hex": x.hex()}, lambda hex: bytes.fromhex(hex)),
    Kind("ordered", OrderedDict, lambda x: {"items": dict(x)}, lambda items: OrderedDict(items)),
    Kind("date", dt.date, attributes(*_DATE), dt.date),
    Kind("time", dt.time, attributes(*_TIME, "tzinfo", "fold"), dt.time),
    Kind("datetime", dt.datetime, attributes(*_DATE, *_TIME, "tzinfo", "fold"), dt.datetime),
    Kind("timedelta", dt.timedelta, attributes("days", "seconds", "microseconds"), dt.timedelta),
    Kind("dateutil_utc", tz.tzutc, attributes(), tz.tzutc),
    Kind("dateutil_local", tz.tzlocal, attributes(), tz.tzlocal),
    Kind(
        "dateutil_offset",
        tz.tzoffset,
        lambda x: {"name": x.tzname(None), "offset": x.utcoffset(None)},
        lambda name, offset: tz.tzoffset(name, offset),
    ),
    Kind(
        "dateutil_zone",
        lambda x: isinstance(x, tz.tzfile) and _is_named_zone(x),
        lambda x: {"key": _zone_name(x)},
        _dateutil_zone,
    ),
    Kind(
        "utc_offset",
        lambda x: isinstance(x, dt.tzinfo) and not _zone_name(x) and x.utcoffset(None) is not None,
        lambda x: {"offset": x.utcoffset(None)},
        lambda offset: dt.timezone(offset),
    ),
    Kind("zone", _is_named_zone, lambda x: {"key": _zone_name(x)}, lambda key: ZoneInfo(key)),
    Kind("cftime", _is_cftime, _cftime_parts, _cftime),
    Kind("array", lambda x: type(x) is np.ndarray and _is_plain(x.dtype), _array_parts, _array),
    Kind(
        "scalar",
        lambda x: isinstance(x, np.generic) and _is_plain(x.dtype),
        _array_parts,
        lambda **parts: _array(**parts)[()],
    ),
    Kind(
        "dtype",
        lambda x: isinstance(x, np.dtype) and _is_plain(x),
        lambda x: {"text": _dtype_text(x)},
        lambda text: np.dtype(text),
    ),
    Kind(
        "chunked",
        is_dask_array,
        lambda x: {"values": np.asarray(x), "chunks": x.chunks},
        _chunked,
    ),
)
