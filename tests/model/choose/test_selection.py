"""Choosing ranks, by tests and by information criteria."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2

from tests import dense
from tests.arrays import normal, one_factor, survey, with_gaps
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")


def strong(size, rank, seed=0):
    directions = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, rank))).Q
    return size * (directions * np.linspace(4, 2, rank)) @ directions.T + np.diag(
        np.linspace(0.7, 1.3, size)
    )


TRUTH = {"a": 3, "b": 1, "c": "full", "d": 0}
Y = normal(a=strong(12, 3), b=one_factor(7), c=[[1, 0.6], [0.6, 1]], d=np.diag([1, 2, 3, 4, 5]))
LATE = (Y.a < 2) & (Y.b < 4)


@pytest.mark.parametrize(
    ("y", "criterion"),
    [(Y, "lrt"), (with_gaps(Y, 0.1), "lrt"), (Y.where(~LATE), "lrt"), (with_gaps(Y, 0.02), "bic")],
    ids=["complete", "scattered", "blocks", "bic"],
)
def test_strong_factors_are_recovered(y, criterion):
    selection = y.sfa.select_ranks(criterion=criterion, tol=1e-5, restarts=0)
    assert selection.ranks == selection.fit.ranks == TRUTH
    assert selection.table["rank"][-1].values.tolist() == [3, 1, 2, 0]


def test_the_table_holds_each_steps_tests():
    selection = Y.sfa.select_ranks({"a": "auto", "b": "ar1", "c": "full"})
    table = selection.table
    assert table["rank"].dims == ("step", "mode")
    assert table["rank"].values.tolist() == [[k, -1, 2] for k in range(4)]
    for step in range(4):
        tests = Y.sfa.fit({"a": step, "b": "ar1", "c": "full"}).mode_tests()
        assert_allclose(table.statistic[step], tests.statistic, atol=0.01)
    assert_allclose(table.critical[0], chi2.ppf(0.95, [78, 28, 3]))
    assert (table.statistic > table.critical).sel(mode="a").values.tolist() == [1, 1, 1, 0]
    assert "'a': 3" in repr(selection)


def test_bonferroni_divides_the_level():
    table = Y.sfa.select_ranks(alpha=0.1, bonferroni=True, restarts=0).table
    assert_allclose(table.critical[0], chi2.ppf(1 - 0.1 / 4, [78, 28, 3, 15]))


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_criterion_ends_at_its_first_minimum(criterion):
    y = normal(2, day=150, gauge=strong(10, 2) + 0.04 * strong(10, 2, seed=1))
    scores = [getattr(y.sfa.fit({"gauge": k}), criterion) for k in range(7)]
    best = np.flatnonzero(np.diff(scores) > 0)[0]
    assert y.sfa.select_ranks(criterion=criterion).ranks == {"gauge": best}


@pytest.mark.parametrize(
    ("covariances", "share", "trials"),
    [
        ({"a": one_factor(8), "b": np.diag([1, 2, 3, 4, 5]), "r": 6}, 0, 30),
        ({"a": np.eye(30), "b": np.eye(6), "r": 6}, 0, 30),
        ({"a": np.eye(10), "b": np.eye(4), "r": 12}, 0.3, 10),
    ],
    ids=["ordinary", "barely testable", "gaps"],
)
def test_tests_overshoot_no_more_often_than_their_level(covariances, share, trials):
    true_rank = int(np.triu(covariances["a"], 1).any())
    overshoots = 0
    for seed in range(trials):
        y = with_gaps(normal(seed, **covariances), share, seed)
        ranks = y.sfa.select_ranks({"a": "auto", "b": "auto"}, restarts=0, tol=1e-5).ranks
        overshoots += (ranks["a"] > true_rank) + (ranks["b"] != 0)
    assert overshoots <= binom.ppf(0.95, 2 * trials, 0.05)


@pytest.mark.parametrize("size", [60, 400])
def test_a_dim_too_long_for_its_test_goes_by_bic(size):
    truth = dense.factor_matrix(size, 2, np.random.default_rng(0))
    fit = normal(gene=truth, tissue=6, donor=8).sfa.fit(restarts=0)
    assert fit.ranks == {"gene": 2, "tissue": 0, "donor": 0}
    assert "'gene' is too long for its rank test" in repr(fit)


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("tissue", [np.eye(5), one_factor(5)], ids=["none", "one"])
def test_the_effects_of_a_long_dim_leave_no_false_factors(tissue, share):
    y = with_gaps(normal(gene=600, tissue=tissue, donor=6), share)
    ranks = y.sfa.select_ranks({"gene": 0, "tissue": "auto", "donor": "auto"}, tol=1e-5).ranks
    assert ranks == {"gene": 0, "tissue": int(tissue[0, 1] > 0), "donor": 0}


def test_short_dims_give_up_the_longest_only_to_the_default_mean():
    y = normal(a=2, b=2, c=12)
    assert list(y.sfa.fit().ranks) == ["a", "b"]
    assert list(y.sfa.fit(mean=0).ranks) == ["a", "b", "c"]


def test_in_a_matrix_the_longer_dim_holds_replicates():
    y = normal(gauge=one_factor(6), level=1, day=90)
    assert y.sfa.fit().ranks == y.T.sfa.fit().ranks == {"gauge": 1}


def test_a_merged_mode_is_selected():
    y = normal(both=strong(12, 2), r=100).values.reshape(3, 4, 100)
    selection = xr.DataArray(y, dims=["a", "b", "r"]).sfa.select_ranks({("a", "b"): "auto"})
    assert selection.ranks == {("a", "b"): 2}
    assert selection.table.mode.values.tolist() == ["a_b"]


SHAPES = [(1, 2), (9, 1), (2, 2), (3, 3), (2, 50), (12, 12), (1, 1, 7), (2, 2, 2), (2, 3, 2)]
SHAPES += [(3, 3, 3), (2, 2, 40), (30, 2, 3), (6, 5, 2), (2, 2, 2, 2), (2, 1, 3, 2, 2, 3)]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_no_arguments_fit_any_shape(shape):
    y = normal(**{f"d{i}": one_factor(n) for i, n in enumerate(shape)})
    fit = y.sfa.fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik(y, fit.mean, dense.covariance(fit)), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"criterion": "cv"}, InputError, "'lrt', 'aic' or 'bic'"),
        ({"alpha": 5}, InputError, "alpha"),
        ({"bonferroni": "no"}, TypeError, "bonferroni"),
    ],
)
def test_bad_criteria(arguments, error, message):
    with pytest.raises(error, match=message):
        survey().sfa.select_ranks(**arguments)
