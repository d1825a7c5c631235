"""A solver that stops short retries, warns or raises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xsfa
from tests import dense
from tests.arrays import RANKS, survey, with_gaps
from xsfa.core import limits
from xsfa.core.inference import rotations
from xsfa.core.linalg import krylov
from xsfa.errors import ConvergenceWarning, InputError

Y = with_gaps(survey(), 0.3)


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit(RANKS, tol=1e-4, restarts=0)


@pytest.fixture
def stopping_short(monkeypatch, fit):
    monkeypatch.setattr(krylov, "_MAX_STEPS", 2)
    for effort in "STEP_EFFORT", "ONE_OFF_EFFORT", "SWEEP_EFFORT":
        monkeypatch.setattr(limits, effort, 0)


def test_conjugate_gradients_report_the_error_where_rounding_stops_them():
    found = krylov.conjugate_gradients(lambda x: x * [1, 0], np.ones((1, 2)), lambda x: x, 1e-8)
    assert found.steps < 5
    assert found.error == pytest.approx(np.sqrt(np.mean((1 - found.solutions * [1, 0]) ** 2)))


def test_the_exact_solver_takes_over(fit, stopping_short):
    expected, _ = dense.moments(Y, fit.mean, dense.covariance(fit))
    assert_allclose(fit.impute(), expected, atol=1e-8)


def test_with_no_solver_left_every_call_says_so(fit, stopping_short, monkeypatch):
    monkeypatch.setattr(limits, "RESCUE_EFFORT", 0)
    calls = [
        fit.impute,
        fit.predict,
        lambda: fit.imputations(2),
        lambda: Y.sfa.fit(RANKS),
        lambda: Y.sfa.fit(RANKS, method="bayes", chains=1, draws=5, warmup=5),
    ]
    for call in calls:
        with pytest.raises(InputError, match="did not converge"):
            call()
    with pytest.raises(ValueError, match="did not converge"):
        fit.impute(Y.chunk(plot=2)).compute()


def test_an_unfinished_log_determinant_widens_the_stated_error(monkeypatch):
    values, probes = np.geomspace(1e-6, 1, 400), np.ones((1, 400))
    monkeypatch.setattr(krylov, "_MAX_LANCZOS_STEPS", 20)
    estimate, unfinished = krylov.log_forms(lambda x: x * values, probes)[:, 0]
    assert 1 < abs(estimate - np.log(values).sum()) < 2 * unfinished


def test_an_unsettled_rotation_warns(monkeypatch):
    truth = dense.factor_matrix(9, 3, np.random.default_rng(0))
    fit = xsfa.simulate({"person": 500, "item": truth}).sfa.fit({"item": 3})
    monkeypatch.setattr(rotations, "_VARIMAX_STEPS", 2)
    with pytest.warns(ConvergenceWarning, match="varimax"):
        fit.loadings("item", "varimax")
