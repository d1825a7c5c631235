"""The kinds of labelled value: pandas' scalars, arrays and indexes, and xarray's objects."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex, PandasMultiIndex

from xsfa.model.storage.codec import Kind, attributes

_NULLABLE = (
    pd.arrays.BooleanArray,
    pd.arrays.IntegerArray,
    pd.arrays.FloatingArray,
    pd.arrays.StringArray,
    pd.arrays.ArrowStringArray,
)


def _instants(times: Any) -> dict[str, Any]:
    utc = times if times.tz is None else times.tz_convert(None)
    # A pytz zone is what pandas 2 makes of a name, so the name brings it back.
    return {"values": utc.to_numpy(), "zone": getattr(times.tz, "zone", None) or times.tz}


def _zoned(times: Any, zone: Any) -> Any:
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _index_parts(index: pd.Index) -> dict[str, Any]:
    values = index.to_numpy() if isinstance(index.dtype, np.dtype) else index.array
    has_freq = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return {"values": values, "name": index.name, "freq": index.freqstr if has_freq else None}


def _index(values: Any, name: Hashable, freq: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if freq is not None:
        with suppress(ValueError):  # the labels stand even if pandas has renamed the frequency
            index = type(index)(index, freq=freq)
    return index


def _numpy_dtype(dtype: Any) -> np.dtype | None:
    """Return a coordinate's dtype, unless it is one of pandas', which its labels carry."""
    return dtype if isinstance(dtype, np.dtype) else None


def _stacked_index(labels: pd.MultiIndex, dim: Hashable, dtypes: Any) -> PandasMultiIndex:
    known = {name: dtype for name, dtype in dtypes.items() if dtype is not None}
    return PandasMultiIndex(labels, dim, {x.name: x.dtype for x in labels.levels} | known)


def _coordinates_parts(coords: xr.Coordinates) -> dict[str, Any]:
    groups = coords.xindexes.group_by_index()
    indexed = {name for _, variables in groups for name in variables}
    return {
        "order": list(coords),
        "plain": {name: x for name, x in coords.variables.items() if name not in indexed},
        "indexes": [index for index, _ in groups],
        "attrs": [{name: dict(x.attrs) for name, x in group.items()} for _, group in groups],
    }


def _coordinates(
    order: list[Hashable], plain: dict[Hashable, Any], indexes: list[Any], attrs: list[Any]
) -> xr.Coordinates:
    variables = dict(plain)
    index_of: dict[Hashable, Any] = {}
    for index, group in zip(indexes, attrs, strict=True):
        like = {name: xr.Variable((), 0, its_attrs) for name, its_attrs in group.items()}
        variables |= index.create_variables(like)
        index_of |= dict.fromkeys(group, index)
    return xr.Coordinates({name: variables[name] for name in order}, index_of)


def _variable_parts(variable: xr.Variable) -> dict[str, Any]:
    return {"values": variable.data, "dims": variable.dims, "attrs": dict(variable.attrs)}


def _variable(values: Any, dims: tuple[Hashable, ...], attrs: dict[Any, Any]) -> xr.Variable:
    if isinstance(values, pd.arrays.DatetimeArray):  # only an index keeps its time zone
        values = pd.DatetimeIndex(values)
    # The fast path keeps xarray from inferring other types for an array of objects.
    return xr.Variable(dims, values, attrs, fastpath=isinstance(values, np.ndarray))


def _dataarray(
    values: Any, dims: Any, attrs: Any, name: Hashable, coords: xr.Coordinates
) -> xr.DataArray:
    array = xr.DataArray(values, coords, dims, attrs=attrs)
    array.name = name  # the constructor would fall back on a dask array's own name
    return array


def _dataset_parts(dataset: xr.Dataset) -> dict[str, Any]:
    items = {name: array.variable for name, array in dataset.items()}
    return {"items": items, "coords": dataset.coords, "attrs": dict(dataset.attrs)}


LABELS = (
    Kind("NA", type(pd.NA), attributes(), lambda: pd.NA),
    Kind("NaT", type(pd.NaT), attributes(), lambda: pd.NaT),
    Kind(
        "Timestamp",
        pd.Timestamp,
        _instants,
        lambda values, zone: _zoned(pd.Timestamp(values), zone),
    ),
    Kind("Timedelta", pd.Timedelta, lambda x: {"value": x.to_numpy()}, pd.Timedelta),
    Kind("Period", pd.Period, lambda x: {"ordinal": x.ordinal, "freq": x.freqstr}, pd.Period),
    Kind("Interval", pd.Interval, attributes("left", "right", "closed"), pd.Interval),
    Kind(
        "categories",
        pd.Categorical,
        attributes("codes", "categories", "ordered"),
        pd.Categorical.from_codes,
    ),
    Kind(
        "instants",
        pd.arrays.DatetimeArray,
        _instants,
        lambda values, zone: _zoned(pd.DatetimeIndex(values), zone).array,
    ),
    Kind(
        "periods",
        pd.arrays.PeriodArray,
        lambda x: {"ordinals": x.asi8, "freq": x.freqstr},
        lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    ),
    Kind(
        "intervals",
        pd.arrays.IntervalArray,
        attributes("left", "right", "closed"),
        pd.arrays.IntervalArray.from_arrays,
    ),
    Kind(
        "nullable",
        lambda x: isinstance(x, _NULLABLE),
        lambda x: {"items": x.to_numpy(object, na_value=None).tolist(), "dtype": x.dtype.name},
        lambda items, dtype: pd.Series(items, dtype=dtype).array,
    ),
    Kind("RangeIndex", pd.RangeIndex, attributes("start", "stop", "step", "name"), pd.RangeIndex),
    Kind(
        "MultiIndex",
        pd.MultiIndex,
        lambda x: {"levels": list(x.levels), "codes": list(x.codes), "names": list(x.names)},
        pd.MultiIndex,
    ),
    Kind(
        "CFTimeIndex",
        xr.CFTimeIndex,
        lambda x: {"items": list(x), "name": x.name},
        lambda items, name: xr.CFTimeIndex(items, name=name),
    ),
    Kind("Index", lambda x: isinstance(x, pd.Index), _index_parts, _index),
    Kind(
        "dim_index",
        PandasIndex,
        lambda x: {"labels": x.index, "dim": x.dim, "dtype": _numpy_dtype(x.coord_dtype)},
        lambda labels, dim, dtype: PandasIndex(labels, dim, dtype),
    ),
    Kind(
        "stacked_index",
        PandasMultiIndex,
        lambda x: {
            "labels": x.index,
            "dim": x.dim,
            "dtypes": {name: _numpy_dtype(t) for name, t in x.level_coords_dtype.items()},
        },
        _stacked_index,
    ),
    Kind("Coordinates", lambda x: isinstance(x, xr.Coordinates), _coordinates_parts, _coordinates),
    Kind("Variable", lambda x: isinstance(x, xr.Variable), _variable_parts, _variable),
    Kind(
        "DataArray",
        xr.DataArray,
        lambda x: {**_variable_parts(x.variable), "name": x.name, "coords": x.coords},
        _dataarray,
    ),
    Kind(
        "Dataset",
        xr.Dataset,
        _dataset_parts,
        lambda items, coords, attrs: xr.Dataset(items, coords, attrs),
    ),
)
