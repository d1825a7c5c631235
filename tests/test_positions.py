"""Calendar steps are even steps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import dense
from tests.arrays import normal
from xsfa._positions import calendar_positions, calendar_seasons, local_clock_shift

_STARTS = pd.date_range("2001-01-01", periods=41, freq="MS")
CALENDARS = {
    **{
        freq: pd.date_range("2001-01-01", periods=40, freq=freq)
        for freq in ["MS", "ME", "BME", "QS", "QE", "YS", "YE", "SMS", "WOM-3FRI", "B", "30D", "W"]
    },
    "mid-month": _STARTS[:-1] + (_STARTS[1:] - _STARTS[:-1]) / 2,
    "summer time": pd.date_range("2001-03-10", periods=40, tz="Europe/Oslo"),
    "hours in summer time": pd.date_range("2001-03-24", periods=40, freq="h", tz="Europe/Oslo"),
    "periods": pd.period_range("2001", periods=40, freq="Q"),
    "dates": pd.Index(_STARTS[:-1].date),
    **{
        calendar: xr.date_range("2001", periods=40, freq="ME", calendar=calendar, use_cftime=True)
        for calendar in ["noleap", "360_day", "standard"]
    },
}


@pytest.mark.parametrize("name", CALENDARS)
def test_steps_are_even_across_holes_and_at_new_labels(name):
    labels, kept = CALENDARS[name], np.delete(np.arange(2, 30), [4, 11, 12])[::-1]
    own = calendar_positions(labels[kept])
    step = own[-2] - own[-1]
    assert_allclose(own, (kept - 2) * step, atol=1e-9)
    assert_allclose(calendar_positions(labels[kept], labels), np.arange(-2, 38) * step, atol=1e-9)


def test_labels_between_the_steps_keep_their_order():
    days = pd.date_range("2000-12-20", "2001-04-10")
    for fitted in _STARTS, CALENDARS["B"]:
        positions = calendar_positions(fitted, days)
        assert (np.diff(positions) > 0).all()
        shared = fitted.isin(days)
        assert_allclose(positions[days.isin(fitted)], calendar_positions(fitted)[shared])


def test_irregular_dates_count_in_days():
    days = np.array([0, 3, 4, 19, 33, 70, 71, 200])
    assert_allclose(calendar_positions(pd.Timestamp("2001") + pd.to_timedelta(days, "D")), days)


def test_labels_of_another_kind_have_no_position():
    assert calendar_positions(_STARTS, [1, 2]) is None
    assert calendar_positions(pd.Index(["a", "b"])) is None


@pytest.mark.parametrize("name", ["MS", "YE", "noleap", "periods"])
def test_dates_allow_a_negative_autocorrelation(name):
    y = normal(time=dense.ar1_matrix(np.arange(40), -0.7), site=10)
    dated, counted = (
        x.sfa.fit({"time": "ar1"}, mean=0) for x in (y.assign_coords(time=CALENDARS[name]), y)
    )
    assert dated.correlation("time")[0, 1] < -0.6
    assert dated.loglik == pytest.approx(counted.loglik)


@pytest.mark.parametrize(
    ("labels", "seasons"),
    [
        (CALENDARS["hours in summer time"], {"day": 24, "week": 168, "year": 8766}),
        (CALENDARS["B"], {"week": 5, "year": 260.9}),
        (CALENDARS["W"], {"year": 52.18}),
        (CALENDARS["ME"], {"year": 12}),
        (CALENDARS["periods"], {"year": 4}),
        (CALENDARS["YS"], {}),
        (pd.Index(range(40)), {}),
        (pd.Index(["a", "b"]), {}),
    ],
)
def test_seasons_are_counted_in_steps(labels, seasons):
    assert calendar_seasons(labels) == pytest.approx(seasons, rel=1e-4)


def test_the_shift_puts_hours_on_the_wall_clock():
    hours = CALENDARS["hours in summer time"]
    for fitted, labels in (hours, None), (hours[:10], hours.tz_convert("UTC")):
        local = calendar_positions(fitted, labels) + local_clock_shift(fitted, labels)
        assert_allclose((24 * local).round(6) % 24, hours.hour)
    for name in "summer time", "MS":
        assert_allclose(local_clock_shift(CALENDARS[name]), np.zeros(40))
