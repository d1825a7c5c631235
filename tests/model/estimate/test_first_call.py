"""`fit()` with no ranks answers, and says what it has done to get there."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsfa
from tests import dense
from tests.arrays import normal, one_factor, with_gaps
from xsfa.errors import NoMaximumError, PoorModelWarning
from xsfa.model.estimate import budget

pytestmark = pytest.mark.filterwarnings(
    "ignore::xsfa.errors.HeywoodWarning", "ignore::xsfa.errors.ConvergenceWarning"
)

SERIES = normal(time=dense.ar1_matrix(np.arange(60), 0.8), gauge=one_factor(5))


def test_a_series_gets_a_warning_whose_call_works():
    shuffled = SERIES.assign_coords(time=range(60))[np.random.default_rng(0).permutation(60)]
    with pytest.warns(PoorModelWarning, match="along 'time'") as caught:
        shuffled.sfa.fit()
    assert str(caught[0].message).endswith("fit({'gauge': 'auto', 'time': 'ar1'}).")
    fit = shuffled.sfa.fit({"gauge": "auto", "time": "ar1"})
    assert fit.ranks["gauge"] == 1
    assert_allclose(fit.mean.std("time"), 0, atol=1e-12)


def test_names_have_no_neighbours():
    assert "time" not in SERIES.assign_coords(time=[f"t{n}" for n in range(60)]).sfa.fit().ranks


def test_an_autoregression_keeps_the_effects_that_leave_a_maximum():
    fit = SERIES.sfa.fit({"time": "ar1"})
    assert_allclose(fit.mean[:, 0], SERIES.mean("gauge"))


def test_labels_without_a_variance_are_left_out(tmp_path):
    y = normal(a=one_factor(8), r=80).assign_coords(a=list("abcdefgh"))
    y[1], y[3], y[5] = 0, y[2], np.nan
    where = xr.DataArray(np.arange(640).reshape(8, 80) % 400 > 1, y.coords, y.dims)
    fit = y.sfa.fit(where=where)
    expected = y.drop_sel(a=list("bdf")).sfa.fit(where=where)
    assert "leaves out 'b', 'd', 'f' of 'a'" in repr(fit)
    assert_allclose(fit.loadings("a").dropna("a"), expected.loadings("a"), atol=1e-6)
    assert fit.bic == pytest.approx(expected.bic)
    xr.testing.assert_equal(fit.impute().sel(a="b"), y.where(where).sel(a="b"))
    fit.save(tmp_path / "fit.nc")
    assert repr(xsfa.load(tmp_path / "fit.nc")) == repr(fit)
    with pytest.raises(NoMaximumError):
        y.sfa.fit({"a": "auto"})


def test_a_long_dim_with_sparse_labels_holds_replicates():
    y = normal(year=4, site=one_factor(4), variety=30)
    y[1:, :, 0] = np.nan
    fit = y.sfa.fit(covariates=normal(1, year=4, variety=30).rename("rain"))
    assert list(fit.ranks) == ["year", "site"]
    assert "rain" in str(fit.coefficients.term.values)
    assert "'variety' holds replicates" in repr(fit)


def test_a_long_search_stops_short_and_says_so(monkeypatch):
    y = normal(a=dense.factor_matrix(20, 6, np.random.default_rng(0)), r=500)
    monkeypatch.setattr(budget, "SECONDS", 0.02)
    first, second = y.sfa.fit(), y.sfa.fit()
    assert 0 < first.ranks["a"] < y.sfa.select_ranks(restarts=0).ranks["a"]
    assert "stopped short of settling the ranks of 'a'" in repr(first)
    assert repr(first) == repr(second)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_a_quick_search_finds_what_a_thorough_one_does(monkeypatch, gaps):
    y = with_gaps(normal(a=one_factor(8), b=one_factor(7), c=12), gaps)
    expected = y.sfa.select_ranks(restarts=0, tol=1e-6).fit
    monkeypatch.setattr(budget, "_THOROUGH", 0)
    monkeypatch.setattr(budget, "_SLOW_GAPS", 0)
    monkeypatch.setattr("xsfa.core.limits.STEP_EFFORT", 0)
    fit = y.sfa.fit()
    assert fit.ranks == expected.ranks
    assert fit.loglik == pytest.approx(dense.loglik(y, fit.mean, dense.covariance(fit)), abs=0.1)
    assert fit.loglik > expected.loglik - 3
