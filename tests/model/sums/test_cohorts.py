"""A cohort's component through the public calls, against dense matrices."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsfa
from tests import dense
from tests.model.forecasting.made import rough_fit
from xsfa.errors import InputError
from xsfa.structures import Cohort, Seasonal, Smooth

COHORT = Cohort("year", "age")
YEARS, AGES = 2000 + np.arange(12), 60 + np.arange(8)
BORN = xr.DataArray(YEARS[:, None] - AGES, {"year": YEARS, "age": AGES})
EFFECT = np.sin(BORN / 2) + (BORN == 1942)
Y = EFFECT - 0.2 * (BORN.year - 2000) + 0.05 * np.random.default_rng(0).normal(size=BORN.shape)
Y[3, :2] = Y[7, 4] = np.nan
STRUCTURES = ["walk", "ar1", "trend", "smooth", Smooth(4), Seasonal(5), ("walk", "spherical")]


def fitted(rank="ar1", y=Y, **arguments):
    ranks = [{"year": "trend", "age": "common"}, {COHORT: rank}]
    return rough_fit(y, ranks, noise=True, **arguments)


def test_gaps_shares_and_forecasts_equal_dense_matrices():
    fit, years = fitted(), 2000 + np.arange(15)
    cohort = fit.variance_components[1]
    rho = float(cohort.correlation("year")[0, 1])
    own = cohort.total_variance / Y.size * dense.ar1_matrix((years[:, None] - AGES).ravel(), rho)
    trend, _, noise = fit._record.model.covariance.extended(0, 1.0 * years).components
    matrix = own + sum(dense.kron(mode.matrix() for mode in part.modes) for part in (trend, noise))
    y, level = Y.reindex(year=years), np.tile(fit.mean[0], (15, 1))
    mean, sd = dense.moments(y, level, matrix)
    assert_allclose(fit.impute(), mean[:12], atol=1e-6)
    assert_allclose(fit.predict().sd, sd[:12], atol=1e-6)
    assert fit.loglik == pytest.approx(dense.loglik(y, level, matrix))
    share = dense.conditional(y, level, matrix, own)[0] - level
    assert_allclose(fit.decompose()[1], share[:12], atol=1e-6)
    ahead = fit.forecast({"year": 3})
    assert_allclose(ahead.estimate, mean[12:], atol=1e-6)
    assert_allclose(ahead.sd, sd[12:], rtol=1e-5)
    assert_allclose(cohort.correlation("age"), dense.ar1_matrix(AGES, rho))


@pytest.mark.parametrize("rank", STRUCTURES, ids=str)
def test_any_ordered_structure_fits_and_is_saved(rank, tmp_path):
    fit = fitted(rank)
    fit.save(tmp_path / "fit.nc")
    loaded = xsfa.load(tmp_path / "fit.nc")
    assert loaded.ranks[1] == {COHORT: rank}
    assert repr(loaded) == repr(fit)
    assert "along Cohort('year', 'age')" in repr(fit)
    xr.testing.assert_allclose(loaded.predict(), fit.predict())
    xr.testing.assert_allclose(*(x.forecast({"year": 2}, draws=3) for x in (loaded, fit)))
    share = fit.decompose()[1]
    assert share.groupby(BORN.rename("born")).std().max() < 1e-8
    assert xr.corr(share.diff("age"), EFFECT.diff("age")) > 0.8
    assert np.isfinite([fit.imputations(2), fit.simulate(2)]).all()


def test_dates_dask_and_the_order_of_dims_change_nothing():
    dated = Y.assign_coords(year=pd.date_range("2000", periods=12, freq="YS"))
    found = fitted(y=dated.T[::-1].chunk(age=3)).forecast({"year": 2}).estimate[::-1].T
    assert_allclose(found, fitted().forecast({"year": 2}).estimate, atol=1e-4)


def test_a_third_dim_may_share_the_cohorts():
    y = xr.concat([Y, Y + 0.1 * np.cos(Y.age * Y.year)], "sex")
    fit = rough_fit(y, [{"year": "trend", "age": "common"}, {COHORT: "walk", "sex": 1}], noise=True)
    assert fit.variance_components[1].correlation("sex")[0, 1] > 0.9
    assert fit.variance_components[1].loadings("sex").shape == (2, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(2), "not a possible structure for Cohort"),
        (lambda: fitted(y=Y.assign_coords(age=list("abcdefgh"))), "numbers or times along 'age'"),
        (lambda: fitted(y=Y.rename(age="x")), "no dim 'age'"),
        (lambda: Y.sfa.fit({COHORT: "walk", "age": 1}), "component of its own"),
        (lambda: Y.sfa.fit({COHORT: "walk"}), "Add noise=True"),
        (lambda: Y.sfa.fit({COHORT: "ar1"}, noise=True, method="bayes"), "cannot sample"),
        (lambda: fitted().variance_components[1].loadings("age"), "'age' has no factors"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
