"""An updated fit, against dense matrices made from the parameters of the first one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsfa
from tests import dense
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError, PoorModelWarning
from xsfa.structures import Cohort
from xsfa.terms import effect, piecewise, polynomial, spline

Y = walks(length=16)
Y[0, :3] = Y[2, -1] = Y[1, 5] = np.nan
PAST = Y[:, :12]
SAVED = Path(__file__).parents[1] / "saved"
SUM = [{"unit": "common", "t": ("trend", 0)}, {"unit": 0, "t": "ar1"}]
PRICE = xr.DataArray(
    np.arange(20) % 3 + np.arange(20) / 4, {"t": 2000 + np.arange(20)}, name="price"
)


def matrix(model, length):
    """The first fit's covariance of all cells, up to so many steps."""
    wider = model.covariance.extended(1, 2000.0 + np.arange(length))
    return sum(dense.kron(mode.matrix() for mode in part.modes) for part in wider.components)


@pytest.mark.parametrize(
    ("ranks", "noise"),
    [({"unit": 1, "t": "ar1"}, False), ({"unit": 1, "t": "ar1"}, True), (SUM, True)],
    ids=str,
)
def test_gaps_forecasts_and_likelihood_equal_dense_conditioning(ranks, noise):
    fit = rough_fit(PAST, ranks, mean=effect("unit"), noise=noise)
    revised = Y + 0.5 * (Y.t == 2009)
    updated, level = fit.update(revised), fit.mean.values[:, :1]
    padded = np.pad(revised, [(0, 0), (0, 3)], constant_values=np.nan)
    mean, sd = dense.moments(padded, level + np.zeros(19), matrix(fit._record.model, 19))
    ahead = updated.forecast({"t": 3})
    assert_allclose(updated.impute(), mean[:, :16], atol=1e-6)
    assert_allclose(ahead.estimate, mean[:, 16:], atol=1e-6)
    assert_allclose(ahead.sd, sd[:, 16:], rtol=1e-5)
    assert updated.loglik == pytest.approx(
        dense.loglik(revised, level, matrix(fit._record.model, 16))
    )
    assert "with the parameters of a fit to 44 cells" in repr(updated)
    assert updated.history is None
    xr.testing.assert_identical(fit.data, PAST)


def test_the_default_keeps_its_scales_and_equals_a_scenario():
    y = walks(length=30) * xr.DataArray([1, 10, 100, 1000], dims="unit")
    fit = y[:, :27].sfa.fit(**y[:, :27].sfa.recommend(forecast="t"))
    found, told = (
        fit.update(y).forecast({"t": 2}),
        fit.forecast({"t": [2030, 2031]}, given=y[:, 27:]),
    )
    assert (abs(found.estimate - told.estimate) < 0.02 * told.sd).all()


@pytest.mark.parametrize(
    "mean",
    [effect("unit") * polynomial("t", 2), spline("t", 5), piecewise("t", [2005], [1, 2])],
    ids=str,
)
def test_the_mean_goes_on_as_it_was_fitted(mean, tmp_path):
    fit = rough_fit(PAST, {"t": "ar1"}, mean=mean, covariates=PRICE)
    fit.update(Y[:, :14]).save(tmp_path / "fit.nc")
    updated = xsfa.load(tmp_path / "fit.nc").update(Y)
    assert_allclose(updated.mean, fit._record.mean_at(Y), atol=1e-8)
    assert_allclose(*(x.coefficients.estimate.sel(term="price") for x in (fit, updated)))


def test_the_effects_of_new_steps_are_by_generalised_least_squares():
    past = PAST[:, 6:]
    fit = rough_fit(past, {"unit": "spherical", "t": "ar1"}, mean=effect("t"))
    updated = fit.update(Y[:, 6:14])
    known = np.pad(fit.mean, [(0, 0), (0, 2)])
    design = np.tile(np.eye(8)[:, 6:], (4, 1))
    effects, _ = dense.least_squares(Y[:, 6:14] - known, design, matrix(fit._record.model, 8))
    assert_allclose(updated.mean[:, :6], fit.mean)
    assert_allclose(updated.mean[0, 6:], effects, rtol=1e-5)


