"""Maximum likelihood against the dense normal, scipy's optimiser and scikit-learn."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.decomposition import FactorAnalysis

from tests import dense
from tests.arrays import RANKS, normal, one_factor, survey, with_gaps
from xsfa.core import limits
from xsfa.errors import ConvergenceWarning, HeywoodWarning
from xsfa.terms import constant

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

MODELS = {
    "independent": {"ranks": {}},
    "diagonal": {"ranks": {"site": 0, "sex": 0}},
    "factors": {"ranks": {"site": 2, "year": 1}},
    "unstructured": {"ranks": {"site": "full", "year": 6, "sex": "full"}},
    "mixed": {"ranks": RANKS},
    "noise": {"ranks": RANKS, "noise": True, "tol": 1e-5},
}


@pytest.fixture(scope="module", params=[False, True], ids=["complete", "gaps"])
def y(request):
    y = survey() + 0.7 * np.random.default_rng(1).standard_normal(survey().shape)
    return with_gaps(y) if request.param else y


@pytest.fixture(scope="module", params=MODELS)
def fit(request, y):
    return y.sfa.fit(**MODELS[request.param])


def test_loglik_is_the_dense_density(fit, y):
    assert fit.loglik == pytest.approx(dense.loglik(y, fit.mean, dense.covariance(fit)), abs=1e-6)
    assert fit.loglik_error == 0


def test_history_never_falls(fit):
    assert fit.converged
    assert fit.history[-1] == fit.loglik
    assert (np.diff(fit.history) > -1e-7).all()


def test_predictions_are_the_dense_conditionals(fit, y):
    expected, sd = dense.moments(y, fit.mean, dense.covariance(fit))
    predicted = fit.predict(level=0.8)
    assert_allclose(fit.impute(), expected, atol=1e-7)
    assert_allclose(predicted.estimate, expected, atol=1e-7)
    assert_allclose(predicted.sd, sd, atol=1e-6)
    assert_allclose(predicted.lower, expected + norm.ppf(0.1) * sd, atol=1e-6)
    assert_allclose(predicted.upper, expected + norm.ppf(0.9) * sd, atol=1e-6)
    xr.testing.assert_equal(predicted.estimate.where(y.notnull()), y)
    assert not predicted.sd.where(y.notnull(), 0).any()


def test_the_signal_under_noise_is_the_dense_conditional(y):
    fit = y.sfa.fit(**MODELS["noise"])
    expected, sd = dense.moments(y, fit.mean, dense.covariance(fit), dense.signal_covariance(fit))
    predicted = fit.predict(signal=True)
    assert_allclose(predicted.estimate, expected, atol=1e-7)
    assert_allclose(predicted.sd, sd, atol=1e-6)


def test_a_new_array_gets_the_dense_conditionals(fit):
    new = with_gaps(survey(seed=5), 0.4, seed=6)
    expected, sd = dense.moments(new, fit.mean, dense.covariance(fit))
    assert_allclose(fit.impute(new), expected, atol=1e-7)
    assert_allclose(fit.predict(new).sd, sd, atol=1e-6)


def test_whitened_residuals_have_the_dense_length(fit, y):
    xr.testing.assert_allclose(fit.residuals(), y - fit.mean)
    whitened = fit.residuals(whiten=True)
    xr.testing.assert_equal(whitened.isnull(), y.isnull())
    completed = (fit.impute() - fit.mean).values.ravel()
    length = completed @ np.linalg.solve(dense.covariance(fit), completed)
    if y.notnull().all():
        assert float((whitened**2).sum()) == pytest.approx(length)
    else:
        assert 0.9 * length < (whitened**2).sum() < length + 1e-8


def test_draws_have_the_dense_moments(y):
    for name in "mixed", "noise":
        fit = y.sfa.fit(**MODELS[name])
        covariance = dense.covariance(fit)
        sd = np.sqrt(covariance.diagonal())
        for draws, (mean, spread) in [
            (fit.simulate(3000), (fit.mean.values, covariance)),
            (fit.imputations(3000), dense.conditional(y, fit.mean, covariance)),
        ]:
            errors = (draws.values - mean).reshape(3000, -1) / sd
            assert_allclose(errors.T @ errors / 3000, spread / np.outer(sd, sd), atol=0.12)


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("noise", [False, True])
def test_no_optimiser_finds_a_higher_dense_likelihood(share, noise):
    positions = np.array([0, 1, 3, 4, 6])
    y = normal(3, t=dense.ar1_matrix(positions, 0.9), g=[[2, 1.6], [1.6, 2]], r=7)
    y = with_gaps(y + 0.6 * noise * normal(4, t=5, g=2, r=7) + 2, share).assign_coords(t=positions)

    def negative(p):
        lower = np.array([[p[1], 0], [p[2], p[3]]])
        slab = np.kron(dense.ar1_matrix(positions, np.tanh(p[4])), lower @ lower.T)
        if noise:
            slab += np.diag(np.kron(p[5:10] ** 2, [1, p[10] ** 2]))
        residuals = (y.values - p[0]).reshape(10, 7).T
        seen = ~np.isnan(residuals)
        slabs = np.where(seen[:, :, None] & seen[:, None], slab, np.eye(10))
        filled = np.nan_to_num(residuals)[..., None]
        squares = np.vdot(filled, np.linalg.solve(slabs, filled))
        return (squares + np.linalg.slogdet(slabs)[1].sum() + seen.sum() * np.log(2 * np.pi)) / 2

    best = minimize(negative, [2, 1, 0.5, 1, 1, *[0.7] * 6 * noise])
    fit = y.sfa.fit({"t": "ar1", "g": "full"}, mean=constant(), noise=noise)
    assert fit.loglik == pytest.approx(-best.fun, abs=0.02 if noise else 1e-5)
    assert fit.n_parameters == len(best.x)


@pytest.mark.parametrize(("samples", "features", "rank"), [(200, 9, 3), (40, 30, 4), (30, 320, 2)])
def test_factor_analysis_matches_or_beats_scikit_learn(samples, features, rank):
    truth = dense.factor_matrix(features, rank, np.random.default_rng(0))
    y = normal(sample=samples, feature=truth)
    theirs = FactorAnalysis(rank, tol=1e-6, svd_method="lapack").fit(y.values)
    fit = y.sfa.fit({"feature": rank})
    assert fit.loglik >= theirs.score(y.values) * samples - 1e-6
    assert_allclose(fit.covariance("feature"), theirs.get_covariance(), atol=0.02)


@pytest.mark.parametrize(("share", "algorithm"), [(0, "likelihood,"), (0.1, "stochastic EM")])
def test_a_large_array_gives_back_its_parameters(share, algorithm):
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 60))
    truth = {
        "a": dense.factor_matrix(25, 2, np.random.default_rng(1)),
        "t": dense.ar1_matrix(times, 0.6),
        "b": dense.factor_matrix(6, 6, np.random.default_rng(2)),
        "c": np.diag([1.0, 2, 3, 4]),
    }
    y = with_gaps(normal(**truth).assign_coords(t=times), share)
    fit = y.sfa.fit({"a": 2, "t": "ar1", "b": "full", "c": 0}, mean=0)
    assert algorithm in repr(fit)
    for dim, matrix in truth.items():
        error = fit.covariance(dim, normalize=True).values - matrix / np.trace(matrix)
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(matrix / np.trace(matrix))
    total = np.prod([np.trace(matrix) for matrix in truth.values()])
    assert fit.total_variance == pytest.approx(total, rel=0.07)


def test_the_noise_variance_is_recovered():
    signal = normal(t=dense.ar1_matrix(np.arange(30), 0.95), g=one_factor(6, 2), r=25)
    variance = xr.DataArray(np.linspace(0.5, 2, 6), dims="g")
    y = signal + variance**0.5 * normal(1, t=30, g=6, r=25)
    fit = y.sfa.fit({"t": "ar1", "g": 1}, mean=0, noise=True)
    assert_allclose(fit.noise_variance.mean(["t", "r"]), variance, rtol=0.2)
    assert fit.correlation("t")[0, 1] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("noise", [False, True])
def test_stochastic_em_ends_near_exact_em(monkeypatch, noise):
    y = with_gaps(survey(plots=12) + 0.7 * normal(1, site=5, year=6, sex=2, plot=12), 0.25)
    exact = y.sfa.fit(RANKS, noise=noise)
    monkeypatch.setattr(limits, "STEP_EFFORT", 0)
    simulated = y.sfa.fit(RANKS, noise=noise)
    assert "exact EM" in repr(exact)
    assert "stochastic EM" in repr(simulated)
    assert exact.loglik - 1.5 < simulated.loglik < exact.loglik + 0.05
    density = dense.loglik(y, simulated.mean, dense.covariance(simulated))
    assert simulated.loglik == pytest.approx(density)


def test_an_estimated_loglik_is_within_its_stated_error(monkeypatch):
    y = with_gaps(survey(plots=12), 0.3)
    for effort in "STEP_EFFORT", "ONE_OFF_EFFORT":
        monkeypatch.setattr(limits, effort, 0)
    fit = y.sfa.fit(RANKS)
    covariance = dense.covariance(fit)
    assert 0 < fit.loglik_error < 1
    assert "±" in repr(fit)
    assert abs(fit.loglik - dense.loglik(y, fit.mean, covariance)) < 4 * fit.loglik_error
    expected, sd = dense.moments(y, fit.mean, covariance)
    assert_allclose(fit.impute(), expected, atol=1e-6)
    assert_allclose(fit.predict().sd, sd, rtol=0.1, atol=1e-6)


def test_a_wide_mode_reaches_the_same_maximum(monkeypatch, y):
    ranks = {"site": 1, "sex": "full"}
    expected = y.sfa.fit(ranks)
    monkeypatch.setattr("xsfa.core.covariance.structures.WIDE", 2)
    fit = y.sfa.fit(ranks)
    assert fit._record.model.modes[0].kind == "wide_factor"
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-4)
    assert (np.diff(fit.history) > -1e-7).all()
    assert_allclose(fit.predict().sd, expected.predict().sd, atol=1e-3)
    assert_allclose(fit.coefficients.se, expected.coefficients.se, atol=1e-3)


def test_information_criteria_count_observed_cells(y):
    fit = y.sfa.fit(RANKS)
    count = (1 + 4 + 5 + 1) + (10 + 2 + 3 - 2)
    assert fit.n_parameters == count
    assert fit.aic == pytest.approx(2 * count - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(int(y.count())) * count - 2 * fit.loglik)


def test_a_merged_mode_is_the_stacked_dim(y):
    merged = y.sfa.fit({("sex", "site"): 2, "year": "ar1"}, mean=constant())
    flat = y.stack(both=["sex", "site"]).drop_vars(["both", "sex", "site"])
    stacked = flat.sfa.fit({"both": 2, "year": "ar1"}, mean=constant())
    assert merged.loglik == pytest.approx(
        dense.loglik(flat, stacked.mean, dense.covariance(stacked))
    )
    covariance = merged.covariance(("sex", "site"))
    assert covariance.dims == ("sex_site", "sex_site2")
    assert covariance.site.values.tolist() == list("dabec") * 2
    assert covariance.sex2.values.tolist() == list("fffffmmmmm")
    assert_allclose(covariance, stacked.covariance("both"), atol=1e-3)
    assert_allclose(merged.impute().stack(both=["sex", "site"]), stacked.impute(), atol=1e-3)
    assert merged.impute().dims == y.dims
    assert merged.scores(("sex", "site")).dims == ("factor", "year", "plot")


def test_a_uniqueness_at_its_floor_gives_one_warning():
    # No one factor with positive uniquenesses has these correlations.
    y = normal(day=400, gauge=[[1, 0.8, 0.8], [0.8, 1, 0.4], [0.8, 0.4, 1]])
    with pytest.warns(HeywoodWarning, match="for 'hub' in dim 'gauge'") as caught:
        fit = y.assign_coords(gauge=["hub", "left", "right"]).sfa.fit({"gauge": 1})
    assert [warning.filename for warning in caught] == [__file__]
    assert fit.converged


def test_an_unfinished_ascent_gives_one_warning():
    with pytest.warns(
        ConvergenceWarning, match=r"2 iterations.*'(site|sex)'.*max_sweeps"
    ) as caught:
        fit = survey().sfa.fit({"site": "full", "sex": "full"}, max_sweeps=2)
    assert len(caught) == 1
    assert not fit.converged
