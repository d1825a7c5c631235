import numpy as np
import pytest
from scipy import special, stats
from xarray.testing import assert_allclose

import xsfa
from tests.model.boundary.fields import Y, field, on_numpy_and_dask
from xsfa.errors import InputError
from xsfa.model.boundary.transforms import TRANSFORMS

RANKS = {"lat": "full", "lon": "full"}
PAIRS = {
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, lambda z: np.maximum(z, 0) ** 2),
    "logit": (special.logit, special.expit),
}


@on_numpy_and_dask
@pytest.mark.parametrize("name", PAIRS)
def test_the_model_of_the_transformed_values_answers_in_the_datas_units(name, held):
    forward, inverse = PAIRS[name]
    y = held(Y.copy(data=inverse(Y.values / 2)))
    fit, plain = y.sfa.fit(RANKS, transform=name), forward(y).sfa.fit(RANKS)
    predicted, normal = fit.predict(), plain.predict().compute()
    assert predicted.sd.chunks == y.chunks
    predicted, gaps = predicted.compute(), Y.isnull().values
    for key in "estimate", "lower", "upper":
        assert_allclose(predicted[key], inverse(normal[key]))
        np.testing.assert_array_equal(predicted[key].values[~gaps], y.values[~gaps])
    spaced = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None]
    draws = inverse(normal.estimate.values[gaps] + spaced * normal.sd.values[gaps])
    np.testing.assert_allclose(predicted.sd.values[gaps], draws.std(0), rtol=0.02, atol=1e-4)
    assert not predicted.sd.values[~gaps].any()
    assert_allclose(fit.imputations(2), inverse(plain.imputations(2)))
    assert_allclose(fit.simulate(2), inverse(plain.simulate(2)))
    assert_allclose(fit.impute(y[:5] / 2), inverse(plain.impute(forward(y[:5] / 2))))
    assert predicted.estimate.attrs == Y.attrs
    for answer in lambda f: f.mean, lambda f: f.residuals(), lambda f: f.covariance("lat"):
        assert_allclose(answer(fit), answer(plain))
        assert answer(fit).attrs == {"source": "made up", "transform": name}


@pytest.mark.parametrize("name", PAIRS)
def test_the_likelihood_is_that_of_the_data(name):
    forward, inverse = PAIRS[name]
    y = inverse(Y / 9 + 1)
    fit = y.sfa.fit({}, transform=name)
    z = forward(y)
    below = stats.norm(float(z.mean()), float(z.std())).cdf
    density = (below(forward(y.values + 1e-7)) - below(forward(y.values - 1e-7))) / 2e-7
    assert fit.loglik == pytest.approx(np.nansum(np.log(density)), abs=1e-2)
    assert fit.history[-1] == fit.loglik


def test_zeros_leave_the_likelihood_of_square_roots_finite():
    assert np.isfinite(Y.clip(min=0).sfa.fit({}, transform="sqrt").loglik)


@on_numpy_and_dask
@pytest.mark.parametrize(("name", "value"), [("log", 0), ("sqrt", -1), ("logit", 1)])
def test_a_value_outside_the_domain_is_named(name, value, held):
    good = special.expit(field(gaps=0))
    bad = good.copy()
    bad[30, 1, 4] = value
    text = f"is {value} at time=2003-07-01, lat=1.0, lon=4.0"
    with pytest.raises(InputError, match=text):
        held(bad).sfa.fit({}, transform=name)
    with pytest.raises(InputError, match=text):
        good.sfa.fit({}, transform=name).impute(held(bad)).compute()
    assert held(bad).sfa.fit({}, transform=name, where=bad.lon < 4).converged


def test_other_transforms_and_tests_between_two_are_refused():
    with pytest.raises(InputError, match="'log', 'sqrt', 'cbrt', 'logit', 'count' or None"):
        Y.sfa.fit({}, transform=np.log)
    y = np.exp(Y)
    with pytest.raises(InputError, match="different transforms"):
        xsfa.likelihood_ratio_test(y.sfa.fit({}), y.sfa.fit({"lat": 0}, transform="log"))


def test_cross_validation_scores_in_the_datas_units():
    models = {str(name): {"ranks": RANKS, "transform": name} for name in (None, "log")}
    scores = np.exp(Y / 2 + 5).sfa.cross_validate(models, repeats=1).squeeze()
    assert 0.5 < scores.interval_score[1] / scores.interval_score[0] < 0.9


def test_the_sd_of_a_log_normal_rises_and_stays_finite_however_wide_it_is():
    sd = np.array([0.5, 3, 40, 200])
    found = TRANSFORMS["log"].sd(sd, np.zeros(4))
    np.testing.assert_allclose(found[:2], np.sqrt(np.expm1(sd[:2] ** 2) * np.exp(sd[:2] ** 2)))
    assert np.isfinite(found).all()
    assert (np.diff(found) > 0).all()
