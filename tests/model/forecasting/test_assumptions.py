"""What a forecast is told: values that are `given`, a long-run `drift`, and `covariates`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsfa
from tests import dense
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError
from xsfa.terms import effect, polynomial

Y = walks(length=20)
Y[0, :3] = Y[2, -1] = np.nan
SUM = [{"unit": "common", "t": "trend"}, {"unit": 0, "t": "ar1"}]
GIVEN = xr.DataArray([[9.0, np.nan], [4, 5]], {"unit": ["u2", "u0"], "t": [2021, 2024]})
RATES = xr.DataArray([-0.2, 0.1, np.nan, 0], Y.unit.coords)


@pytest.fixture(scope="module")
def fit():
    return rough_fit(Y, SUM, noise=True)


@pytest.mark.parametrize("ranks", [SUM, {"unit": 1, "t": "ar1"}], ids=str)
def test_a_scenario_equals_dense_conditioning(ranks):
    fit = rough_fit(Y, ranks, mean=effect("unit"), noise=True)
    wider = fit._record.model.covariance.extended(1, 2000.0 + np.arange(25))
    matrix = sum(dense.kron(mode.matrix() for mode in part.modes) for part in wider.components)
    both = Y.combine_first(GIVEN).reindex(t=2000 + np.arange(25))
    mean, covariance = dense.conditional(both, fit.mean.values[:, :1] + np.zeros(25), matrix)
    new = np.flatnonzero(np.broadcast_to(both.t.isin([2020, 2021, 2022]), both.shape))
    covariance = covariance[np.ix_(new, new)]

    ahead = fit.forecast({"t": 3}, given=GIVEN, draws=20_000)  # 2024 lies beyond the horizon
    assert_allclose(ahead.estimate, mean[:, 20:23], atol=1e-6)
    assert_allclose(ahead.sd.values.ravel() ** 2, covariance.diagonal(), atol=1e-6)
    drawn = np.cov(ahead.paths.values.reshape(20_000, -1).T)
    assert_allclose(drawn, covariance, atol=0.04 * covariance.max())
    assert_allclose(ahead.paths.sel(unit="u2", t=2021), 9)


def test_a_scenario_is_in_the_units_of_the_estimate():
    logs = rough_fit(Y, SUM).forecast({"t": 3}, given=GIVEN)
    values = rough_fit(np.exp(Y), SUM, transform="log").forecast({"t": 3}, given=np.exp(GIVEN))
    assert_allclose(np.log(values.estimate), logs.estimate, rtol=1e-6)
    counts = rough_fit(np.exp(Y / 3).round(), SUM, exposure=100)
    one = xr.DataArray(0.2, {"unit": "u1", "t": 2020})
    assert_allclose(counts.forecast({"t": 1}, given=one, draws=3).paths.sel(unit="u1"), 0.2)


def test_what_was_expected_anyway_moves_no_estimate(fit):
    free = fit.forecast({"t": 4}, drift=RATES)
    held = fit.forecast({"t": 4}, drift=RATES, given=free.estimate[:2, 1])
    assert_allclose(held.estimate, free.estimate)
    assert (held.sd < free.sd).all()
    xr.testing.assert_allclose(fit.forecast({"t": 4}, drift=RATES, given=Y), free)


@pytest.mark.parametrize(
    "arguments",
    [{"ranks": SUM}, {"ranks": {"t": "ar1"}, "mean": effect("unit") * polynomial("t", 1)}, {}],
    ids=["trend", "mean", "default"],
)
def test_the_slope_turns_smoothly_to_the_drift(arguments):
    free, turned = (Y.sfa.forecast({"t": 150}, drift=x, **arguments) for x in (None, RATES))
    xr.testing.assert_allclose(turned.sd, free.sd)
    xr.testing.assert_allclose(turned.estimate[2], free.estimate[2])
    slopes = turned.estimate.diff("t")
    assert_allclose(slopes[[0, 1, 3], -1], RATES[[0, 1, 3]], atol=1e-3)
    added = np.diff((turned.estimate - free.estimate)[0], prepend=0)
    shares = added / added[-1]
    assert 0 < shares[0] < 0.15
    assert np.diff(shares).min() > -1e-9
    assert np.diff(shares).max() < 0.25


def test_a_drift_is_on_the_scale_of_the_transform_and_for_a_step():
    y = np.exp(Y / 5).assign_coords(t=pd.date_range("2020", periods=20, freq="QS"))
    ahead = xr.Dataset({"a": y, "b": 100 * y[::-1].values + y}).sfa.forecast(
        {"t": 60}, SUM, transform="log", drift=xr.Dataset({"a": -0.01, "b": 0.02})
    )
    slopes = np.log(ahead.sel(statistic="estimate")).diff("t").isel(t=-1)
    assert_allclose(slopes.a, -0.01, atol=1e-3)
    assert_allclose(slopes.b, 0.02, atol=1e-3)


def test_covariates_are_added_to_the_chosen_model():
    """Two shops of different sizes have a week, and a holiday that costs each 30."""
    time = pd.date_range("2021", periods=120)
    holiday = xr.DataArray(time.day % 11 == 0, {"time": time}, name="holiday")
    size = xr.DataArray([1, 3], {"shop": ["a", "b"]})
    truth = size * 10 * (holiday.time.dt.dayofweek > 4) - 30 * holiday
    y = truth + size * truth.copy(data=np.random.default_rng(0).normal(size=truth.shape))
    past = y.isel(time=slice(100))
    arguments = past.sfa.recommend(forecast="time", covariates=holiday)
    fit = past.sfa.fit(**arguments)
    assert fit.coefficients.estimate.sel(term="holiday") == pytest.approx(-30, abs=1.5)
    ahead = past.sfa.forecast({"time": 20}, covariates=holiday)
    assert abs((ahead.estimate - truth) / size).max() < 2
    xr.testing.assert_allclose(fit.forecast({"time": 20}), ahead)
    with pytest.raises(InputError, match="2021-05-01 of dim 'time' are not in covariate 'holiday'"):
        fit.forecast({"time": 21})


def test_covariates_equal_generalised_least_squares():
    x = xr.DataArray(np.random.default_rng(1).normal(size=(2, 20)), {"x": ["a", "b"], "t": Y.t})
    fits = [rough_fit(Y, SUM, covariates=each) for each in (x, x.to_dataset("x"))]
    parts = fits[0]._record.model.covariance.components
    matrix = sum(dense.kron(mode.matrix() for mode in part.modes) for part in parts)
    design = np.hstack([np.tile(x.T, (4, 1)), np.repeat(np.eye(4), 20, 0)])
    expected, covariance = dense.least_squares(Y, design, matrix)
    for fit in fits:
        found = fit.coefficients.sel(term=["a", "b"])
        assert_allclose(found.estimate, expected[:2], rtol=1e-4)
        assert_allclose(found.se**2, covariance.diagonal()[:2], rtol=1e-4)


def test_all_three_work_on_dask_and_after_saving(tmp_path):
    price = xr.DataArray(np.arange(25.0) % 4, {"t": 2000 + np.arange(25)}, name="price")
    expected = rough_fit(Y, SUM, covariates=price).forecast({"t": 3}, drift=RATES, given=GIVEN)
    rough_fit(Y.chunk(unit=2), SUM, covariates=price.chunk(7)).save(tmp_path / "fit.zarr")
    fit = xsfa.load(tmp_path / "fit.zarr")
    found = fit.forecast({"t": 3}, drift=RATES.chunk(), given=GIVEN.chunk())
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"given": 3.0}, TypeError, "given must be a DataArray"),
        ({"given": GIVEN.isel(unit=0, drop=True)}, InputError, "which labels of 'unit'"),
        ({"given": GIVEN.expand_dims(z=[1])}, InputError, "the dims 'z'"),
        ({"given": GIVEN.assign_coords(unit=["u0", "x"])}, InputError, "'x' in dim 'unit'"),
        ({"given": GIVEN.assign_coords(t=[2021, 2021])}, InputError, "duplicate labels: 2021"),
        ({"given": GIVEN.assign_coords(t=[2010, 2021])}, InputError, "observed at unit=u2, t=2010"),
        ({"given": GIVEN.fillna(np.inf)}, InputError, "infinite"),
        ({"drift": Y}, InputError, "cannot vary along 't'"),
        ({"drift": np.nan}, InputError, "one finite change"),
        ({"drift": RATES[:3]}, InputError, "'u3' of dim 'unit' are not in drift="),
        ({"drift": "1%"}, TypeError, "drift="),
    ],
)
def test_bad_assumptions_are_named(fit, arguments, error, message):
    with pytest.raises(error, match=message):
        fit.forecast({"t": 3}, **arguments)


@pytest.mark.parametrize(
    ("covariates", "error", "message"),
    [
        (np.arange(20), TypeError, "covariates must be a DataArray"),
        (Y.rename("x"), InputError, "'x', which is NaN or infinite at unit=u0, t=2000"),
        (Y[1, 1:].rename("x"), InputError, "2000 of dim 't' are not in covariate 'x'"),
        (Y[1].rename("x").rename(t="day"), InputError, "dims 'day' of covariate 'x'"),
    ],
)
def test_bad_covariates_are_named(covariates, error, message):
    with pytest.raises(error, match=message):
        Y.sfa.forecast({"t": 1}, covariates=covariates)
