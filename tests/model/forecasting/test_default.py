"""Forecasts with nothing chosen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests.benchmarks.forecasting import protocol
from tests.model.forecasting.made import walks
from xsfa.errors import InputError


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
    assert "season(12)" in repr(past.sfa.recommend(forecast="month")["ranks"])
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
    assert {"i", "s"} == {dim for part in ranks for dim in part if part[dim] == "common"}
    assert {"x"} == {dim for part in ranks for dim in part if "curve" in repr(part[dim])}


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


def test_a_shared_walk_is_forecast_nearly_as_the_true_model_would():
    rng, excess = np.random.default_rng(0), []
    for _ in range(8):
        walk = rng.normal(size=(3, 50, 1)).cumsum(1)
        y = xr.DataArray(walk + rng.normal(0, 0.2, (3, 50, 6)), dims=["kind", "t", "site"])
        ahead = y.sfa.forecast({"t": 8}).isel(t=-1)
        excess.append([np.mean((ahead.estimate - walk[:, -1]) ** 2), np.mean(ahead.sd**2)])
    added, variance = np.mean(excess, 0) / 8  # which is the walk's own variance
    assert added < 0.2
    assert variance == pytest.approx(1 + added, rel=0.25)  # so the widths are within 12%


def test_intervals_along_a_curve_match_the_errors_that_they_describe():
    """The errors of a forecast from a known process have a known mean square."""
    rng, ages, ratios = np.random.default_rng(0), np.arange(0, 60, 5), []
    effect = np.exp(-ages / 90)
    for _ in range(8):
        progress = rng.normal(0.03, 0.025, 40).cumsum()
        logs = ages / 12 - 7 - np.outer(progress, effect)
        deaths = xr.DataArray(rng.poisson(1e6 * np.exp(logs)), {"age": ages}, ["t", "age"])
        ahead = deaths.sfa.forecast({"t": [49]}, exposure=1e6).squeeze("t")
        bias = np.log(ahead.estimate) - (logs[-1] - 10 * 0.03 * effect)
        sd = np.log(ahead.upper / ahead.estimate) / 1.96
        ratios.append([np.mean(sd**2), np.mean(bias**2 + 10 * (0.025 * effect) ** 2)])
    claimed, true = np.mean(ratios, 0) ** 0.5
    assert 0.9 < claimed / true < 1.15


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


def test_no_ceiling_is_guessed_and_no_series_is_frozen():
    prices = np.exp(walks(length=30, drift=0.6, noise=0) / 30)
    index = (100 * prices / prices[:, -1]).sfa.forecast({"t": 5}).isel(t=-1)
    assert (index.estimate > 104).all()
    assert (index.sd > 1).all()
    y = walks(length=30) + 20
    y[0] = np.where(y.t < 2025, np.nan, 21.0)
    ahead = y.sfa.forecast({"t": 10}).isel(t=-1)
    assert ahead.sd[0] > 0.1 * ahead.sd[1:].mean()
    constant = (0 * y[1:] + 5).sfa.forecast({"t": 2})
    np.testing.assert_allclose(constant.estimate, 5)
    assert (constant.sd > 0).all()


def test_a_few_small_counts_leave_doubt_and_never_go_negative():
    ahead = xr.DataArray([0, 0, 2.0, 0, 0, 0, 0, 0], dims="t").sfa.forecast({"t": 2}, draws=50)
    assert (ahead.upper > 0.5).all()
    assert ahead.paths.min() == ahead.lower.min() == 0


def test_growth_by_a_factor_is_continued():
    noise = np.random.default_rng(0).normal(0, 0.02, 50)
    y = xr.DataArray(3 * np.exp(0.07 * np.arange(50) + noise), dims="t")
    np.testing.assert_allclose(y[:40].sfa.forecast({"t": 10}).estimate, y[40:], rtol=0.08)


def test_series_that_ended_or_never_began_get_wide_intervals():
    y = walks(units=8, length=60, drift=0)
    y[0, 20:] = y[1] = np.nan
    ahead = y.sfa.forecast({"t": 1}).squeeze("t")
    assert ahead.estimate.notnull().all()
    assert (ahead.sd[:2] > 2 * ahead.sd[2:].max()).all()


def test_neither_the_seed_nor_the_order_of_labels_or_dims_matters():
    y = walks(units=12, length=40)
    shuffled = y[np.random.default_rng(0).permutation(12), ::-1].T
    one, other = y.sfa.forecast({"t": 9}), shuffled.sfa.forecast({"t": range(2040, 2049)}, seed=5)
    xr.testing.assert_allclose(other.reindex_like(one).transpose(*y.dims), one, rtol=1e-4)


def test_a_very_long_past_is_forecast_from_its_end():
    y = walks(units=1, length=30_000, drift=0)[0]
    whole, end = (x.sfa.forecast({"t": 5}) for x in (y, y[-1000:]))
    assert (abs(whole.estimate - end.estimate) < 0.1 * end.sd).all()
    np.testing.assert_allclose(whole.sd, end.sd, rtol=0.1)


def test_too_many_joint_paths_are_refused():
    with pytest.raises(xsfa.errors.TooLargeError, match="fewer draws or labels"):
        walks().sfa.forecast({"t": 500_000}, draws=1000)


def test_each_kind_of_series_weighs_its_own_season():
    rng, t = np.random.default_rng(0), pd.date_range("2010", periods=96, freq="MS")
    patterns = np.tile(rng.normal(0, 3, (10, 1, 12)), 8) * np.c_[[1, 0]]
    y = xr.DataArray(patterns + rng.normal(size=patterns.shape), {"t": t}, ["shop", "kind", "t"])
    errors = y[..., :84].sfa.forecast({"t": 12}).estimate - patterns[..., 84:]
    seasonal, plain = np.sqrt((errors**2).mean(["shop", "t"]))
    assert seasonal < 0.55  # the mean of seven years has 0.38
    assert plain < 0.6 * seasonal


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
