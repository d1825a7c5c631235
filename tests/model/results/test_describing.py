"""Covariances, factors and mode tests of a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.stats import chi2
from xarray.testing import assert_identical

from tests import dense
from tests.arrays import RANKS, normal, survey, with_gaps
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

ROTATIONS = [None, "varimax", "triangular"]
Y = normal(a=dense.factor_matrix(7, 2, np.random.default_rng(0)), b=[[1, 0.6], [0.6, 2]], c=3, r=8)
FACTORS = {"a": 2, "b": "full", "c": 0}


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit(FACTORS)


def test_covariances_are_in_the_datas_units():
    fit = Y.sfa.fit({"a": "full"})
    assert_allclose(fit.covariance("a"), np.cov(Y.values.reshape(7, -1), bias=True))
    assert_allclose(fit.correlation("a"), np.corrcoef(Y.values.reshape(7, -1)))
    assert_allclose(fit.covariance("r"), float((fit.residuals() ** 2).mean()) * np.eye(8))
    assert fit.total_variance == pytest.approx(float((fit.residuals() ** 2).sum()))


@pytest.mark.parametrize("dim", FACTORS)
@pytest.mark.parametrize("rotation", ROTATIONS)
def test_loadings_and_uniquenesses_make_the_covariance(fit, dim, rotation):
    loadings = fit.loadings(dim, rotation).values
    assert loadings.shape[1] == {"a": 2, "b": 2, "c": 0}[dim]
    assert_allclose(loadings @ loadings.T + np.diag(fit.uniquenesses(dim)), fit.covariance(dim))
    assert fit.scores(dim, rotation).sizes["factor"] == loadings.shape[1]


@pytest.mark.parametrize("rotation", [None, "varimax"])
def test_factors_have_one_order_and_sign(fit, rotation):
    loadings = fit.loadings("a", rotation)
    assert (np.diff((loadings**2).sum("a")) < 0).all()
    assert (loadings.max("a") > -loadings.min("a")).all()
    other = (-Y).T.isel(a=slice(None, None, -1)).sfa.fit(FACTORS, seed=5)
    assert_allclose(other.loadings("a", rotation)[::-1], loadings, atol=1e-4)


def test_rotations(fit):
    principal, varimax, triangular = (fit.loadings("a", name).values for name in ROTATIONS)
    assert principal[:, 0] @ principal[:, 1] == pytest.approx(0, abs=1e-10)
    assert triangular[0, 1] == 0
    assert (triangular.diagonal() > 0).all()
    turns = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in np.linspace(0, 2, 999)]
    assert (varimax**2).var(0).sum() >= ((principal @ turns) ** 2).var(1).sum(1).max() - 1e-12


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("noise", [False, True])
def test_scores_are_the_expected_factors(share, noise):
    y = with_gaps(survey(), share)
    fit = y.sfa.fit(RANKS, noise=noise, tol=1e-4)
    others = dense.kron(fit.covariance(dim, normalize=True) * y.sizes[dim] for dim in y.dims[1:])
    with_cells = np.kron(fit.loadings("site").values.T, others)
    residuals = fit.residuals().values.ravel()
    seen = ~np.isnan(residuals)
    pulled = np.linalg.solve(dense.covariance(fit)[np.ix_(seen, seen)], residuals[seen])
    assert_allclose(fit.scores("site").values.ravel(), with_cells[:, seen] @ pulled, atol=1e-7)


def test_whitening_is_by_the_symmetric_root(fit):
    expected = np.linalg.solve(sqrtm(dense.covariance(fit)), fit.residuals().values.ravel())
    assert_allclose(fit.residuals(whiten=True).values.ravel(), expected, atol=1e-8)


def test_a_lone_modes_test_is_its_likelihood_ratio():
    fit = Y.sfa.fit({"a": 1})
    test = fit.mode_tests(alpha=0.1).sel(mode="a")
    statistic = 2 * (Y.sfa.fit({"a": "full"}).loglik - fit.loglik)
    expected = [statistic, 28, chi2.ppf(0.9, 28), chi2.sf(statistic, 28)]
    assert_allclose([test.statistic, test.df, test.critical, test.pvalue], expected, rtol=1e-6)


def test_a_mode_with_too_few_fibres_has_no_test():
    assert normal(gene=20, sample=9).sfa.fit({"gene": 1}).mode_tests().pvalue.isnull().all()


def test_the_same_call_gives_the_same_result():
    first, second = (with_gaps(survey()).sfa.fit(RANKS) for _ in range(2))
    assert_identical(first.history, second.history)
    assert_identical(first.imputations(2), second.imputations(2))
    assert not first.imputations(2).equals(first.imputations(2, seed=1))


def test_the_summary_says_what_was_fitted():
    y = with_gaps(survey())
    fit = y.sfa.fit(RANKS)
    missing = f"{int(y.isnull().sum())} missing"
    for text in (
        "'height'",
        missing,
        f"{fit.loglik:,.2f}",
        "1 factor",
        "autoregressive",
        "replicates",
    ):
        assert text in repr(fit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.covariance("z"), "no dim 'z'"),
        (lambda fit: fit.covariance(("a", "b")), "not a mode.*'a', 'b', 'c', 'r'"),
        (lambda fit: fit.loadings("r"), "'r' has no factors.*replicates"),
        (lambda fit: fit.loadings("a", "geomin"), "'varimax' or 'triangular'"),
        (lambda fit: fit.predict(level=95), "between 0 and 1"),
        (lambda fit: fit.imputations(0), "whole number"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)
