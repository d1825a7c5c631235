"""Labels ahead, for every kind of coordinate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests import calendars
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError, TooLargeError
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


def after(past, wanted):
    return parse_horizon({"t": wanted}, xr.DataArray(np.zeros(len(past)), {"t": past}, "t")).labels


@pytest.mark.parametrize("name", calendars.EVEN | calendars.UNEVEN)
def test_labels_continue_their_pattern_in_any_order_and_across_holes(name):
    index = (calendars.EVEN | calendars.UNEVEN)[name]
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(len(index) - 8), [4, 11]))
    assert list(after(index[kept], 8)) == list(index[-8:])


def test_holidays_in_the_past_leave_the_pattern():
    days = calendars.dates("B", 530)
    is_holiday = days.strftime("%m-%d").isin(["01-01", "05-01", "07-04", "12-25", "12-26"])
    assert after(days[~is_holiday][:-5], 5).equals(days[-5:])
    fridays = calendars.dates("W-FRI")
    moved = fridays - pd.to_timedelta(np.isin(np.arange(60), [15, 54]).astype(int), "D")
    assert after(moved[:55], 5).equals(fridays[55:])


def test_a_day_that_has_no_midnight_begins_at_one():
    local = pd.date_range("2024-03-01", "2024-05-01")
    days = local.tz_localize("Africa/Cairo", nonexistent="shift_forward")
    for length in range(55, 59):
        assert after(days[:length], 3).equals(days[length : length + 3])


def test_dates_go_on_past_the_last_nanosecond():
    assert after(calendars.dates("YS", 20, "2240", unit="ns"), 5)[-1].year == 2264


def test_rounding_does_not_hide_a_step():
    years = pd.Index((2000 + np.arange(60) / 12).round(3))
    np.testing.assert_allclose(after(years[:55], 5), years[55:], atol=1e-3)
    frames = pd.to_timedelta(np.arange(60) / 30, "s")
    assert abs(after(frames[:55], 5) - frames[55:]).max() < pd.Timedelta("1us")


@pytest.mark.parametrize(
    "past",
    [
        pd.Timestamp("2001") + pd.to_timedelta([0, 3, 4, 19, 33, 70, 71, 200, 212], "D"),
        pd.Timestamp("2001") + pd.to_timedelta(np.random.default_rng(0).random(50).cumsum(), "h"),
        calendars.dates("MS") + pd.to_timedelta(np.random.default_rng(0).integers(0, 9, 60), "D"),
        calendars.dates("W").append(calendars.dates("D", 3, "2020-03-04")),
        pd.Index(2.0 ** np.arange(12)),
        pd.Index(range(201901, 201913)),  # months or weeks
    ],
)
def test_labels_are_asked_for_where_no_pattern_is_clear(past):
    with pytest.raises(InputError, match=r"labels of 't'.*Give the horizon as labels"):
        after(past, 2)


def test_labels_for_text_are_spelled_like_it():
    past = calendars.EVEN["months as text"]
    assert list(after(past, [pd.Timestamp("2030-02-01"), "2030-03"])) == ["2030-02", "2030-03"]
    with pytest.raises(InputError, match="labels like those of 't'"):
        after(past, "2030-02-15")


@pytest.mark.parametrize("name", ["text", "six days", "yyyymm"])
def test_a_backtest_does_not_depend_on_the_kind_of_labels(name):
    y, labels = walks(length=24), calendars.EVEN[name][:24]
    models = {"walk": {"ranks": {"t": "walk"}, "max_sweeps": 2}}
    scores = y.assign_coords(t=labels).sfa.backtest({"t": 3}, labels[20], models)
    np.testing.assert_allclose(scores.mse, y.sfa.backtest({"t": 3}, 2020, models).mse, rtol=2e-3)


@pytest.mark.parametrize(("steps", "words"), [(10**9, "limit of 1,000,000"), (10**5, "year 9999")])
def test_an_absurd_horizon_is_refused(steps, words):
    with pytest.raises(TooLargeError, match=words):
        after(INDEXES["months"], steps)


def test_an_absurd_backtest_is_refused():
    with pytest.raises(TooLargeError, match="limit of 1,000,000"):
        walks().sfa.backtest({"t": 10**9}, 2008)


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


def test_a_few_numbers_go_on_by_the_step_that_most_of_them_end_with():
    assert list(after([0, 1, 5, 10, 15, 20], 2)) == [25, 30]
    assert list(after([1950, 1960, 1970, 1980, 1985, 1990, 1995, 2000], 1)) == [2005]
    with pytest.raises(InputError, match="do not show clearly"):
        after([0, 1, 5, 10, 15], 1)
