"""Standardized and oblique factors, and partial correlations."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.decomposition import FactorAnalysis

from tests import dense
from tests.arrays import normal
from xsfa.core.inference.rotations import aligned, rotated
from xsfa.errors import InputError

ROTATIONS = [None, "varimax", "oblimin", "promax", "triangular"]
PATTERN = np.kron(np.diag([1.2, 1, 0.8]), np.ones((3, 1))) + np.linspace(0, 0.25, 27).reshape(9, 3)
BETWEEN = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
Y = normal(item=PATTERN @ BETWEEN @ PATTERN.T + 0.4 * np.eye(9), person=300)
Y = Y.assign_coords(item=list("abcdefghi")).assign_attrs(units="cm")


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit({"item": 3})


def assert_same_factors(found, expected, atol):
    products = found.T @ expected
    nearest = np.abs(np.linalg.solve(found.T @ found, products)).argmax(1)
    signs = np.sign(products[range(len(nearest)), nearest])
    assert_allclose(found, expected[:, nearest] * signs, atol=atol)


def peer_varimax(loadings):
    return FactorAnalysis(rotation="varimax")._rotate(loadings.T, loadings.shape[1], 1e-14).T


def test_varimax_is_that_of_scikit_learn(fit):
    expected = peer_varimax(fit.loadings("item").values)
    assert_same_factors(fit.loadings("item", "varimax").values, expected, 1e-5)


def test_varimax_settles_on_two_clear_factors():
    simple = np.kron(np.diag([1, 0.9]), np.ones((4, 1)))
    factors = rotated(simple + 0.1, "varimax")
    assert factors.settled
    assert_allclose(factors.loadings, simple + 0.1, atol=0.02)


def test_promax_regresses_on_powers_of_the_normalized_varimax(fit):
    principal = fit.loadings("item").values
    lengths = np.linalg.norm(principal, axis=1, keepdims=True)
    start = peer_varimax(principal / lengths) * lengths
    turn = np.linalg.solve(start.T @ start, start.T @ (np.sign(start) * start**4))
    expected = start @ turn * np.sqrt(np.linalg.inv(turn.T @ turn).diagonal())
    assert_same_factors(fit.loadings("item", "promax").values, expected, 1e-5)


def test_oblimin_is_the_constrained_minimum_of_quartimin(fit):
    principal = fit.loadings("item").values

    def quartimin(turn):
        squares = (principal @ turn.reshape(3, 3)) ** 2
        return np.triu(squares.T @ squares, 1).sum()

    def variances(turn):
        return np.linalg.inv(turn.reshape(3, 3).T @ turn.reshape(3, 3)).diagonal() - 1

    unit = {"type": "eq", "fun": variances}
    best = minimize(quartimin, np.eye(3).ravel(), method="SLSQP", constraints=unit, tol=1e-12)
    expected = principal @ best.x.reshape(3, 3)
    assert_same_factors(fit.loadings("item", "oblimin").values, expected, 1e-4)


@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize("rotation", ROTATIONS)
def test_every_view_gives_the_same_model(fit, rotation, standardized):
    view = {"rotation": rotation, "standardized": standardized}
    loadings = fit.loadings("item", **view).values
    between = fit.factor_correlation("item", **view).values
    own = fit.uniquenesses("item", standardized=standardized).values
    whole = (fit.correlation if standardized else fit.covariance)("item").values
    assert_allclose(loadings @ between @ loadings.T + np.diag(own), whole, atol=1e-9)
    assert_allclose(between.diagonal(), 1)
    shares = fit.explained_variance("item", **view)
    assert shares.sum() + own.sum() / whole.trace() == pytest.approx(1)
    residuals = fit.residuals() / (fit.residuals().std("person") if standardized else 1)
    expected = between @ loadings.T @ np.linalg.solve(whole, residuals.values)
    assert_allclose(fit.scores("item", **view), expected, atol=1e-6)


def test_a_labels_units_change_neither_standardized_loadings_nor_the_summary(fit):
    other = (Y * xr.where(Y.item == "e", 1000, 1)).sfa.fit({"item": 3})
    for rotation in ROTATIONS:
        one, two = (f.loadings("item", rotation, standardized=True) for f in (fit, other))
        assert_allclose(one, two, atol=1e-5)
    assert "units" not in one.attrs
    assert repr(fit).partition("\n\n")[2] == repr(other).partition("\n\n")[2]


def test_the_summary_names_the_labels_that_load_most(fit):
    first = fit.loadings("item", standardized=True).sel(factor=0).to_series().nlargest(3)
    assert ", ".join(f"{label} ({x:.2f})" for label, x in first.items()) in repr(fit)


@pytest.mark.parametrize("rotation", ["oblimin", "promax"])
def test_an_empty_factor_stays_empty(rotation):
    factors = rotated(np.pad(PATTERN, [(0, 0), (0, 1)]), rotation)
    assert_allclose(factors.loadings[:, :3], rotated(PATTERN, rotation).loadings, atol=1e-6)
    assert_allclose(factors.loadings[:, 3], 0, atol=1e-12)


def test_aligning_undoes_any_order_and_signs():
    factors = rotated(PATTERN @ np.linalg.cholesky(BETWEEN), "oblimin")
    mixed = factors.arranged(np.array([1, 2, 0]), np.array([-1, 1, -1]))
    back = aligned(mixed, factors.loadings, reorder=True)
    assert_allclose(back.loadings, factors.loadings)
    assert_allclose(back.correlations, factors.correlations)


def test_a_partial_correlation_is_that_of_two_regressions_residuals():
    rows = Y.values - Y.values.mean(1, keepdims=True)
    left = rows[:2] - np.linalg.lstsq(rows[2:].T, rows[:2].T)[0].T @ rows[2:]
    partial = Y.sfa.fit({"item": "full"}).correlation("item", partial=True)
    assert_allclose(partial[:2, :2], np.corrcoef(left))


def test_a_common_mode_has_no_partial_correlations():
    y = normal(a=3, t=dense.ar1_matrix(np.arange(12), 0.8))
    shared, own = y.sfa.fit([{"a": "common"}, {"t": "ar1"}], tol=0.1).variance_components
    assert_allclose(np.triu(own.correlation("t", partial=True), 2), 0, atol=1e-9)
    with pytest.raises(InputError, match="no partial correlations"):
        shared.correlation("a", partial=True)
