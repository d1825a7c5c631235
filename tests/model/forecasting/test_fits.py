"""Forecasts from each kind of fit and of data."""

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError, TooLargeError
from xsfa.terms import effect, polynomial

RANKS = [{"unit": "common", "t": "trend"}, {"unit": 0, "t": "walk"}]


@pytest.fixture(scope="module")
def fit():
    y = walks().assign_coords(region=("unit", list("nnss")), era=("t", np.arange(12) // 6))
    y.t.attrs["long_name"] = "year"
    return rough_fit(y.assign_attrs(units="kg").astype("float32"), RANKS, noise=True)


def test_the_result_keeps_what_is_true_of_the_new_labels(fit):
    ahead = fit.forecast({"t": 2}, level=0.8, draws=3)
    assert list(ahead) == ["estimate", "sd", "lower", "upper", "paths"]
    assert ahead.paths.dims == ("draw", "unit", "t")
    assert set(ahead.coords) == {"draw", "unit", "t", "region"}
    assert (ahead.t.attrs, ahead.attrs["level"]) == ({"long_name": "year"}, 0.8)
    assert (ahead.paths.units, ahead.paths.dtype, ahead.t.dtype) == ("kg", "float32", int)
    assert "paths" not in fit.forecast({"t": 2})


def test_the_seed_decides_the_paths(fit):
    first, again, other = (fit.forecast({"t": 2}, draws=3, seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert (first.paths != other.paths).all()


def test_a_saved_fit_forecasts_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ahead = xsfa.load(tmp_path / "fit.nc").forecast({"t": 2}, draws=3)
    xr.testing.assert_identical(ahead, fit.forecast({"t": 2}, draws=3))


def test_bad_options_are_refused(fit):
    with pytest.raises(InputError, match="level"):
        fit.forecast({"t": 2}, level=95)
    with pytest.raises(InputError, match="draws"):
        fit.forecast({"t": 2}, draws=-1)
    with pytest.raises(TooLargeError, match="fewer draws"):
        fit.forecast({"t": 2}, draws=10**12)


def test_dask_input_gives_the_same_forecast():
    lazy, plain = (rough_fit(y, RANKS).forecast({"t": 2}) for y in (walks().chunk(t=5), walks()))
    xr.testing.assert_allclose(lazy, plain)


def test_effects_for_the_dim_are_forecast_and_not_averaged():
    y = walks(units=6, length=33, drift=1.0)
    ahead = y[:, :30].sfa.fit({"t": "ar1"}).forecast({"t": 3}, draws=2000)
    assert (abs(ahead.estimate - y[:, 30:]) < 3 * ahead.sd).all()
    assert ahead.sd.max() < 2
    np.testing.assert_allclose(ahead.paths.std("draw"), ahead.sd, rtol=0.1)
    assert xr.corr(ahead.paths[:, 0, 2], ahead.paths[:, 1, 2]) > 0.1


def test_a_regression_on_the_dim_needs_no_structure():
    y = walks()
    ahead = y.sfa.fit({}, mean=polynomial("t", 1)).forecast({"t": [2012, 2100]})
    line = np.polyfit(y.t, y.mean("unit"), 1)
    np.testing.assert_allclose(ahead.estimate[0], np.polyval(line, [2012, 2100]))
    assert ahead.sd[0, 1] > 3 * ahead.sd[0, 0]


def test_the_sampler_adds_the_doubt_in_its_parameters():
    y, arguments = walks(units=3), {"ranks": {"t": "ar1"}, "mean": effect("unit")}
    plain = y.sfa.fit(**arguments).forecast({"t": 4})
    sampled = rough_fit(y, **arguments, method="bayes", chains=1, warmup=30, draws=100)
    ahead = sampled.forecast({"t": 4}, draws=2000)
    assert (abs(ahead.estimate - plain.estimate) < plain.sd).all()
    assert (ahead.sd[:, -1] > plain.sd[:, -1]).all()
    np.testing.assert_allclose(ahead.paths.std("draw"), ahead.sd, rtol=0.1)


def test_transforms_masks_and_known_means_carry_over():
    y, known = walks(), xr.DataArray(np.arange(14.0) ** 2, {"t": 2000 + np.arange(14)}) / 50
    where = y.unit != "u1"
    ahead = rough_fit(np.exp(y + known), RANKS, mean=known, transform="log", where=where)
    plain = rough_fit(y[where], RANKS, mean=0).forecast({"t": 2})
    ahead = ahead.forecast({"t": 2}, draws=2)
    assert ahead.sel(unit="u1").to_dataarray().isnull().all()
    np.testing.assert_allclose(np.log(ahead.upper[where]) - known, plain.upper, rtol=1e-5)


def test_a_merged_mode_beside_the_dim_keeps_its_empty_labels():
    y = xr.concat([walks(seed=0), walks(seed=1)], "side")
    y[0, 1] = np.nan
    ahead = rough_fit(y, {("side", "unit"): 1, "t": "walk"}).forecast({"t": 2})
    xr.testing.assert_equal(ahead.sd.isnull().any("t"), y.isnull().all("t"))


def test_with_ranks_the_one_call_is_a_fit_and_its_forecast():
    y, ranks = walks(), {"unit": 0, "t": "walk"}
    ahead = y.sfa.forecast({"t": 2}, ranks=ranks, draws=2, seed=3)
    xr.testing.assert_identical(ahead, y.sfa.fit(ranks, seed=3).forecast({"t": 2}, draws=2, seed=3))
