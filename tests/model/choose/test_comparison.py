from math import log1p

import numpy as np
import pytest
from scipy.stats import chi2, f_oneway

from tests.arrays import normal, one_factor, survey
from xsfa import likelihood_ratio_test
from xsfa.errors import InputError
from xsfa.terms import constant, effect, polynomial

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

Y = survey()


def fit(ranks, mean=0, y=Y, **options):
    return y.sfa.fit(ranks, mean=mean, tol=1e-4, **options)


def test_one_way_layout_agrees_with_the_analysis_of_variance():
    test = likelihood_ratio_test(fit({}, constant()), fit({}, effect("year")))
    f = f_oneway(*Y.transpose("year", ...).values.reshape(6, -1)).statistic
    statistic = Y.size * log1p(f * 5 / (Y.size - 6))
    assert {name: x.item() for name, x in test.items()} == pytest.approx(
        {"statistic": statistic, "df": 5, "pvalue": chi2.sf(statistic, 5)}
    )


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ({}, {"year": "ar1"}, 1),
        ({"site": 0}, {"site": 1, "sex": 0}, 6),
        ({"site": 1}, {"site": "full"}, 5),
        ({"year": "ar1"}, {"year": 6}, 19),
        ({"sex": "full"}, {"sex": 1, "site": 0}, 4),
        ({"site": 0, "sex": 0}, {("sex", "site"): 0}, 4),
        ({"site": 1, "sex": 2}, {("sex", "site"): "full"}, 43),
    ],
)
def test_nested_covariances(smaller, larger, df):
    test = likelihood_ratio_test(fit(smaller), fit(larger))
    assert test.df == df
    assert test.statistic > 0


def test_the_order_of_dims_and_labels_is_no_matter():
    smaller = fit({}, effect("site"))
    mean = effect("site") * polynomial("year", 1)
    tests = [likelihood_ratio_test(smaller, fit({}, mean, y)) for y in (Y, Y.T.sortby("site"))]
    assert tests[0].statistic == pytest.approx(tests[1].statistic.item())


@pytest.mark.parametrize(
    ("smaller", "larger", "message"),
    [
        (({"site": 1},), ({"site": 0},), "smaller, nested model first"),
        (({"sex": 0},), ({"site": 1},), "not nested: 'sex'"),
        (({"year": "ar1"},), ({"year": 1},), "not nested: 'year'"),
        (({"site": 1},), ({("site", "sex"): 1},), "not nested: 'site'"),
        (({("site", "sex"): 0},), ({"site": 5, "sex": 2},), "not nested"),
        (({}, effect("sex")), ({}, effect("site")), "no special case"),
        (({}, 3.0), ({"site": 0}, 0), "no special case"),
        (({},), ({"site": 0}, 0, Y + 1), "different arrays"),
        (({},), ({"site": 0}, 0, Y[1:]), "different arrays"),
        (({},), ({"site": 0}, 0, Y.rename(plot="p")), "different arrays"),
    ],
)
def test_models_that_are_not_nested_are_refused(smaller, larger, message):
    with pytest.raises(InputError, match=message):
        likelihood_ratio_test(fit(*smaller), fit(*larger))


def test_only_fits_are_compared():
    with pytest.raises(TypeError, match=r"results of xsfa.fit"):
        likelihood_ratio_test(fit({}), 3.0)


def test_noise_that_hides_in_the_uniquenesses_adds_no_parameters():
    y = normal(run=100, gauge=one_factor(6))
    assert y.sfa.fit({"gauge": 1}, noise=True).n_parameters == y.sfa.fit({"gauge": 1}).n_parameters


@pytest.mark.parametrize("noise", [False, True])
def test_gaps_that_independent_labels_share_do_not_fail_their_mode_test(noise):
    y = normal(run=80, site=4, gauge=one_factor(5, 2))
    y = y.where(np.broadcast_to(np.random.default_rng(0).random((80, 1, 5)) > 0.4, y.shape))
    fit = y.sfa.fit({"site": 0, "gauge": "full"}, noise=noise, tol=1e-4)
    assert fit.mode_tests().pvalue.sel(mode="site") > 0.05
