"""Fits of sums, known variances and counts, against dense matrices built from what they report."""

from functools import reduce

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import multivariate_normal, poisson

import xsfa
from xsfa.errors import InputError
from xsfa.structures import Seasonal, Smooth, Trend

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")

RNG = np.random.default_rng(0)
COORDS = {"site": list("abcd"), "t": [0, 1, 2, 4, 5, 6, 7, 9, 10], "age": [0.0, 1, 5]}
Y = xr.DataArray(RNG.normal(size=(4, 9, 3)).cumsum(1) + RNG.normal(size=(9, 3)), COORDS, name="y")
Y = Y.where(RNG.random(Y.shape) > 0.15).where(Y.t != 5)
SEEN = Y.notnull().values.ravel()
KNOWN = xr.DataArray(RNG.gamma(2, 0.1, (4, 3)), {"site": COORDS["site"], "age": COORDS["age"]})
TWO = [{"site": "common", "t": "trend", "age": "smooth"}, {"site": 0, "t": "ar1", "age": 1}]
MODELS = {
    "two and noise": {"ranks": TWO, "noise": True},
    "known": {"ranks": [{"site": "full", "t": "walk"}, {"t": Seasonal(3)}], "variance": KNOWN},
    "one": {"ranks": {"t": (Smooth(uneven=True), Trend(drift=False), 1), "site": 1}},
}


def dense(component):
    matrices = [component.covariance(dim, normalize=True).values for dim in Y.dims]
    return component.total_variance * reduce(np.kron, matrices)


def learned(fit):
    noise = 0 if fit.noise_variance is None else np.diag(fit.noise_variance.values.ravel())
    return sum(map(dense, fit.variance_components)) + noise


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    fit = Y.sfa.fit(**MODELS[request.param], max_sweeps=25)
    known = MODELS[request.param].get("variance", 0) + xr.zeros_like(Y)
    return fit, learned(fit) + np.diag(known.transpose(*Y.dims).values.ravel())


def test_the_likelihood_and_predictions_are_the_dense_ones(case):
    fit, matrix = case
    residuals, inner = (Y - fit.mean).values.ravel()[SEEN], matrix[SEEN][:, SEEN]
    assert fit.loglik == pytest.approx(multivariate_normal(cov=inner).logpdf(residuals), rel=1e-9)
    assert fit.history[-1] == pytest.approx(fit.loglik)
    slopes = np.linalg.solve(inner, matrix[SEEN]).T
    predicted = fit.predict()
    assert_allclose((predicted.estimate - fit.mean).values.ravel(), slopes @ residuals, atol=1e-8)
    variances = (matrix - slopes @ matrix[SEEN]).diagonal()
    assert_allclose(predicted.sd.values.ravel() ** 2, variances, atol=1e-8)
    draws = fit.imputations(1500).values.reshape(1500, -1)
    expected = (matrix - slopes @ matrix[SEEN])[~SEEN][:, ~SEEN]
    assert_allclose(np.cov(draws[:, ~SEEN].T), expected, atol=0.15 * variances.max())


def test_the_shares_are_each_components_conditional_mean(case):
    fit, matrix = case
    weights = np.linalg.solve(matrix[SEEN][:, SEEN], (Y - fit.mean).values.ravel()[SEEN])
    expected = [dense(component)[:, SEEN] @ weights for component in fit.variance_components]
    shares = fit.decompose()
    assert shares.dims == ("component", *Y.dims)
    assert_allclose(shares.values.reshape(len(expected), -1), expected, atol=1e-8)


def test_the_mean_is_by_generalised_least_squares(case):
    fit, matrix = case
    columns = np.kron(np.eye(4), np.ones((27, 1)))[SEEN]
    weights = np.linalg.solve(matrix[SEEN][:, SEEN], (Y - fit.mean).values.ravel()[SEEN])
    assert_allclose(columns.T @ weights, 0, atol=1e-6)
    covariance = np.linalg.inv(columns.T @ np.linalg.solve(matrix[SEEN][:, SEEN], columns))
    first_less_last = covariance[0, 0] + covariance[3, 3] - 2 * covariance[0, 3]
    assert_allclose(fit.coefficients.se[:2] ** 2, [covariance[3, 3], first_less_last], rtol=1e-4)


