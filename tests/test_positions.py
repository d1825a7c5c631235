"""Calendar steps are even steps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import dense
from tests.arrays import normal
from tests.calendars import EVEN, UNEVEN, dates, hours
from tests.model.forecasting.made import rough_fit
from xsfa._positions import calendar_positions, calendar_seasons, local_clock_shift
from xsfa.structures import Seasonal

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


@pytest.mark.parametrize("name", EVEN)
def test_positions_follow_the_pattern(name):
    labels = EVEN[name]
    kept = np.delete(np.arange(len(labels) - 8), [4, 13, 14])[::-1]
    positions = calendar_positions(labels[kept], labels)
    assert_allclose(np.diff(positions), positions[1] - positions[0])
    assert_allclose(calendar_positions(labels[kept]), positions[kept])


@pytest.mark.parametrize(
    ("name", "step"),
    [("7min", 7 / 1440), ("local days", 1), ("B", 1.4), ("W", 7), ("QS", 91.310625), ("yyyymm", 1)],
)
def test_a_step_has_the_length_that_saved_fits_know(name, step):
    assert_allclose(np.diff(calendar_positions(EVEN[name])), step)


def test_a_winter_keeps_its_length():
    assert_allclose(np.diff(calendar_positions(UNEVEN["summers"]))[:3] / 30.436875, [1, 1, 10])


def test_numbers_that_may_be_months_are_read_by_the_labels_asked_for():
    fitted = pd.Index(range(201901, 201913))
    for label in 201913, 202001:
        assert calendar_positions(fitted, [label]) - calendar_positions(fitted)[-1] == 1
    assert calendar_positions(EVEN["yyyymm"], [202413]) is None


@pytest.mark.parametrize(
    "texts", [["2010-11", "2011-12"], ["2019-02-28", "2019-02-30"], ["2019-01", "a"], ["1", "2"]]
)
def test_other_text_has_no_order(texts):
    assert calendar_positions(pd.Index(texts)) is None


def test_text_with_two_offsets_counts_by_the_instant():
    labels = pd.Index([x.isoformat() for x in EVEN["local hours"]])
    assert_allclose(calendar_positions(labels), np.arange(90) / 24)


@pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")
def test_dates_as_text_are_filled_as_dates_are():
    y = normal(time=dense.ar1_matrix(np.arange(30), 0.9), site=3)
    y[[3, 17], 1] = np.nan
    order, days = np.random.default_rng(0).permutation(30), dates("D", 30)
    dated, text = (y.assign_coords(time=x)[order] for x in (days, days.strftime("%Y-%m-%d")))
    assert_allclose(text.sfa.impute(max_sweeps=3), dated.sfa.impute(max_sweeps=3))


def test_a_season_of_a_day_is_one_day_of_opening_hours():
    labels = hours(8, 11, 5, days=14)
    y = normal(time=len(labels), site=3).assign_coords(time=labels)
    by_day, by_steps = (rough_fit(y, {"time": Seasonal(x)}, mean=0) for x in ("1D", 4))
    assert_allclose(by_day.correlation("time"), by_steps.correlation("time"), atol=1e-6)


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
        (EVEN["opening hours"], {"day": 11, "week": 77, "year": 4017.7}),
        (EVEN["office hours"], {"day": 8, "week": 40, "year": 2087.1}),
        (EVEN["short Saturdays"], {"week": 49, "year": 2556.7}),
        (EVEN["six days"][::-1], {"week": 6, "year": 313.06}),
        (EVEN["D of 360 days"], {"week": 7, "year": 360}),
        (EVEN["ME without leaps"], {"year": 12}),
        (EVEN["yyyymm"], {"year": 12}),
        (EVEN["text"], {"week": 5, "year": 260.9}),
        (pd.Index(range(200001, 200012)), {}),
        (CALENDARS["YS"], {}),
        (pd.Index(range(40)), {}),
        (pd.Index(["a", "b"]), {}),
    ],
)
def test_seasons_are_counted_in_steps(labels, seasons):
    assert calendar_seasons(labels) == pytest.approx(seasons, rel=1e-4)


def test_the_shift_puts_hours_on_the_wall_clock():
    local = CALENDARS["hours in summer time"]
    for fitted, labels in (local, None), (local[:10], local.tz_convert("UTC")):
        shifted = calendar_positions(fitted, labels) + local_clock_shift(fitted, labels)
        assert_allclose((24 * shifted).round(6) % 24, local.hour)
    for name in "local days", "local opening hours", "local six hours", "MS":
        assert_allclose(local_clock_shift(EVEN[name]), np.zeros(len(EVEN[name])))