def test_a_covariate_that_was_always_zero_is_estimated_once_it_is_not():
    strike = (PRICE.t == 2014).rename("strike")
    fit = rough_fit(PAST, SUM, covariates=strike)
    assert fit.update(Y - 1.0 * strike).coefficients.estimate.sel(term="strike") == pytest.approx(
        float(fit.update(Y).coefficients.estimate.sel(term="strike")) - 1
    )


@pytest.mark.parametrize("chunks", [None, {"t": 3}])
def test_labels_that_the_new_array_lacks_keep_their_values(chunks):
    y = Y.assign_coords(age=("t", np.arange(16)), name=("unit", list("abcd")))
    fit = rough_fit(y[:, :12], SUM, covariates=PRICE[:12], variance=0.1 + 0 * y[:, :12])
    whole = fit.update(y, covariates=PRICE, variance=0.1 + 0 * y)
    new = y[::-1, 12:].T.chunk(chunks) if chunks else y[::-1, 12:].T
    parts = fit.update(new, covariates=PRICE[12:], variance=0.1 + 0 * new)
    xr.testing.assert_identical(parts.data.compute(), y)
    assert bool(parts.impute().chunks) == bool(chunks)
    xr.testing.assert_allclose(parts.forecast({"t": 2}), whole.forecast({"t": 2}))


@pytest.mark.filterwarnings("ignore:At 2012 of")
def test_cells_that_no_array_has_are_gaps():
    updated = rough_fit(PAST, SUM).update(Y[:2, 11:13] + 0.1)
    expected = Y[:, :13].copy()
    expected[:2, 11:] += 0.1
    expected[2:, 12] = np.nan
    xr.testing.assert_identical(updated.data, expected)


def test_counts_with_cohorts_are_near_a_refit():
    t = xsfa.datasets.synthetic_deaths().isel(country=0, sex=0).sel(age=slice(40, 80))
    ranks = [{"period": "trend", "age": "smooth"}, {Cohort("period", "age"): "walk"}]
    past = t.isel(period=slice(-1))
    fit = past.deaths.sfa.fit(ranks, exposure=past.exposure)
    found = fit.update(t.deaths, exposure=t.exposure).forecast({"period": 2})
    refit = t.deaths.sfa.fit(ranks, exposure=t.exposure).forecast({"period": 2})
    assert (abs(found.estimate - refit.estimate) < 0.5 * refit.sd).all()
    with pytest.raises(InputError, match=r"labels 2019 of dim 'period' are not in exposure="):
        fit.update(t.deaths)


def test_a_dataset_with_dates_a_mask_and_bounds():
    y = Y.assign_coords(t=pd.date_range("2020", periods=16, freq="MS"))
    data = xr.Dataset({"a": y, "b": np.exp(y / 5), "note": ("t", list("abcdefghijklmnop"))})
    exists = (y.unit != "u3") & (y.t != y.t[4])
    options = {"transform": {"b": "log"}, "bounds": (None, float(y[:, :12].max()))}
    fit = rough_fit(data.isel(t=slice(12)), SUM, where=exists, **options)
    updated = fit.update(data.isel(t=slice(12, None)))
    xr.testing.assert_equal(updated.data[["a", "b"]], data[["a", "b"]].where(exists))
    xr.testing.assert_equal(updated.impute().note, data.note)
    assert (updated.impute().a.notnull() == exists).all()
    assert updated.forecast({"t": 1}).t[0] == np.datetime64("2021-05-01")


