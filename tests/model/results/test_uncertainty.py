"""Intervals and tests. The benchmark `coverage` has the larger studies."""

import io

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import dense
from tests.arrays import normal, one_factor, with_gaps
from xsfa.core.inference import separability
from xsfa.errors import InputError, PoorModelWarning
from xsfa.terms import effect

pytestmark = pytest.mark.filterwarnings(
    "ignore::xsfa.errors.HeywoodWarning", "ignore::xsfa.errors.ConvergenceWarning"
)

SHORT = {"method": "bayes", "chains": 1, "draws": 300, "warmup": 30}
PAIR = normal(a=[[1, 0.9], [0.9, 1]], r=60).assign_attrs(units="cm")


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    monkeypatch.setattr("xsfa.core.limits.WORTH_A_PROCESS", np.inf)


@pytest.mark.parametrize("options", [{}, SHORT], ids=["ml", "bayes"])
def test_intervals_are_the_textbooks(options):
    fit = PAIR.sfa.fit({"a": "full"}, **options)
    found = fit.interval("correlation", "a", 0.8)
    exact = stats.pearsonr(*PAIR.values).confidence_interval(0.8)
    assert_allclose([found.lower[0, 1], found.upper[0, 1]], exact, atol=0.012)
    found = fit.interval("covariance", "a", 0.8)
    exact = 60 * PAIR.values[0].var() / stats.chi2.ppf([0.9, 0.1], 59)
    assert_allclose([found.lower[0, 0], found.upper[0, 0]], exact, rtol=0.08)
    assert found.estimate.identical(fit.covariance("a").rename("estimate"))
    assert found.sd.units == "cm^2"


def test_intervals_allow_for_a_mean_that_uses_much_of_the_data():
    y = normal(a=2, b=100, r=2)
    mean = effect("a") * effect("b")
    found = y.sfa.fit({"a": 0}, mean=mean).interval("uniquenesses", "a", 0.8)
    exact = float(y[0].var("r", ddof=1).sum()) / stats.chi2.ppf(0.1, 100)
    assert found.upper[0] == pytest.approx(exact, rel=0.08)


@pytest.mark.parametrize("options", [{}, SHORT], ids=["ml", "bayes"])
def test_factors_of_equal_strength_do_not_swap(options):
    simple = np.kron(np.eye(2), np.ones((3, 1)))
    fit = normal(item=simple @ simple.T + 0.3 * np.eye(6), r=200).sfa.fit({"item": 2}, **options)
    found = fit.interval("loadings", "item", resamples=40, rotation="varimax")
    assert 0.02 < found.sd.min() < found.sd.max() < 0.1
    truth = simple[:, :: 1 if found.estimate[0, 0] > 0.5 else -1]
    assert (abs(found.estimate - truth) < 3.5 * found.sd).all()


@pytest.mark.parametrize("rank", [1, "full"])
def test_the_default_prior_leaves_strong_factors_and_small_units_alone(rank):
    y = normal(item=np.ones((6, 6)) + 0.01 * np.eye(6), r=100)
    y = y * xr.DataArray([1, 1, 1, 1, 1e3, 1e-3], dims="item")
    ml, bayes = (y.sfa.fit({"item": rank}, **options) for options in ({}, SHORT))
    assert_allclose(bayes.covariance("item"), ml.covariance("item"), rtol=0.15)
    assert_allclose(1 - bayes.correlation("item"), 1 - ml.correlation("item"), rtol=0.2)
    papers = y.sfa.fit({"item": rank}, **SHORT | {"draws": 30}, prior={"adaptive": False})
    assert papers.correlation("item")[0, 1] < 0.9


def test_refits_run_on_dasks_scheduler_with_progress_and_only_once(monkeypatch):
    y, calls = with_gaps(normal(a=one_factor(4), r=40), 0.05), []
    expected = y.sfa.fit({"a": 1}).interval("loadings", "a", 0.8, resamples=20)

    def scheduler(*arguments, **options):
        calls.append(1)
        return dask.get(*arguments, **options)

    fit = y.sfa.fit({"a": 1})
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    with dask.config.set(scheduler=scheduler):
        found = fit.interval("loadings", "a", 0.8, resamples=20, progress=True)
        count = len(calls)
        fit.variance_components[0].interval("uniquenesses", "a", 0.8, resamples=20)
    xr.testing.assert_identical(found, expected)
    assert len(calls) == count > 0
    assert "Resampling" in log.getvalue()


