"""Draws of every cell without its noise."""

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests import dense
from tests.arrays import survey, with_gaps
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")

Y = with_gaps(survey(plots=3), 0.15)
COUNTS = Y.copy(data=np.random.default_rng(0).poisson(np.exp(Y.fillna(0) / 4))).where(Y.notnull())
SUM = [{"site": "common", "year": "walk"}, {"site": 0, "year": "ar1"}]
QUICK = {"max_sweeps": 6}
SAMPLER = {"method": "bayes", "chains": 1, "draws": 60, "warmup": 20}


def factor_part(fit):
    """Return the covariance of what the factors explain, in a fit with no noise."""
    matrices = []
    for dim in Y.dims:
        matrix = fit.covariance(dim).values
        loadings = fit.loadings(dim).values if fit.ranks.get(dim) in (1, 2) else None
        matrices.append((matrix if loadings is None else loadings @ loadings.T) / np.trace(matrix))
    return fit.total_variance * dense.kron(matrices)


def sum_of(fit):
    parts = fit._record.model.covariance.components
    return [dense.kron(mode.matrix() for mode in part.modes) for part in parts]


def assert_distributed(draws, mean, covariance):
    rows, sd = draws.values.reshape(len(draws), -1), np.sqrt(covariance.diagonal())
    assert abs((rows.mean(0) - mean.ravel()) / sd).max() < 4.5 / len(rows) ** 0.5
    assert abs((np.cov(rows.T) - covariance) / np.outer(sd, sd)).max() < 6 / len(rows) ** 0.5


@pytest.mark.parametrize("y", [Y, survey(plots=3)], ids=["gaps", "complete"])
def test_draws_of_what_the_factors_explain_have_the_dense_covariance(y):
    fit = y.sfa.fit({"site": 2, "year": 1, "sex": "full"}, restarts=0, **QUICK)
    expected = dense.conditional(y, fit.mean, dense.covariance(fit), factor_part(fit))
    assert_distributed(fit.imputations(4000, signal=True), *expected)


@pytest.mark.parametrize("ranks", [{"site": 1, "year": "ar1"}, SUM], ids=["pair", "sum"])
def test_draws_without_the_noise_have_the_dense_covariance(ranks):
    fit = Y.sfa.fit(ranks, noise=True, **QUICK)
    parts = sum_of(fit)
    expected = dense.conditional(Y, fit.mean, sum(parts), sum(parts[:-1]))
    assert_distributed(fit.imputations(4000, signal=True), *expected)


@pytest.mark.parametrize(
    ("y", "arguments"),
    [
        (COUNTS, {"ranks": SUM, "exposure": 20.0, **QUICK}),
        (COUNTS.fillna(0), {"ranks": SUM, "exposure": 20.0, **QUICK}),
        (Y, {"ranks": SUM, "variance": 0.3, **QUICK}),
        (Y, {"ranks": [{"site": 1, "year": ("ar1", 0)}, {"site": 0}], **QUICK}),
        (np.exp(Y / 9), {"ranks": {"site": 1}, "transform": "log", **QUICK}),
        (Y, {"ranks": {"site": 1}, **SAMPLER}),
        (Y, {"ranks": {"site": 1, "year": "ar1"}, "noise": True, **SAMPLER}),
    ],
    ids=["counts", "complete counts", "known", "shared", "log", "bayes", "bayes with noise"],
)
def test_draws_agree_with_predict_on_dask_and_after_saving(y, arguments, tmp_path):
    y.chunk(plot=2).sfa.fit(**arguments).save(tmp_path / "fit.nc")
    fit = xsfa.load(tmp_path / "fit.nc")
    lazy, predicted = fit.imputations(300, signal=True), fit.predict(signal=True).compute()
    assert lazy.dims == ("draw", *y.dims)
    assert lazy.chunks[1:] == fit.data.chunks
    draws = lazy.compute()
    # The estimate is the mean on the model's scale, where a mixture of models may be skewed.
    is_log = arguments.keys() & {"exposure", "transform"}
    centre = np.exp(np.log(draws).mean("draw")) if is_log else draws.mean("draw")
    assert abs((centre - predicted.estimate) / predicted.sd).max() < 0.3
    assert float((draws.std("draw") / predicted.sd).median()) == pytest.approx(1, abs=0.07)


def test_a_dataset_gives_a_dataset():
    fit = Y.to_dataset("sex").sfa.fit({"site": 1, "variable": "full"}, **QUICK)
    draws = fit.imputations(3, signal=True)
    assert isinstance(draws, xr.Dataset)
    assert (draws["f"].std("draw") > 0).all()


@pytest.mark.parametrize("ranks", [{"year": "ar1"}, SUM], ids=["separable", "sum"])
def test_a_fit_without_noise_or_factors_has_no_signal(ranks):
    with pytest.raises(InputError, match="has neither"):
        Y.sfa.fit(ranks, **QUICK).imputations(2, signal=True)
