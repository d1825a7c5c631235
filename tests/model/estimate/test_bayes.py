import io
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsfa
from tests import dense
from tests.arrays import RANKS, normal, one_factor, survey, with_gaps
from xsfa.core.learning.sampler import chains
from xsfa.core.learning.sampler.mixing import mixing
from xsfa.errors import ConvergenceWarning, InputError, NoMaximumError
from xsfa.terms import constant

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")

Y = with_gaps(survey(), 0.1)
SHORT = {"method": "bayes", "chains": 2, "draws": 10, "warmup": 5}


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Y.sfa.fit(RANKS, method="bayes", chains=2, draws=400, warmup=50)


def test_the_posterior_of_one_variance_is_the_conjugate_one():
    y = normal(a=4, b=5) * 3 + 10
    prior = {"nu0": 6, "total_variance": 20 * 4.0}
    fit = y.sfa.fit({}, mean=constant(), method="bayes", draws=400, warmup=5, prior=prior)
    squares = float(((y - y.mean()) ** 2).sum())
    exact = stats.invgamma((6 + 19) / 2, scale=(4 * 4.0 + squares) / 2)
    drawn = fit.posterior["posterior"]["total_variance"].values.ravel()[::2] / 20
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.01
    assert fit.coefficients.se.item() == pytest.approx(np.sqrt(exact.mean() / 20), rel=0.06)


def test_arviz_opens_the_posterior_and_agrees_on_its_mixing(fit):
    posterior = fit.posterior["posterior"].to_dataset()
    assert posterior["missing"].dims == ("chain", "draw", "cell")
    assert (
        posterior["cell_site"].values.tolist()
        == Y.site.values[np.nonzero(Y.isnull().values)[0]].tolist()
    )
    # Before version 1, ArviZ had a container of its own.
    opened = getattr(arviz, "from_datatree", lambda tree: tree)(fit.posterior)
    assert np.isfinite(arviz.summary(opened)[["r_hat", "ess_bulk"]]).all(axis=None)
    rhat, ess = mixing(posterior["missing"].values)
    np.testing.assert_allclose(rhat, arviz.rhat(posterior)["missing"], rtol=1e-6)
    np.testing.assert_allclose(ess, arviz.ess(posterior)["missing"], rtol=0.05)
    assert fit.converged
    assert "R-hat" in repr(fit)


def test_predictions_summarise_the_draws(fit):
    drawn, predicted = fit.posterior["posterior"]["missing"], fit.predict(level=0.8)
    gaps = Y.isnull().values
    np.testing.assert_allclose(predicted.estimate.values[gaps], drawn.mean(["chain", "draw"]))
    np.testing.assert_allclose(predicted.lower.values[gaps], drawn.quantile(0.1, ["chain", "draw"]))
    xr.testing.assert_equal(predicted.estimate, fit.impute())
    xr.testing.assert_equal(fit.impute().where(~gaps), Y)
    xr.testing.assert_equal(fit.impute(Y.T), fit.impute().T)
    np.testing.assert_allclose(
        fit.imputations(900).std("draw"), predicted.sd, rtol=0.05, atol=1e-12
    )


def test_a_new_array_is_predicted_over_the_same_posterior(fit):
    own, part = fit.predict().isel(plot=[2, 0]), fit.predict(Y.isel(plot=[2, 0]))
    assert float((abs(part.estimate - own.estimate) / own.sd.where(own.sd > 0)).max()) < 0.2
    np.testing.assert_allclose(part.sd, own.sd, rtol=0.15)


def test_the_point_estimate_is_a_whole_model(fit):
    assert fit.loglik == pytest.approx(dense.loglik(Y, fit.mean, dense.covariance(fit)))
    posterior = fit.posterior["posterior"].to_dataset().mean(["chain", "draw"])
    assert fit.total_variance == pytest.approx(posterior["total_variance"].item())
    np.testing.assert_allclose(fit.coefficients.estimate, posterior["coefficients"], atol=1e-10)
    assert fit.correlation("sex")[0, 1] == pytest.approx(
        posterior["correlation_sex"].item(), abs=0.02
    )


def test_the_prior_can_be_drawn_and_is_centred_where_the_user_says():
    prior = {"total_variance": 50.0, "nu0": 40, "kappa": {"sex": 40}}
    drawn = Y.sfa.fit(RANKS, **SHORT, prior=prior).sample_prior(400)["prior"]
    assert drawn["total_variance"].mean() == pytest.approx(50, rel=0.1)
    assert drawn["correlation_sex"].std() == pytest.approx(39**-0.5, rel=0.15)


@pytest.mark.parametrize("noise", [False, True])
def test_units_do_not_matter(noise):
    plain, scaled = (y.sfa.fit(RANKS, **SHORT, noise=noise).impute() for y in (Y, 1e-9 * Y + 3e-6))
    np.testing.assert_allclose((scaled - 3e-6) * 1e9, plain, atol=1e-4)


def test_the_schedule_does_not_change_the_draws(monkeypatch):
    def drawn(**options):
        return Y.sfa.fit(RANKS, **SHORT, **options).posterior["posterior"].to_dataset()

    in_series = drawn()
    assert not in_series.equals(drawn(seed=1))
    with dask.config.set(scheduler="threads"):
        xr.testing.assert_identical(drawn(), in_series)
    monkeypatch.setattr("xsfa.core.limits.WORTH_A_PROCESS", 0)
    monkeypatch.setattr(chains, "_SEGMENT_SECONDS", 0)
    xr.testing.assert_identical(drawn(), in_series)


