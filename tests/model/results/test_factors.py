"""What the factors explain: shares, scores of new data, and the signal."""

from functools import reduce

import numpy as np
import pytest
from xarray.testing import assert_allclose

from tests.model.boundary.fields import MAP, Y, field, on_numpy_and_dask
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit({MAP: 2}, restarts=0)


def test_the_shares_and_the_uniquenesses_make_up_the_variance(fit):
    shares, total = fit.explained_variance(MAP), np.trace(fit.covariance(MAP))
    assert_allclose(shares, (fit.loadings(MAP) ** 2).sum("lat_lon") / total)
    assert shares.sum() + fit.uniquenesses(MAP).sum() / total == pytest.approx(1)
    assert fit.explained_variance(MAP, "varimax").sum() == pytest.approx(shares.sum())
    alike = fit.explained_variance(MAP, standardized=True).values
    assert f"({alike[0]:.0%} + {alike[1]:.0%})" in repr(fit)
    assert shares.factor.values.tolist() == fit.scores(MAP).factor.values.tolist() == [0, 1]


@on_numpy_and_dask
def test_new_data_are_scored_by_their_observed_cells(fit, held):
    new = field(0.3, seed=3, steps=60)[-4:, :, ::-1].drop_sel(lat=1).transpose("lon", ...)
    scores = fit.scores(MAP, data=held(new))
    assert (scores.chunks is None) == (held(new).chunks is None)
    assert scores.time.equals(new.time)
    loadings, covariance = fit.loadings(MAP).values, fit.covariance(MAP).values
    rows = (new.reindex(lat=Y.lat, lon=Y.lon) - fit.mean[0]).transpose(*Y.dims)
    for row, found in zip(rows.values.reshape(4, -1), scores.values.T, strict=True):
        seen = ~np.isnan(row)
        expected = loadings[seen].T @ np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
        np.testing.assert_allclose(found, expected, atol=1e-6)


@on_numpy_and_dask
@pytest.mark.parametrize("ranks", [{"lat": 0, "lon": 1}, {"time": "ar1", "lat": 1, "lon": 2}])
def test_the_signal_without_a_noise_term_is_the_dense_conditional(ranks, held):
    y = Y[:30]
    fit = held(y).sfa.fit(ranks, restarts=0, tol=1e-4)
    whole = [fit.covariance(dim).values for dim in y.dims]
    common = [
        fit.loadings(dim).values @ fit.loadings(dim).values.T if ranks.get(dim) in (1, 2) else x
        for dim, x in zip(y.dims, whole, strict=True)
    ]
    scale = (fit.total_variance / y.size) ** 2
    whole, common = (reduce(np.kron, matrices) / scale for matrices in (whole, common))
    seen = y.notnull().values.ravel()
    gain = np.linalg.solve(whole[np.ix_(seen, seen)], common[seen]).T
    signal = fit.predict(signal=True).compute()
    expected = fit.mean.values.ravel() + gain @ fit.residuals().values.ravel()[seen]
    np.testing.assert_allclose(signal.estimate.values.ravel(), expected, atol=1e-6)
    variances = (common - gain @ common[seen]).diagonal()
    np.testing.assert_allclose(signal.sd.values.ravel() ** 2, variances, atol=1e-6)


def test_a_fit_with_no_factors_and_no_noise_has_no_signal():
    with pytest.raises(InputError, match="has neither"):
        Y.sfa.fit({"lat": 0, "lon": "full"}).predict(signal=True)