@pytest.mark.parametrize("noise", [False, True])
def test_a_posterior_is_carried_on(noise):
    options = {"method": "bayes", "chains": 1, "draws": 100, "warmup": 50, "noise": noise}
    fit = rough_fit(PAST, {"unit": 0, "t": "ar1"}, mean=polynomial("t", 1), **options)
    updated = fit.update(Y)
    xr.testing.assert_allclose(updated.posterior.posterior.rho_t, fit.posterior.posterior.rho_t)
    record, estimates = fit._record, []
    for model in record.sampling.draws.models(record.model, np.arange(100)):
        mean = record.mean.at(Y, record.layout, model.coefficients)
        estimates.append(dense.moments(Y, mean, matrix(model, 16))[0])
    assert_allclose(updated.impute(), np.mean(estimates, 0), atol=1e-3)
    assert updated.sample_prior(2).prior.sizes["draw"] == 2


@pytest.mark.parametrize("ranks", [SUM, {"t": "ar1"}], ids=str)
def test_a_calibration_stays(ranks):
    y = walks(200, 42)
    y[3, 5] = np.nan
    fit = rough_fit(y[:, :40], ranks, mean=effect("unit"), noise=ranks is SUM, calibrate=True)
    assert_allclose(fit.update(y).predict().sd[3, 5], fit.predict().sd[3, 5], rtol=0.1)


def test_more_replicates():
    y = xsfa.simulate({"person": 60, "item": np.eye(4) + 1}).drop_vars("person", errors="ignore")
    y[55, 0] = np.nan
    fit = y[:50].sfa.fit({"item": 1})
    xr.testing.assert_allclose(fit.update(y).impute(), fit.impute(y))
    with pytest.raises(InputError, match="'person' has no labels"):
        fit.update(y[50:])


def test_a_shock_in_the_new_steps_is_named():
    y = walks(length=40)
    fit = rough_fit(y[:, :38], SUM)
    fit.update(y)
    with pytest.warns(PoorModelWarning, match="At 2039 of 't' the data jump"):
        fit.update(y + 5 * (y.t == 2039))


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (Y.rename(t="time"), {}, "has the dims 'unit', 'time'"),
        (Y.assign_coords(unit=list("abcd")), {}, "knows nothing of 'a', .* in dim 'unit'"),
        (Y.assign_coords(t=list("abcdefghijklmnop")), {}, "'t' must be numbers or times"),
        (Y.where(Y.t < 2015, np.inf), {"covariates": PRICE}, "inf or -inf"),
        (Y, {}, "labels 2012, .* of dim 't' are not in covariate 'price'"),
        (Y, {"covariates": PRICE.rename("cost")}, "has 'cost', and the fit was given 'price'"),
        (Y, {"covariates": PRICE, "exposure": 1}, "made without exposure="),
    ],
)
def test_bad_input_is_named(data, arguments, message):
    with pytest.raises(InputError, match=message):
        rough_fit(PAST, SUM, covariates=PRICE[:12]).update(data, **arguments)


def test_a_backtest_updates_between_its_fits():
    model, origins = {"ranks": SUM, "max_sweeps": 4}, [2013, 2011, 2012]
    fresh, once, twice = (
        Y.sfa.backtest({"t": 1}, origins, {"mine": model}, refit=refit).mse.sel(
            model="mine", step=1
        )
        for refit in (True, False, 2)
    )
    ahead = rough_fit(PAST, SUM).update(Y[:, :14]).forecast({"t": 1})
    assert once.sel(origin=2013) == pytest.approx(float(((ahead.estimate - Y) ** 2).mean()))
    assert_allclose(twice, [fresh[0], fresh[1], once[2]])
    assert once[2] != fresh[2]
    with pytest.raises(InputError, match="refit must be"):
        Y.sfa.backtest({"t": 1}, origins, refit=0)


@pytest.mark.parametrize("path", sorted(SAVED.rglob("*.nc")), ids=lambda path: path.stem)
def test_a_fit_of_an_older_format_is_updated(path):
    fit = xsfa.load(path)
    assert fit.update(fit.data).loglik == pytest.approx(fit.loglik)