def test_the_interval_of_a_merged_mode_is_a_map():
    y = normal(x=one_factor(2), y=one_factor(3), r=50)
    y[0, 0] = np.nan
    fit = y.sfa.fit({("x", "y"): 1})
    found = fit.interval("loadings", ("x", "y"), 0.8, resamples=20, unstack=True)
    assert found.lower.isnull().equals(fit.loadings(("x", "y"), unstack=True).isnull())


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"ranks": {"a": 1}}, ["scores", "a"], "name must be one of"),
        ({"ranks": {"a": 1}}, ["loadings", "a", 0.999], "needs resamples=2000"),
        ({"ranks": {"a": 2}}, ["loadings", "a"], "cannot determine 2 factors"),
        ({"ranks": {"a": 1}, "noise": True}, ["uniquenesses", "a"], "cannot tell the noise"),
        ({"ranks": {"a": 1}, "variance": 0.1}, ["loadings", "a"], "one separable covariance"),
    ],
)
def test_intervals_that_would_mislead_are_refused(options, arguments, message):
    fit = normal(a=one_factor(4), r=30).sfa.fit(**options, tol=1e-2)
    with pytest.raises(InputError, match=message):
        fit.interval(*arguments)


def test_the_adjusted_test_is_bartletts():
    test = normal(a=one_factor(10), r=40).sfa.fit({"a": 1}).mode_tests().sel(mode="a")
    corrected = test.statistic / 40 * (40 - 1 - (2 * 10 + 5) / 6 - 2 / 3)
    assert test.df_adjusted == 35
    assert test.pvalue_adjusted == pytest.approx(stats.chi2.sf(corrected, 35), abs=0.03)


def test_the_adjusted_test_is_uniform_with_gaps():
    arrays = (with_gaps(normal(seed, a=one_factor(7), r=60), 0.2, seed) for seed in range(30))
    fits = (y.sfa.fit({"a": 1}, restarts=0, tol=1e-5) for y in arrays)
    pvalues = [fit.mode_tests().pvalue_adjusted.item() for fit in fits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.02


def test_the_statistic_is_the_distance_from_the_separable_directions(monkeypatch):
    monkeypatch.setattr(separability, "_TURNS", 0)
    slices = normal(r=5, a=3, b=4).values
    slices = slices / np.sqrt(np.mean(slices**2))
    rows = slices.reshape(5, 12)
    directions = [np.kron(unit.reshape(3, 3), np.eye(4)).ravel() for unit in np.eye(9)]
    directions += [np.kron(np.eye(3), unit.reshape(4, 4)).ravel() for unit in np.eye(16)]
    target, directions = (rows.T @ rows / 5).ravel(), np.transpose(directions)
    left = target - directions @ np.linalg.lstsq(directions, target)[0]
    assert separability._statistic(slices) == pytest.approx(5 / 2 * left @ left)


def test_too_few_factors_are_no_failure_of_separability():
    arrays = (normal(seed, a=one_factor(3, 2), b=one_factor(3, 2), r=60) for seed in range(12))
    tests = [y.sfa.fit({"a": 0, "b": 0}).separability_test(resamples=19) for y in arrays]
    assert 0.3 < np.mean([test.pvalue for test in tests]) < 0.75


def test_series_with_their_own_persistence_are_not_separable():
    slow, fast = (normal(t=dense.ar1_matrix(np.arange(80), rho), a=2) for rho in (0.9, -0.2))
    fit = xr.concat([slow, fast[::-1]], "a").sfa.fit({"t": "ar1", "a": 0})
    assert fit.separability_test(resamples=19).pvalue.sel(pair="t, a") == 0.05


def test_one_mode_has_no_separability_to_test():
    with pytest.raises(InputError, match="needs two modes"):
        PAIR.sfa.fit({"a": "full"}).separability_test()


def test_intervals_warn_of_a_series_among_the_replicates():
    fit = normal(t=dense.ar1_matrix(np.arange(80), 0.8), a=2).sfa.fit({"a": 0})
    with pytest.warns(PoorModelWarning, match="fit\\({'a': 0, 't': 'ar1'}\\)"):
        fit.interval("covariance", "a", 0.8, resamples=19)


def test_intervals_allow_for_effects_that_take_most_of_one_direction():
    """Effects for 3 days and 20 plots take 22 of the 60 averages over items, but little else."""
    truth = np.eye(4) + 4
    y = normal(0, day=3, plot=20, item=truth)
    fit = y.sfa.fit({"item": "full"}, mean=effect("item") + effect("day") + effect("plot"))
    found = fit.interval("covariance", "item")
    unbiased = float(fit.covariance("item").mean()) * 60 / (60 - 22)
    assert np.sqrt(found.lower * found.upper).mean() == pytest.approx(unbiased, rel=0.15)
