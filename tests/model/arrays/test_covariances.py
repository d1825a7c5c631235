"""`simulate` and `nearest_factor_model`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from xarray.testing import assert_identical

import xsfa
from tests import dense
from tests.arrays import one_factor, survey
from xsfa.errors import InputError

A, B = one_factor(3), np.array([[1, -0.5], [-0.5, 2]])


def labelled(matrix, labels):
    return xr.DataArray(matrix, coords={"site": list(labels), "site2": list(labels)})


def test_simulated_cells_have_the_kronecker_covariance():
    y = xsfa.simulate({"r": 40_000, "a": A, "b": B}, mean=5)
    assert y.dims == ("r", "a", "b")
    assert_allclose(y.mean("r"), 5, atol=0.05)
    assert_allclose(np.cov(y.values.reshape(-1, 6).T), np.kron(A, B), atol=0.1)


def test_simulation_takes_labels_from_covariances_and_mean():
    mean = xr.DataArray([[30, 10, 20]] * 2, coords={"day": [7, 8], "site": list("cab")}, name="m")
    covariance = labelled(1e-12 * A, "abc")
    y = xsfa.simulate([covariance], mean)
    xr.testing.assert_allclose(y, mean.sortby("site").T, atol=1e-4)
    assert y.name == "m"
    assert_identical(xsfa.simulate({"site": covariance.isel(site2=[2, 0, 1])}, mean), y)


def test_simulation_takes_a_fits_covariances():
    fit = survey().sfa.fit({("site", "sex"): 0, "year": "full"})
    y = xsfa.simulate([fit.covariance("year"), fit.covariance(("site", "sex"))])
    assert y.dims == ("year", "site_sex")
    assert y.unstack("site_sex").sizes == {"year": 6, "site": 5, "sex": 2}


def test_simulation_is_seeded_and_allows_a_singular_covariance():
    y = xsfa.simulate({"a": np.ones((2, 2)), "r": 5}, seed=3)
    assert_allclose(y[0], y[1], atol=1e-7)
    assert_identical(y, xsfa.simulate({"a": np.ones((2, 2)), "r": 5}, seed=3))
    assert not y.equals(xsfa.simulate({"a": np.ones((2, 2)), "r": 5}, seed=4))


@pytest.mark.parametrize(
    ("covariances", "mean", "error", "message"),
    [
        ({"a": [[1, 2], [2, 1]]}, 0, InputError, "'a' is not positive semidefinite"),
        ({"a": [[1, 0.5], [0, 1]]}, 0, InputError, "'a' must be finite and symmetric"),
        ({"a": [[1, 0], [0, np.inf]]}, 0, InputError, "'a' must be finite"),
        ({"a": [1, 2]}, 0, InputError, "'a' must be a square matrix"),
        ({"a": 0}, 0, InputError, "replicates along 'a'"),
        ([labelled(A, "abc")] * 2, 0, InputError, "'site'.*twice"),
        ([labelled(A, "abc").assign_coords(site2=list("bcd"))], 0, InputError, "same labels"),
        ({"site": A}, labelled(A, "abc")[:2, 0], InputError, "'site' has size 2"),
        ({"a": A}, np.zeros(3), TypeError, "number or a DataArray"),
        ([A, B], 0, TypeError, "each dim's name"),
    ],
)
def test_bad_simulations(covariances, mean, error, message):
    with pytest.raises(error, match=message):
        xsfa.simulate(covariances, mean)


@pytest.mark.parametrize("k", [2, 3, 6, 7])
def test_a_factor_model_is_its_own_nearest(k):
    matrix = dense.factor_matrix(7, 2, np.random.default_rng(0))
    nearest = xsfa.nearest_factor_model(labelled(matrix, "abcdefg"), k)
    xr.testing.assert_allclose(nearest.covariance, labelled(matrix, "abcdefg"), atol=1e-4)
    assert nearest.loadings.sizes == {"site": 7, "factor": k}
    loadings = nearest.loadings.values
    assert_allclose(loadings @ loadings.T + np.diag(nearest.uniquenesses), nearest.covariance)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_nearest_is_in_kullback_leibler_divergence(k):
    matrix = dense.ar1_matrix(np.arange(7), 0.7) * np.outer(*[np.arange(1, 8)] * 2)

    def divergence(model):
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, matrix))

    def of_parameters(p):
        return divergence(p[7:].reshape(7, k) @ p[7:].reshape(7, k).T + np.diag(p[:7] ** 2))

    best = minimize(of_parameters, np.random.default_rng(0).uniform(1, 2, 7 + 7 * k))
    nearest = xsfa.nearest_factor_model(matrix, k).covariance.values
    assert divergence(nearest) == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("matrix", "k", "message"),
    [(A, 4, "at most"), (A, -1, "whole number"), (np.diag([1, 0, 2]), 1, "variance")],
)
def test_bad_approximations(matrix, k, message):
    with pytest.raises(InputError, match=message):
        xsfa.nearest_factor_model(matrix, k)