def test_draws_are_thinned_to_bound_memory_but_estimates_use_them_all(monkeypatch):
    options = {**SHORT, "draws": 40}
    whole = Y.sfa.fit(RANKS, **options)
    monkeypatch.setattr(chains, "STORED_BYTES", 12_000)
    thinned = Y.sfa.fit(RANKS, **options)
    assert thinned.posterior["posterior"].sizes["draw"] <= 10
    assert "stored" in repr(thinned)
    xr.testing.assert_equal(thinned.impute(), whole.impute())


def test_thin_keeps_every_other_sweep():
    every, other = (
        Y.sfa.fit(RANKS, **{**SHORT, **options}).posterior["posterior"]["missing"].values
        for options in ({}, {"thin": 2, "draws": 5})
    )
    np.testing.assert_array_equal(other, every[:, ::2])


def test_the_signal_is_recovered_nearly_as_well_as_by_the_true_model():
    matrices = one_factor(5), dense.ar1_matrix(np.arange(12), 0.9)
    signal = normal(a=matrices[0], b=matrices[1], c=15)
    y = with_gaps(signal + normal(1, a=5, b=12, c=15), 0.1)
    options = {**SHORT, "draws": 100, "warmup": 100}
    fit = y.sfa.fit({"a": 1, "b": "ar1"}, mean=0, noise=True, **options)
    truth = dense.kron([*matrices, np.eye(15)])
    best, _ = dense.moments(y, np.zeros(y.shape), truth + np.eye(y.size), truth)
    smoothed = fit.predict(signal=True)
    assert ((smoothed.estimate - signal) ** 2).mean() < 1.25 * ((best - signal) ** 2).mean()
    assert 0.9 < ((smoothed.lower < signal) & (signal < smoothed.upper)).mean() < 0.99
    assert fit.noise_variance.mean() == pytest.approx(1, rel=0.25)


def test_factors_in_the_noise_keep_shared_noise_out_of_the_signal():
    shared = np.ones((6, 6)) + 0.3 * np.eye(6)
    signal = normal(a=one_factor(6), b=dense.ar1_matrix(np.arange(12), 0.95), c=25)
    y = with_gaps(signal + normal(1, a=shared, b=12, c=25), 0.1)

    def fitted(factors):
        options = {**SHORT, "draws": 100, "warmup": 150, "prior": {"noise_factors": factors}}
        return y.sfa.fit({"a": "full", "b": "ar1"}, mean=0, noise=True, **options)

    fit = fitted(1)
    assert fit.noise_variance.mean() == pytest.approx(1.3, rel=0.2)
    assert fit.correlation("b")[0, 1] == pytest.approx(0.95, abs=0.03)
    assert fitted(0).correlation("b")[0, 1] < 0.9


def test_a_likelihood_with_no_maximum_is_no_obstacle():
    y = normal(a=one_factor(4), b=6)
    y[1] = y[0]
    with pytest.raises(NoMaximumError):
        y.sfa.fit({"a": "full", "b": 1})
    for ranks in {"a": "full", "b": 1}, "auto":
        assert y.sfa.fit(ranks, **{**SHORT, "warmup": 30}).correlation("a")[0, 1] > 0.5


def test_merged_modes_and_awkward_names_are_labelled():
    y = Y.rename(site="a/b", plot="draw", sex="cell")
    fit = y.sfa.fit({("a/b", "cell"): 2, "year": "ar1", "draw": 0}, **SHORT)
    posterior = fit.posterior["posterior"]
    assert posterior["variance_a_b_cell"].shape == (2, 10, 10)
    assert posterior["variance_draw_"].dims == ("chain", "draw", "draw_")
    np.testing.assert_allclose(
        posterior["missing"].mean(["chain", "draw"]), fit.impute().values[y.isnull()]
    )
    assert fit.imputations(3).dims == ("draw_", *y.dims)


def test_short_chains_warn_once_and_name_what_has_not_mixed():
    with pytest.warns(ConvergenceWarning, match="rho_year.*worst missing cell") as caught:
        fit = Y.sfa.fit(RANKS, **SHORT)
    assert len(caught) == 1
    assert not fit.converged


def test_progress_shows_when_asked_and_stays_out_of_logs(monkeypatch):
    for progress, shown in (None, False), (True, True):
        monkeypatch.setattr("sys.stderr", log := io.StringIO())
        Y.sfa.fit(RANKS, **SHORT, progress=progress)
        assert ("Sampling" in log.getvalue()) == shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"nu": 3}}, "no setting 'nu'"),
        ({"prior": {"nu0": 2}}, "nu0 must be a number above 2"),
        ({"prior": {"kappa": {"sex": 3}}}, "kappa for 'sex'"),
        ({"prior": {"kappa": {"colour": 9}}}, "no dim 'colour'"),
        ({"prior": {"total_variance": -1}}, "total_variance"),
        ({"prior": {"noise_factors": 1.5}}, "noise_factors must be"),
        ({"prior": {"noise_factors": -1}}, "noise_factors must be"),
        ({"draws": 0}, "draws must be"),
        ({"restarts": 3}, "option of method='ml'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Y.sfa.fit(RANKS, method="bayes", **options)


def test_chile_mixes_on_the_real_array(mortality_with_gaps):
    ranks = {"country": 9, "period": 4, "sex": "full", "age": 10}
    options = {"method": "bayes", "chains": 1, "draws": 400, "warmup": 60}
    fit = mortality_with_gaps.sfa.fit(ranks, mean=xsfa.hmd.mortality_mean(), **options)
    # The plain joint sampler gives its worst cell about 0.034 effective draws a sweep.
    assert arviz.ess(fit.posterior["posterior"].to_dataset())["missing"].min() > 0.1 * 400
    assert fit.correlation("country").sel(country="CHL", country2="AUS") > 0.35