def test_the_signal_leaves_out_the_noise(case):
    fit, matrix = case
    signal = sum(map(dense, fit.variance_components))
    if len(fit.variance_components) == 1:
        own = fit._record.model.modes[1].own_variances / fit._record.model.modes[1].variances
        own = (fit.uniquenesses("site") / fit.covariance("site").values.diagonal()).values[
            :, None
        ] * own
        signal = signal - np.diag(signal.diagonal() * np.repeat(own.ravel(), 3))
    slopes = np.linalg.solve(matrix[SEEN][:, SEEN], signal[SEEN]).T
    predicted = fit.predict(signal=True)
    found = (predicted.estimate - fit.mean).values.ravel()
    assert_allclose(found, slopes @ (Y - fit.mean).values.ravel()[SEEN], atol=1e-8)
    assert_allclose(
        predicted.sd.values.ravel() ** 2, (signal - slopes @ signal[SEEN]).diagonal(), atol=1e-8
    )


def test_a_saved_fit_answers_alike(case, tmp_path):
    fit, _ = case
    fit.save(tmp_path / "fit.zarr")
    loaded = xsfa.load(tmp_path / "fit.zarr")
    assert (repr(loaded), loaded.ranks) == (repr(fit), fit.ranks)
    xr.testing.assert_identical(loaded.predict(), fit.predict())


def test_new_data_are_filled_as_the_fitted_ones_are(case):
    fit, _ = case
    backwards = Y.isel(t=slice(None, None, -1)).transpose("age", ...)
    xr.testing.assert_allclose(fit.impute(backwards).sortby("t").transpose(*Y.dims), fit.impute())


def test_variances_are_recovered_from_a_simulated_sum():
    rng = np.random.default_rng(1)
    walk, levels = rng.normal(0, 0.5, (60, 1, 8)).cumsum(0), rng.normal(0, 2, (30, 8))
    known = xr.DataArray(rng.uniform(0, 1, (60, 30, 8)))
    y = walk + levels + np.sqrt(known + 0.25) * rng.standard_normal(known.shape)
    ranks = [{"dim_0": "walk", "dim_1": "common"}, {"dim_0": "common"}]
    fit = y.sfa.fit(ranks, mean=0, noise=True, variance=known)
    steps, own = (c.covariance("dim_0").values for c in fit.variance_components)
    assert fit.converged
    assert steps[1, 1] - steps[0, 0] == pytest.approx(0.25, rel=0.2)
    assert own[0, 0] == pytest.approx((levels**2).mean(), rel=0.1)
    assert float(fit.noise_variance.mean()) == pytest.approx(0.25, rel=0.1)
    predicted = fit.predict(signal=True)
    covered = (predicted.lower < walk + levels) & (walk + levels < predicted.upper)
    assert 0.92 < covered.mean() < 0.975


EXPOSURE = xr.DataArray(RNG.uniform(5, 60, Y.shape), COORDS).where((Y.site != "a") | (Y.t != 0), 0)
COUNTS = Y.copy(data=RNG.poisson(EXPOSURE * np.exp(Y.fillna(0) / 3 - 3)) * 1.01).where(Y.notnull())


@pytest.fixture(scope="module")
def counted():
    return COUNTS.assign_attrs(units="deaths").sfa.fit(
        TWO, exposure=EXPOSURE, noise=True, max_sweeps=25
    )


def test_counts_follow_laplaces_approximation(counted):
    seen = SEEN & (EXPOSURE.values.ravel() > 0)
    counts, exposure, mean = (x.values.ravel()[seen] for x in (COUNTS, EXPOSURE, counted.mean))
    matrix = learned(counted)
    half = np.linalg.cholesky(matrix[seen][:, seen])

    def loss(white):
        logs = mean + half @ white
        expected = exposure * np.exp(logs)
        return white @ white / 2 + (expected - counts * logs).sum(), white + half.T @ (
            expected - counts
        )

    white = minimize(loss, np.zeros(len(half)), jac=True, tol=1e-12).x
    expected = exposure * np.exp(mean + half @ white)
    predicted = counted.predict()
    assert (counts == 0).any()
    assert "units" not in predicted.estimate.attrs
    assert (predicted.lower > 0).all()
    assert_allclose(predicted.estimate.values.ravel()[seen] * exposure, expected, rtol=1e-5)

    slopes = np.linalg.solve(matrix[seen][:, seen] + np.diag(1 / expected), matrix[seen]).T
    reach = np.log(predicted.upper / predicted.estimate).values.ravel() / 1.959964
    assert_allclose(reach**2, (matrix - slopes @ matrix[seen]).diagonal(), rtol=1e-4)

    density = (counts * np.log(expected) - expected - gammaln(counts + 1)).sum() - white @ white / 2
    logdet = np.linalg.slogdet(np.eye(len(half)) + half.T * expected @ half)[1]
    assert counted.loglik == pytest.approx(density - logdet / 2, rel=1e-6)


