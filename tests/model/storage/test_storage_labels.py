"""Labels and attrs come back as the types that they were."""

import datetime as dt
import json
from collections import OrderedDict, namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz

import xsfa
from xsfa.model.storage.codec import Encoder, decode
from xsfa.model.storage.files import _KINDS

VALUES = [
    *(None, True, 1, 1.0, -0.0, 2**80, float("nan"), -float("inf"), 1 - 2j, b"\x00\xff"),
    *("None", "True", "[1]", "", "é\x00\ud800", (), (1, (2,)), [1, [None]], {3}, frozenset("a")),
    *({"variable": "data"}, {1: "a", "1": "b", (1, 2): None}, OrderedDict(a=1), range(3)),
    *(slice(1, None), Decimal("1.10"), Fraction(1, 3), UUID(int=5), Path("a/b"), np.dtype("f4")),
    *(dt.date(2000, 1, 2), dt.time(3, 4), dt.timedelta(1, 2, 3), dt.datetime(2000, 1, 2, 3)),
    dt.datetime(2000, 1, 2, tzinfo=dt.UTC),
    dt.datetime(2020, 10, 25, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
    *(np.float32(0.1), np.float64("nan"), np.uint64(2**63), np.bool_(True), np.str_("a")),
    *(np.longdouble(1) / 3, np.datetime64("2000-01"), np.timedelta64("NaT", "s"), np.array(2)),
    *(np.empty((0, 2)), np.array([["a", "bc"]]), np.array([b"a"]), np.array(["a"], "T")),
    *(pd.NA, pd.NaT, pd.Timestamp("2000-01-01 00:00:00.000000001", tz="Asia/Tokyo")),
    *(pd.Timedelta(5), pd.Period("2000Q1"), pd.Interval(0, 1.5, "left")),
    cftime.Datetime360Day(2000, 2, 30),
    cftime.datetime(1, 1, 1, calendar="julian"),
]

LABELS = {
    "text": ["é", "a/b", ""],
    "objects": np.array(["a", 1, None], object),
    "tuples": pd.Index([(1, "a"), (2, "b"), (3, "c")], tupleize_cols=False),
    "bytes": np.array([b"a", b"bc", b"d"]),
    "pandas text": pd.Index(["a", "b", "c"]),
    "float32": np.float32([0.1, 0.2, np.inf]),
    "range": pd.RangeIndex(2, 8, 2),
    "days": pd.date_range("2000-01-01", periods=3, unit="s"),
    "zoned": pd.date_range("2000-01-01", periods=3, tz="America/Santiago"),
    **{
        f"zoned by {type(zone).__name__}": pd.date_range("2000-03-25", periods=3, tz=zone)
        for zone in [
            *(tz.gettz("Europe/Paris"), tz.tzutc(), tz.tzoffset("IST", 19800), tz.tzlocal()),
            *(ZoneInfo("Europe/Paris"), dt.timezone(dt.timedelta(hours=-3.5))),
        ]
    },
    "dates": [dt.date(2000, 1, day) for day in (1, 2, 3)],
    "spans": pd.to_timedelta([1, 2, 4], "h"),
    "periods": pd.period_range("2000-01", periods=3, freq="M"),
    "bins": pd.interval_range(0, 3),
    "categories": pd.CategoricalIndex(list("cab"), list("zcba"), ordered=True),
    "nullable": pd.Index([None, 1, 3], dtype="Int32"),
    "cftime": xr.date_range("0001-02-28", periods=3, calendar="360_day", use_cftime=True),
}


def through_json(value):
    encoder = Encoder(_KINDS)
    text = json.dumps(encoder.encode(value), allow_nan=False)
    return decode(json.loads(text), _KINDS, encoder.arrays.__getitem__)


def assert_same_array(found, expected):
    xr.testing.assert_identical(found, expected)
    assert list(found.coords) == list(expected.coords)
    assert set(found.xindexes) == set(expected.xindexes)
    for name in expected.coords:
        assert found[name].dtype == expected[name].dtype
    for name, index in expected.indexes.items():
        pd.testing.assert_index_equal(found.indexes[name], index, exact=True)
        assert repr(found.indexes[name]) == repr(index)


@pytest.mark.parametrize("value", VALUES, ids=ascii)
def test_a_value_keeps_its_type(value):
    found = through_json(value)
    assert type(found) is type(value)
    assert repr(found) == repr(value)


@pytest.mark.parametrize("kind", LABELS)
def test_labels_keep_their_type_in_every_role(kind):
    y = xr.DataArray(np.ones((3, 2)), {"x": LABELS[kind], "y": ["p", "q"]}, ["x", "y"])
    y.x.attrs["note"] = None
    arrays = [y, y.isel(x=1), y.drop_indexes("x")]
    if not kind.startswith(("zoned", "periods")):  # which xarray warns of when it stacks them
        arrays.append(y[1:].stack(z=["x", "y"]))
    for array in arrays:
        assert_same_array(through_json(array), array)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_awkward_names_labels_and_attrs_survive_a_file(suffix, tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 2, 3, 4))
    y = xr.DataArray(values, dims=["a/b", "né e", "manifest", "data"], name=("a", 1))
    y = y.assign_coords({"a/b": LABELS["cftime"], "né e": ["x", "y"], "manifest": [3, 1, 2]})
    y = y.stack({"a stack": ["né e", "manifest"]}).assign_coords(code=("data", list("wxyz")), run=4)
    y = y.set_xindex("code")
    y["a stack"].attrs["_FillValue"] = {"nested": [True]}
    dtypes = ["?", "u1", ">i4", "f2", ">f8", "g", "c8", "c16", "M8[D]", "m8[ns]"]
    arrays = {dtype: np.arange(250, 256).reshape(2, 3).T.astype(dtype) for dtype in dtypes}
    y.attrs = {"scale_factor": 2, "none": None, 5: [False, {"a": (1,)}], **arrays}

    y.sfa.fit({("a/b", "data"): 0}).save(tmp_path / f"é x{suffix}")
    loaded = xsfa.load(tmp_path / f"é x{suffix}")
    assert loaded.ranks == {("a/b", "data"): 0}
    assert_same_array(loaded.data, y)
    assert repr(loaded.data.attrs) == repr(y.attrs)


@pytest.mark.parametrize(
    "value", [object(), len, namedtuple("Pair", "a b")(1, 2), np.ma.masked_equal([1, 2], 1)]
)
def test_what_cannot_be_kept_is_refused_by_name(value, tmp_path):
    y = xsfa.simulate({"a": np.eye(3), "b": np.eye(2)}).assign_attrs(tool={"inner": value})
    message = rf"{type(value).__name__} in fit\.data\.attrs\['tool'\]\['inner'\]"
    with pytest.raises(TypeError, match=message):
        y.sfa.fit({}).save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
