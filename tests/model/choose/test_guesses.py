"""What the default must not take for granted: bounds, constants, outliers and independence."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.model.choose.made import at_random, coverage, error, gauges, wandering
from xsfa.model.defaults.reading.array import Reading

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.PoorModelWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize(("start", "end"), [(10, 99), (10, 100), (0.1, 0.99), (90, 1)])
def test_a_trend_may_pass_a_round_number(start, end, rng):
    values = np.arange(36.0)[:, None] + rng.normal(0, 0.4, (36, 4))
    y = xr.DataArray(end + (end - start) * (values - values[:30].max()) / 30, dims=("step", "tank"))
    hidden = y.step >= 30
    filled = y.where(~hidden).sfa.impute()
    assert error(filled, y, hidden) < 0.03 * abs(end - start)


def test_values_that_keep_coming_near_zero_get_a_floor(rng):
    y = xr.DataArray(rng.gamma(2, 1, (40, 4)), dims=("day", "gauge"))
    data = xr.Dataset({"wind": y, "warmth": 41 - y.day + 0.1 * y})
    lower, upper = data.sfa.recommend(transform=None)["bounds"]
    assert (lower.sel(variable=["wind", "warmth"]).values.tolist(), upper) == ([0, -np.inf], None)


@pytest.mark.parametrize("chunks", [None, 10])
def test_a_new_array_overrules_old_constants_and_floors(chunks, rng):
    y = gauges(rng, 40)
    y, hidden = y - y.mean("time"), at_random(y, 0.15, rng)
    old = y.clip(-2).where(y.gauge != "g1", 30).where(y.gauge != "g2", 5).where(~hidden) + 2
    fit = old.sfa.fit(**old.sfa.recommend(transform=None, calibrate=False))
    new = y.where(y.gauge != "g2", 5) + 2
    filled = fit.impute(new.where(~hidden).chunk(time=chunks) if chunks else new.where(~hidden))
    assert (filled.chunks is None) == (chunks is None)
    assert error(filled, new, hidden & (y.gauge == "g1")) < 0.6 * y.std()
    assert error(filled, new, hidden & (new < -1)) < 0.6 * y.std()
    assert (filled.sel(gauge="g2") == 7).all()


@pytest.mark.parametrize(
    ("shifted", "size"), [(np.s_[-7:], 60), (np.s_[:6], -25), (np.s_[30:38], 40)]
)
def test_a_shift_of_level_is_believed(shifted, size, rng):
    y = gauges(rng, 70, 4)
    y[shifted, 0] += size
    hidden = xr.zeros_like(y, bool)
    hidden[np.arange(70)[shifted][[2, -2]], 0] = True
    filled = y.where(~hidden).isel(time=rng.permutation(70)).sfa.impute()
    assert error(filled, y, hidden) < 0.15 * abs(size)


def test_a_run_of_codes_is_no_shift_of_level(rng):
    y = gauges(rng, 70, 4)
    hidden = at_random(y, 0.15, rng)
    coded = y.where(~hidden)
    coded[40:45, 0] = coded[40:45, 0].where(hidden[40:45, 0], -9999)
    assert error(coded.sfa.impute(), y, hidden) < 1.2 * error(
        y.where(~hidden).sfa.impute(), y, hidden
    )


@pytest.mark.parametrize(("sites", "left"), [(40, 0), (120, 0), (700, 0), (120, 2)])
def test_many_sites_share_their_error_at_a_missing_step(sites, left, rng):
    values = 2 * wandering(rng, 30, 1, 0.7) + rng.normal(size=(30, sites)) + rng.normal(size=sites)
    y = xr.DataArray(values, dims=("step", "site"))
    is_empty = y.step % 3 == 1
    holed = y.where(~is_empty | (y.site < left))
    draws = holed.sfa.fit(**holed.sfa.recommend(calibrate=False)).imputations(30).mean("site")
    ratios = ((draws - y.mean("site")).mean("draw") / draws.std("draw"))[is_empty]
    assert 0.4 < np.sqrt((ratios**2).mean()) < 1.8


@pytest.mark.parametrize(("chance", "size"), [(0.12, 6), (0.04, 4), (1, 0.3)])
def test_rare_counts_are_filled_with_counts_and_drawn_at_their_size(chance, size, rng):
    values = (rng.random((90, 24)) < chance) * rng.poisson(size, (90, 24))
    y = xr.DataArray(values, dims=("week", "part"))
    hidden = at_random(y, 0.2, rng)
    holed = y.where(~hidden)
    fit = holed.sfa.fit(**holed.sfa.recommend())
    draws = fit.imputations(50).where(hidden)
    assert abs(fit.impute() - y).where(hidden).mean() <= 1.02 * y.where(hidden).mean()
    assert 0.6 < draws.mean() / holed.mean() < 1.6
    assert draws.max() < 5 * y.max()
    assert not (draws % 1).fillna(0).any()
    assert (fit.predict(signal=True).estimate % 1).any()


def test_measures_of_countries_of_every_size_are_filled(rng):
    growth = rng.normal(0.02, 0.02, (25, 20, 1)) + rng.normal(0, 0.005, (25, 20, 3))
    sizes = rng.normal(0, 2.5, (20, 1)) * [1, 1, 0] + [12, 2, -1]
    y = xr.DataArray(np.exp(growth.cumsum(0) + sizes), dims=("year", "country", "measure"))
    hidden = at_random(y, 0.2, rng)
    holed = y.where(~hidden)
    rival = holed.interpolate_na("year", fill_value="extrapolate")
    logs = np.log([holed.sfa.impute(), rival])
    own, rivals = (error(y.copy(data=x), np.log(y), hidden) for x in logs)
    assert own < 0.8 * rivals


def test_a_single_series_is_filled_as_its_recommended_fit_fills_it(rng):
    y = gauges(rng, 150, 1).squeeze("gauge")
    hidden = at_random(y, 0.25, rng)
    holed = y.where(~hidden)
    predicted, fit = holed.sfa.predict(level=0.8), holed.sfa.fit(**holed.sfa.recommend())
    assert error(predicted.estimate, y, hidden) < 1.05 * error(
        holed.interpolate_na("time"), y, hidden
    )
    assert 0.65 < coverage(predicted, y, hidden) < 0.95
    xr.testing.assert_equal(predicted, fit.predict(level=0.8))
    assert fit.imputations(3).dims == ("draw", "time")
    assert "time" in repr(fit)


def test_a_short_series_is_filled_in_its_order():
    y = xr.DataArray([1.0, 2.1, np.nan, 3.9, 5.2, 5.9, np.nan, 8.1], dims="dose")
    np.testing.assert_allclose(y.sfa.impute()[[2, 6]], [3, 7], atol=0.3)


@pytest.mark.parametrize(
    ("step", "spelling"),
    [
        ("D", "%Y-%m-%d"),
        ("D", "%Y%m%d"),
        ("D", "%Y/%m/%d"),
        ("h", "%Y-%m-%dT%H:%M"),
        ("M", "%Y-%m"),
        ("Q", "%YQ%q"),
        ("Q", "%Y-Q%q"),
        ("Y", "%Y"),
    ],
)
def test_dates_as_text_are_filled_and_continued_as_dates_are(step, spelling, rng):
    periods = pd.period_range("1981-01-01", periods=22, freq=step)
    y = gauges(rng, 20, 2).assign_coords(time=periods[:20].to_timestamp())
    y = y.where(~at_random(y, 0.15, rng))
    text = y.assign_coords(time=periods[:20].strftime(spelling))
    ranks = [{"time": "ar1", "gauge": 0}, {"gauge": 0}]
    fits = [x.sfa.fit(ranks, tol=0.1) for x in (y, text.isel(time=rng.permutation(20)))]
    assert Reading(text).orders == Reading(y).orders != {}
    np.testing.assert_allclose(fits[1].impute().sortby("time"), fits[0].impute(), atol=0.05)
    ahead = fits[1].forecast({"time": 2}).time
    assert list(ahead.values) == list(periods[20:].strftime(spelling))


def test_numbers_as_text_that_are_no_years_have_no_order(rng):
    assert not Reading(
        gauges(rng, 30).assign_coords(time=[f"{n}" for n in range(1001, 1031)])
    ).orders


def test_a_dataset_recommends_the_fit_that_fills_it(rng):
    y = gauges(rng, 30, 2)
    data = xr.Dataset({"level": y, "flow": np.exp(y / 4)}).where(~at_random(y, 0.1, rng))
    xr.testing.assert_equal(data.sfa.fit(**data.sfa.recommend()).impute(), data.sfa.impute())


def test_the_order_of_dims_and_labels_does_not_change_what_is_read(rng):
    y = gauges(rng, 600, 500)
    plain = Reading(y)
    mixed = Reading(y.isel(time=rng.permutation(600), gauge=rng.permutation(500)).T)
    assert plain.sample.size < y.size
    xr.testing.assert_equal(plain.sample, mixed.sample.T)
    assert plain.orders == mixed.orders
