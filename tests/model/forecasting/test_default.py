"""Forecasts with nothing chosen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests.benchmarks.forecasting import protocol
from tests.model.forecasting.made import walks
from xsfa.errors import InputError
from xsfa.structures import Seasonal, Smooth


def sales(shops=8, months=60):
    rng, t = np.random.default_rng(0), np.arange(months)
    season = 0.25 * np.sin(2 * np.pi * t / 12) + 0.3 * (t % 12 == 11)
    logs = rng.normal(5, 1, (shops, 1)) + 0.005 * t + season + rng.normal(0, 0.05, (shops, months))
    dates = pd.date_range("2015", periods=months, freq="MS")
    return xr.DataArray(np.exp(logs), {"month": dates}, ["shop", "month"])


def share_inside(ahead, truth):
    return float(((ahead.lower <= truth) & (truth <= ahead.upper)).mean())


def test_sales_get_their_season_their_scale_and_their_late_starters():
    truth = sales()
    past = truth[:, :48].copy()
    past[0, :40] = past[1, 20:25] = np.nan
    advice = past.sfa.recommend(forecast="month")
    assert advice["transform"] == "log"
    assert Seasonal(12) in advice["ranks"][1]["month"]
    ahead = past.sfa.forecast({"month": 12})
    assert abs(np.log(ahead.estimate / truth)).mean() < 0.055  # the noise alone gives 0.04
    assert 0.88 < share_inside(ahead, truth) < 1


def test_the_recommendation_is_what_forecast_fits_whatever_the_names(tmp_path):
    y = walks()
    y.sfa.fit(**y.sfa.recommend(forecast="t")).save(tmp_path / "fit.nc")
    fit = xsfa.load(tmp_path / "fit.nc")
    ahead = y.rename(unit="period", t="age").sfa.forecast({"age": 2}).rename(period="unit", age="t")
    xr.testing.assert_identical(ahead, fit.forecast({"t": 2}))


def test_only_a_dim_whose_order_shows_gets_a_curve():
    rng = np.random.default_rng(0)
    values = (
        rng.normal(size=(12, 1, 1, 1)) + np.linspace(0, 5, 11) + rng.normal(size=(12, 9, 2, 11))
    )
    ranks = xr.DataArray(values, dims=list("itsx")).sfa.recommend(forecast="t")["ranks"]
    assert (ranks[1]["i"], ranks[1]["s"]) == ("common", "full")
    assert isinstance(ranks[1]["x"], Smooth)


def test_numbered_units_listed_by_region_are_still_units():
    rng = np.random.default_rng(0)
    levels = 0.6 * rng.normal(size=150).repeat(10) + rng.normal(size=1500)
    y = xr.DataArray(levels[:, None] + rng.normal(0, 0.1, (1500, 9)).cumsum(1), dims=["id", "t"])
    assert "smooth" in y.sfa.recommend()["ranks"][0]["id"]
    assert y.sfa.recommend(forecast="t")["ranks"][1]["id"] == "common"


def test_intervals_and_sums_over_paths_cover():
    cells, totals = [], []
    for seed in range(4):
        y = walks(units=20, length=36, seed=seed)
        ahead = y[:, :30].sfa.forecast({"t": 6}, level=0.8, draws=300)
        cells.append(share_inside(ahead, y))
        sums = ahead.paths.sum("t")
        totals.append((y[:, 30:].sum("t") - sums.mean("draw")) / sums.std("draw"))
    assert 0.7 < np.mean(cells) < 0.9
    assert 0.8 < np.sqrt(np.mean(np.square(totals))) < 1.25


def test_a_shared_walk_is_not_taken_for_a_slope():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3, 50, 1)).cumsum(1) + rng.normal(0, 0.2, (3, 50, 6))
    y = xr.DataArray(values, dims=["kind", "t", "site"])
    ahead = y.sfa.forecast({"t": 8}).estimate
    moves = (ahead.isel(t=-1) - y.isel(t=-1)).mean("site")
    drifts = (y.isel(t=-1) - y.isel(t=0)).mean("site") * 8 / 49
    assert abs(moves - drifts).max() < 1.5  # a walk itself strays by 2.8


@pytest.mark.parametrize("seed", range(2))
def test_a_shared_walk_along_a_curve_gives_intervals_of_the_true_width(seed):
    tables = xsfa.datasets.synthetic_deaths()
    ahead = tables.deaths.sfa.forecast({"period": [2039]}, exposure=tables.exposure, seed=seed)
    # For infants: 20 steps of the shared walk, its drift from 39, and a country's own straying
    true_sd = np.sqrt(0.025**2 * (20 + 20**2 / 39) + 0.004 * (1 - 0.95**40))
    assert 0.7 < (ahead.sd / ahead.estimate).sel(age=0).mean() / true_sd < 1.3


def test_the_doubt_in_the_drift_widens_long_forecasts():
    sd = walks(units=1, length=15, noise=0)[0].sfa.forecast({"t": [2064, 2214]}).sd
    assert sd[1] > 2.6 * sd[0]  # a walk with a known drift would give twice


@pytest.mark.parametrize("years", [1, 2])
def test_a_shock_in_the_last_years_does_not_bend_the_trend(years):
    y = walks(units=10, length=40, drift=-0.5)
    shocked = y + 8 * (y.t >= 2040 - years) * xr.DataArray(np.linspace(0.5, 1.5, 10), dims="unit")
    calm, ahead = (x.sfa.forecast({"t": [2050, 2060]}).estimate.mean("unit") for x in (y, shocked))
    assert abs(ahead - calm).max() < 2
    assert abs((ahead - calm).diff("t")) < 0.75  # of a fall by 5


def test_a_dataset_on_dask_is_forecast_in_each_variables_units():
    y = walks(length=14)
    data = xr.Dataset({"a": y - 9, "b": -1000 * y, "name": ("unit", list("wxyz"))})
    ahead = data.isel(t=slice(12)).chunk(unit=2).sfa.forecast({"t": 2}, draws=3)
    assert set(ahead) == {"a", "b", "name", "a_paths", "b_paths"}
    error = (ahead - data[["a", "b"]]).sel(statistic="estimate")
    assert abs(error.a).mean() < 1
    assert abs(error.b).mean() < 1000


def test_counts_with_zeros_give_rates():
    rng = np.random.default_rng(0)
    rates = xr.DataArray(np.exp(-0.05 * np.arange(25)) * np.ones((15, 1)) / 20, dims=["unit", "t"])
    counts = rates.copy(data=rng.poisson(40 * rates))[:, :20]
    ahead = counts.sfa.forecast({"t": 5}, exposure=40)
    assert (counts == 0).mean() > 0.2
    np.testing.assert_allclose(ahead.estimate.mean("unit"), rates[0, 20:], rtol=0.35)


def test_only_bounds_that_will_last_are_kept():
    line = walks() * 0 + np.linspace(1, 100, 12) - 0.5
    assert (line.sfa.forecast({"t": 1}, tol=0.01).estimate > 105).all()
    closed = abs(walks()).where(line.unit != "u0", 0)
    assert not closed.sfa.forecast({"t": 1}, tol=0.01).upper[0].any()


def test_the_sampler_gets_a_model_that_it_can_take():
    ahead = walks().sfa.recommend(forecast="t", method="bayes")
    assert ahead["ranks"] == {"t": "trend", "unit": 2}


def test_a_past_that_is_too_short_is_refused():
    assert walks(units=2, length=3).sfa.forecast({"t": 2}).sd.min() > 0
    with pytest.raises(InputError, match="3 or more labels of 't'"):
        walks(length=2).sfa.forecast({"t": 2})


def test_real_deaths_are_forecast_better_than_by_the_classic_methods(hmd_folder):
    tables = protocol.single_ages(hmd_folder, protocol.POPULATIONS.split()[::6])
    groups = protocol.age_groups(tables).sel(period=slice(1965, None), age=slice(50, None))
    past, future = protocol.split(groups, 1995, 12)
    ahead = past.deaths.sfa.forecast({"period": 12}, exposure=past.exposure, draws=100, tol=1e-3)
    peers = protocol.peer_rates(past, future).values()
    own, *others = (protocol.log_error(x, future) for x in (ahead.estimate, *peers))
    assert own < min(others)
    inside = protocol.covered(protocol.with_noise(ahead.paths, future), future.deaths.round())
    assert 0.88 < inside.mean() < 0.99


def test_a_long_past_gets_a_pair_and_its_year_goes_to_the_mean():
    dates, rng = pd.date_range("2020", periods=800), np.random.default_rng(0)
    values = np.sin(np.arange(800) / 58) + (np.arange(800) % 7 > 4) + rng.normal(size=(3, 800))
    advice = xr.DataArray(values, {"t": dates}, ["unit", "t"]).sfa.recommend(forecast="t")
    assert (len(advice["ranks"]), advice["noise"]) == (2, False)
    assert [x for x in advice["ranks"][0]["t"] if isinstance(x, Seasonal)] == [Seasonal(7)]
    assert "spline('t.dayofyear'" in repr(advice["mean"])