def test_counts_are_filled_as_rate_times_exposure(counted, tmp_path):
    filled = counted.impute()
    xr.testing.assert_allclose(filled, COUNTS.fillna(counted.predict().estimate * EXPOSURE))
    assert filled.units == "deaths"
    draws = counted.imputations(400).where(COUNTS.isnull())
    assert not (draws % 1).fillna(0).any()
    assert float(draws.mean()) == pytest.approx(
        float(filled.where(COUNTS.isnull()).mean()), rel=0.3
    )
    counted.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(xsfa.load(tmp_path / "fit.nc").impute(), filled)


def test_overdispersion_is_learned_and_held_out_counts_are_covered():
    rng = np.random.default_rng(2)
    logs = rng.normal(0, 0.1, (40, 1)).cumsum(0) + rng.normal(0, 0.3, (40, 25))
    counts = xr.DataArray(poisson.rvs(40 * np.exp(logs), random_state=rng), dims=("t", "site"))
    model = {"ranks": {"t": "walk", "site": "common"}, "mean": 0, "exposure": 40, "noise": True}
    assert float(counts.sfa.fit(**model).noise_variance.mean()) == pytest.approx(0.09, rel=0.2)
    scores = xsfa.cross_validate(counts, {"counts": model}, repeats=1)
    assert 0.9 < scores.coverage.item() < 0.99


def at(array, value):
    return array.where((Y.site != "b") | (Y.t != 2) | (Y.age != 1), value)


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (at(COUNTS, -1), {"exposure": EXPOSURE}, "count is negative at site=b, t=2, age=1"),
        (at(COUNTS, 2), {"exposure": at(EXPOSURE, 0)}, "no exposure at site=b, t=2"),
        (
            at(COUNTS, 2).chunk(t=3),
            {"exposure": at(EXPOSURE, np.nan)},
            "no exposure at site=b, t=2",
        ),
        (COUNTS, {"exposure": at(EXPOSURE, -1)}, "exposure is negative or infinite at site=b"),
        (COUNTS, {"exposure": EXPOSURE[1:]}, "'a' of dim 'site' are not in exposure="),
        (COUNTS, {"exposure": 1, "transform": "sqrt"}, "Leave transform= out"),
        (COUNTS, {"exposure": 1, "calibrate": True}, "does not work with exposure="),
        (Y, {"variance": at(KNOWN, -1)}, "variance is negative or infinite at site=b, t=2"),
        (at(Y, 1), {"variance": at(KNOWN, np.nan)}, "variance is NaN at site=b, t=2"),
        (at(Y, 99), {"bounds": (None, 50)}, "99 at site=b, t=2, age=1.0, which is outside"),
        (Y, {"method": "bayes"}, "cannot sample a model with a list of components"),
        (Y, {"ranks": {"site": "common"}}, "Add noise=True"),
        (Y, {"ranks": {"site": "smooth"}}, "needs numbers or times along 'site'"),
        (Y, {"ranks": {"t": Seasonal("7D")}}, "needs times as labels"),
        (Y, {"ranks": {"t": (1, 2)}}, "one number of factors"),
        (Y, {"ranks": [{("site", "age"): 1}, {"age": 0}]}, "'age' appears twice"),
    ],
)
def test_bad_input_is_named(data, arguments, message):
    with pytest.raises(InputError, match=message):
        data.sfa.fit(**{"ranks": TWO, **arguments})


def test_one_covariance_of_several_is_an_error_that_points_to_them(counted):
    with pytest.raises(InputError, match=r"variance_components\[0\]"):
        counted.correlation("site")
    with pytest.raises(InputError, match="cross_validate"):
        counted.mode_tests()


def test_an_autoregression_bridges_an_empty_step_under_the_default_mean():
    y = xr.DataArray(np.random.default_rng(3).normal(size=(60, 6)).cumsum(0), dims=("t", "site"))
    filled = y.where(y.t != 30).sfa.fit({"t": "ar1", "site": 0}).impute()
    assert_allclose(filled[30], (y[29] + y[31]) / 2, atol=0.05)
