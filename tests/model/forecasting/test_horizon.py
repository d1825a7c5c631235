"""Labels ahead, for every kind of coordinate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError
from xsfa.model.forecasting.horizon import parse_horizon


def dates(frequency, start="2019-11-04", **options):
    return xr.date_range(start, periods=15, freq=frequency, **options)


INDEXES = {
    "five years": pd.Index(1950 + 5 * np.arange(15)),
    "tenths": pd.Index((np.arange(15) / 10).round(1)),
    "hours": dates("6h"),
    "a change of the clocks": dates("D", "2021-03-15", tz="Europe/Paris"),
    "business days": dates("B", "2019-11-06"),
    "months": dates("MS"),
    "month ends": dates("ME", "2019-01-01"),
    "mid-month": dates("MS") + pd.Timedelta(days=14),
    "quarters": dates("QE"),
    "years": dates("YS"),
    "no leap": dates("MS", calendar="noleap", use_cftime=True),
    "360 days": dates("10D", calendar="360_day", use_cftime=True),
    "periods": pd.period_range("2019Q3", periods=15, freq="Q"),
    "durations": pd.timedelta_range(0, periods=15, freq="90min"),
    "intervals": pd.interval_range(0, periods=15, freq=5),
}
PICKS = {"all": range(12), "descending": range(11, -1, -1), "a hole": [0, 1, 2, *range(4, 12)]}


@pytest.mark.parametrize("picks", PICKS.values(), ids=PICKS)
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_steps_go_on_by_the_calendar(index, picks):
    array = xr.DataArray(np.zeros(len(picks)), {"t": index[list(picks)]}, "t")
    horizon = parse_horizon({"t": 3}, array)
    assert horizon.frame(array).get_index("t").equals(index[12:])
    assert parse_horizon({"t": index[12:]}, array).labels.equals(index[12:])
    steps = np.diff([horizon.fitted.max(), *horizon.positions])
    np.testing.assert_allclose(steps, np.diff(np.sort(horizon.fitted)).min())


@pytest.mark.parametrize("kind", ["months", "no leap", "periods", "descending", "unlabelled"])
def test_a_forecast_does_not_depend_on_the_kind_of_labels(kind):
    y, ranks = walks(), {"unit": 0, "t": "walk"}
    other = y.assign_coords(t=INDEXES[kind][:12]) if kind in INDEXES else y.drop_vars("t")
    other = y[:, ::-1] if kind == "descending" else other
    ahead, plain = (rough_fit(x, ranks).forecast({"t": 2}) for x in (other, y))
    xr.testing.assert_allclose(ahead.drop_vars("t"), plain.drop_vars("t"), rtol=2e-3)


def test_dates_may_be_text():
    array = xr.DataArray(np.zeros(15), {"t": INDEXES["months"]})
    assert parse_horizon({"t": "2030-01-01"}, array).labels.tolist() == [pd.Timestamp("2030")]


@pytest.mark.parametrize(
    ("horizon", "error", "words"),
    [
        (3, TypeError, "map one dim"),
        ({}, InputError, "name one dim"),
        ({"t": 1, "unit": 1}, InputError, "name one dim"),
        ({"time": 1}, InputError, "no dim 'time'"),
        ({"unit": 1}, InputError, "numbers or times along 'unit'"),
        ({"t": 0}, InputError, "steps along 't'.*1 or more"),
        ({"t": 2.5}, InputError, "whole number"),
        ({"t": True}, InputError, "whole number"),
        ({"t": 2020}, InputError, "looks like a label"),
        ({"t": []}, InputError, "labels like those of 't'"),
        ({"t": ["soon"]}, InputError, "labels like those of 't'"),
        ({"t": [2020, 2020]}, InputError, "distinct"),
        ({"t": [2020, np.nan]}, InputError, "none missing"),
    ],
)
def test_a_bad_horizon_is_refused_before_any_fit(horizon, error, words):
    with pytest.raises(error, match=words):
        (walks() * np.nan).sfa.forecast(horizon)


@pytest.mark.parametrize("ranks", [{"unit": 0}, {"t": 0}])
def test_a_fit_without_an_order_along_the_dim_is_refused(ranks):
    with pytest.raises(InputError, match=r"no order along 't'.*'trend'"):
        xsfa.fit(walks(units=8), ranks, mean=0).forecast({"t": 1})
