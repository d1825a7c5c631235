import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError
from xsfa.model.choose import backtesting
from xsfa.model.choose.baselines import baseline

WALK = {"walk": {"ranks": {"t": "walk"}, "max_sweeps": 4}}


def test_scores_are_those_of_a_forecast_from_the_origin():
    y = walks()
    y[0, 9] = np.nan
    y[1, :8] = np.nan  # it begins after the first origin
    scores = y.sfa.backtest({"t": 3}, [2007, 2009], WALK, level=0.5)
    assert scores.model.values.tolist() == ["walk", "last value", "drift"]
    assert scores.mse.dims == ("model", "origin", "step")
    assert scores.sel(origin=2009).mse.isnull().values.tolist() == [[False, False, True]] * 3

    ahead = rough_fit(y[:, :8], {"t": "walk"}).forecast({"t": 3}, level=0.5)
    truth, found = y[:, 8:11].drop_sel(unit="u1"), scores.sel(origin=2007)
    outside = (ahead.lower - truth).clip(0) + (truth - ahead.upper).clip(0)
    drift = y[:, 7] + (y[:, 7] - y[:, 0].values) / 7 * xr.DataArray([1, 2, 3], [truth.t])
    for own, guess in zip(found.mse, (ahead.estimate, y[:, 7].drop_vars("t"), drift), strict=True):
        np.testing.assert_allclose(own, ((truth - guess) ** 2).mean("unit"))
    np.testing.assert_allclose(found.coverage[0], (outside == 0).sum("unit") / truth.count("unit"))
    width = ahead.upper - ahead.lower
    np.testing.assert_allclose(found.interval_score[0], (width + 4 * outside).mean("unit"))


def test_nothing_after_an_origin_reaches_its_choice_or_its_fit(monkeypatch):
    seen, fitted_for = [], backtesting.fitted_for

    def spy(data, dim, given):
        seen.append([int(x.t.max()) for x in (data, *map(given.get, arguments))])
        assert "ranks" not in given
        return fitted_for(data, dim, given)

    monkeypatch.setattr(backtesting, "fitted_for", spy)
    y = walks()
    arguments = {"exposure": 9 + 0 * y, "variance": 0.01 + 0 * y, "where": y > -99}
    np.exp(y).sfa.backtest({"t": 2}, [2006, 2009], max_sweeps=2, **arguments)
    assert seen == [[2006] * 4, [2009] * 4]


def test_dates_in_descending_order_and_no_labels_score_alike():
    y = walks()
    dated = y.assign_coords(t=pd.date_range("2020", periods=12, freq="MS"))[:, ::-1]
    plain = y.sfa.backtest({"t": 2}, 2008, WALK, variance=0.1 + 0 * y)
    for other, origin in (dated, "2020-09-01"), (y.drop_vars("t").chunk(), 8):
        scores = other.sfa.backtest({"t": 2}, origin, WALK, variance=0.1 + 0 * other)
        xr.testing.assert_allclose(scores.drop_vars("origin"), plain.drop_vars("origin"), rtol=1e-4)


@pytest.mark.parametrize("expected", [2, 30, 3000])
def test_counts_are_scored_as_log_rates_and_covered_with_their_noise(expected):
    rng = np.random.default_rng(0)
    rates = np.exp(0.03 * rng.normal(size=(400, 12)).cumsum(1))
    counts = xr.DataArray(rng.poisson(expected * rates), dims=["unit", "t"])
    models = {"walk": {"ranks": {"t": "walk"}}}
    scores = counts.sfa.backtest({"t": 3}, 8, models, exposure=expected)
    logs = np.log(counts.clip(0.5))
    last = ((logs[:, 9:] - logs[:, 8]) ** 2).mean("unit")
    np.testing.assert_allclose(scores.mse.sel(model="last value")[0], last)
    assert 0.925 < scores.coverage.sel(model="walk").mean() < 0.985
    assert scores.scale == "log rate"


@pytest.mark.parametrize("has_drift", [False, True])
def test_the_baselines_cover_random_walks_with_gaps(has_drift):
    rng, places = np.random.default_rng(0), np.arange(70.0)
    series = (has_drift + rng.normal(size=(4000, 70))).cumsum(1)
    past = np.where(rng.random((4000, 40)) < 0.2, np.nan, series[:, :40])
    centre, sd = baseline(past, places[:40], places[40:], has_drift)
    np.testing.assert_allclose(((centre - series[:, 40:]) / sd).std(0), 1.03, atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"origins": [1990]}, InputError, "labels of 't'.*1990"),
        ({"origins": []}, InputError, "labels of 't'"),
        ({"origins": [2011]}, InputError, "before the last label"),
        ({"horizon": {"t": [2009]}}, InputError, "number of steps"),
        ({"models": ["auto"]}, TypeError, "map names"),
        ({"models": {"drift": "auto"}}, InputError, "name other than"),
        ({"models": {"a": {"exposure": 2}, "b": {}}}, InputError, "differ in exposure="),
        ({"models": {"a": {"ranks": {"unit": 0}}}}, InputError, "'a', from the origin 2008"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        walks().sfa.backtest(**{"horizon": {"t": 2}, "origins": [2008], **arguments})
