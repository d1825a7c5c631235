"""A Bayesian fit under whichever ArviZ is installed, and what its summary says of the mixing."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from tests import dense
from tests.arrays import RANKS, normal, survey, with_gaps
from xsfa.core.learning.sampler.mixing import mixing
from xsfa.errors import InputError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")

Y = with_gaps(survey(), 0.1)
SHORT = {"method": "bayes", "chains": 2, "draws": 3, "warmup": 3}


@pytest.fixture(scope="module")
def fit():
    y = normal(day=30, site=4).assign_coords(day=np.arange(30), site=list("abcd"))
    y[7, 1] = y[2, 3] = np.nan
    with warnings.catch_warnings(action="ignore"):
        return y.sfa.fit({"site": "full"}, method="bayes", chains=2, draws=100, warmup=20)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_summary_trace_and_loo(fit):
    opened = fit.to_arviz(log_likelihood=True)
    table = arviz.summary(opened, round_to="none")
    drawn = fit.posterior["posterior"]["missing"]
    assert (drawn.cell_day[1], drawn.cell_site[1]) == (7, "b")
    assert table.loc["missing[7, b]", "mean"] == pytest.approx(drawn[..., 1].mean().item())
    plt.switch_backend("agg")
    arviz.plot_trace(opened, var_names=["total_variance", "missing"])
    assert len(plt.gcf().axes) >= 3
    plt.close("all")
    loo = arviz.loo(opened)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert elpd == pytest.approx(stats.norm.logpdf(fit.data.to_series().dropna()).sum(), rel=0.1)
    assert not hasattr(fit.to_arviz(), "log_likelihood")


@pytest.mark.parametrize(
    ("y", "ranks", "options"),
    [
        (Y, RANKS, {}),
        (Y, RANKS, {"noise": True}),
        (survey(), RANKS, {"mean": survey() * 0.5}),
        (Y.chunk(plot=2), {("sex", "site"): 1}, {}),
    ],
    ids=["gaps", "noise", "complete", "merged"],
)
def test_each_cell_is_scored_given_the_other_observed_ones(y, ranks, options):
    fit = y.sfa.fit(ranks, **SHORT, **options)
    record, opened = fit._record, fit.to_arviz(log_likelihood=True)
    (model,) = record.sampling.draws.models(record.model, [4])
    covariance = sum(dense.kron(m.matrix() for m in c.modes) for c in model.covariance.components)
    residuals = np.ravel(model.residuals(np.asarray(record.values)))
    expected = np.full(residuals.size, np.nan)
    for cell in (seen := np.flatnonzero(~np.isnan(residuals))):
        rest = seen[seen != cell]
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, cell])
        sd = np.sqrt(covariance[cell, cell] - weights @ covariance[rest, cell])
        expected[cell] = stats.norm.logpdf(residuals[cell], weights @ residuals[rest], sd)
    expected, kept = record.layout.labelled(expected).values, y.notnull().values
    np.testing.assert_allclose(opened.log_likelihood["observed"][1, 1], expected[kept], atol=1e-9)
    np.testing.assert_array_equal(opened.observed_data["observed"], y.values[kept])


def test_the_summary_measures_everything_in_the_posterior(fit):
    posterior = fit.posterior["posterior"].to_dataset()
    assert "correlation_site" in posterior
    assert set(fit._mixing.rhat) == set(posterior)
    rhat, ess = mixing(np.dstack([draws.values for draws in posterior.values()]))
    assert f"R-hat {rhat.max():.3f}, least effective sample size (ESS) {ess.min():.0f}\n" in repr(
        fit
    )


def test_tied_draws_share_their_rank(fit):
    posterior = fit.posterior["posterior"].to_dataset().round(1)
    rhat, _ = mixing(posterior["correlation_site"].values)
    np.testing.assert_allclose(rhat, arviz.rhat(posterior)["correlation_site"], rtol=1e-6)


def test_a_fit_without_draws_is_refused():
    with pytest.raises(InputError, match="method='bayes'"):
        Y.sfa.fit({}).to_arviz()
