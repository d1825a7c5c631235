"""The default forecast finds the calendar's seasons, and keeps them far ahead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr


def yearly(t):
    return 8 * np.cos(2 * np.pi * t.day_of_year.values / 365.25)


def weekly(t):
    return 3.0 * (t.day_of_week.values > 4)


def daily(t):
    return abs(t.hour.values - 13) / 2


CASES = {
    "two years of weeks": (pd.date_range("2016", periods=156, freq="W"), 52, [yearly]),
    "three weeks of hours": (
        pd.date_range("2021", periods=4 * 168, freq="h"),
        168,
        [daily, weekly],
    ),
    "hours across a change of the clocks": (
        pd.date_range("2022-10-16", "2022-11-02", freq="h", tz="Europe/Berlin"),
        120,
        [daily],
    ),
    "two years of days": (pd.date_range("2019", periods=900), 200, [weekly, yearly]),
    "a year that is longer than the window": (
        pd.date_range("2019", periods=3400, freq="6h"),
        400,
        [daily, yearly],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_seasons_are_continued(name):
    times, steps, seasons = CASES[name]
    signal = sum(season(times) for season in seasons)
    y = xr.DataArray(signal + np.random.default_rng(0).normal(0, 0.5, len(times)), {"t": times})
    ahead = y[:-steps].sfa.forecast({"t": steps})
    assert np.sqrt(np.mean((ahead.estimate - signal[-steps:]) ** 2)) < 0.15 * signal.std() + 0.15
    assert ((ahead.lower < y) & (y < ahead.upper)).mean() > 0.9
    assert ahead.sd[0] < 0.75
