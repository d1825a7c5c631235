"""The contract of a covariance structure, checked against its dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime, minimize

from tests import dense
from tests.core.test_cohorts import COHORTS
from tests.core.test_kernels import KERNELS
from tests.core.test_mixture import MIXTURE
from tests.core.test_shapes import ANCHORED, SHAPES
from xsfa.core.covariance.structures import (
    KINDS,
    WIDE,
    Autoregressive,
    Diagonal,
    Factor,
    Full,
    Identity,
    Spherical,
    WideFactor,
    with_rank,
)
from xsfa.core.linalg.roots import DenseRoot
from xsfa.core.linalg.tensor import unfold

SIZE = 7
_rng = np.random.default_rng(0)
LOADINGS, VARIANCES = _rng.standard_normal((SIZE, 2)), _rng.uniform(0.5, 2, SIZE)
FACTORED = LOADINGS @ LOADINGS.T + np.diag(VARIANCES)
WHOLE = np.array([3.0, 0, 1, 7, 4, 9, 10])
UNEVEN = np.array([2.3, 0, 1, 7.1, 3.3, 4.2, 5.2])


def autoregressive(positions, rho):
    return Autoregressive.along(positions).with_parameters(np.array([rho, 2.0]))


# Each case is a structure, its dense matrix and its number of parameters.
CASES = {
    "identity": (Identity(SIZE), np.eye(SIZE), 0),
    "spherical": (Spherical(SIZE, 2.5), 2.5 * np.eye(SIZE), 1),
    "diagonal": (Diagonal(VARIANCES), np.diag(VARIANCES), 7),
    "factor": (Factor.starting_at(LOADINGS, VARIANCES), FACTORED, 20),
    "wide factor": (WideFactor.starting_at(LOADINGS, VARIANCES), FACTORED, 20),
    "full": (Full(FACTORED), FACTORED, 28),
    "ar1": (autoregressive(5 * WHOLE + 1960, 0.6), 2 * dense.ar1_matrix(WHOLE, 0.6), 2),
    "negative ar1": (autoregressive(WHOLE, -0.6), 2 * dense.ar1_matrix(WHOLE, -0.6), 2),
    "uneven ar1": (autoregressive(UNEVEN, 0.6), 2 * dense.ar1_matrix(UNEVEN, 0.6), 2),
}
every = pytest.mark.parametrize("name", CASES)
free = pytest.mark.parametrize("name", [name for name in CASES if name != "identity"])


def deviance(matrix, scatter):
    return np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.solve(matrix, scatter))


def fitted(mode, scatter, steps):
    for _ in range(steps):
        mode = mode.fit(mode.summarize_scatter(scatter))
    return mode


def sample_scatter(matrix, seed=1):
    rows = np.random.default_rng(seed).multivariate_normal(np.zeros(SIZE), matrix, 60)
    return rows.T @ rows / len(rows)


def test_every_kind_has_a_case():
    kernels = {mode.kind for mode, _ in KERNELS.values()}
    others = {mode.kind for mode in (MIXTURE, SHAPES, *COHORTS, *ANCHORED)}
    assert {mode.kind for mode, _, _ in CASES.values()} | kernels | others == set(KINDS)


@every
def test_members_describe_the_dense_matrix(name):
    mode, matrix, count = CASES[name]
    assert (mode.size, mode.n_parameters) == (SIZE, count)
    assert_allclose(mode.matrix(), matrix)
    assert_allclose(mode.variances, matrix.diagonal())
    assert_allclose(mode.scaled(3.0).matrix(), 3 * matrix)
    assert mode.couples_labels == mode.root.couples_labels == bool(np.triu(matrix, 1).any())
    if factors := mode.factors():
        assert_allclose(factors[0] @ factors[0].T + np.diag(factors[1]), matrix)


@every
def test_root_whitens_the_matrix(name):
    mode, matrix, _ = CASES[name]
    whitener = mode.root.whiten(np.eye(SIZE), 0)
    assert_allclose(whitener @ matrix @ whitener.T, np.eye(SIZE), atol=1e-12)
    assert mode.root.logdet == pytest.approx(np.linalg.slogdet(matrix)[1])


@every
@pytest.mark.parametrize("axis", [0, 1, 2, -1, -2])
@pytest.mark.parametrize("transpose", [False, True])
def test_root_acts_along_any_axis(name, axis, transpose):
    root = CASES[name][0].root
    whitener = root.whiten(np.eye(SIZE), 0)
    x = np.moveaxis(np.random.default_rng(2).standard_normal((SIZE, 3, 2)), 0, axis)
    expected = np.tensordot(whitener.T if transpose else whitener, x, (1, axis))
    whitened = root.whiten(x, axis, transpose)
    assert_allclose(whitened, np.moveaxis(expected, 0, axis), atol=1e-12)
    assert_allclose(root.color(whitened, axis, transpose), x, atol=1e-12)


@every
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([0, 3, 3, 6], [0, 4, 3, 1]),
        ([[2], [0], [2]], [[1, 2, 6, 0]]),
        ([[[1], [2]], [[5], [3]]], [[[1, 2]], [[5, 3]]]),
    ],
)
def test_root_gives_entries_of_the_precision(name, rows, columns):
    mode, matrix, _ = CASES[name]
    rows, columns = np.array(rows), np.array(columns)
    expected = np.linalg.inv(matrix)[rows, columns]
    assert_allclose(mode.root.precision(rows, columns), expected, atol=1e-12)


def test_symmetric_root_is_the_inverse_square_root():
    root = DenseRoot.symmetric(FACTORED)
    assert_allclose(root.matrix, root.matrix.T, atol=1e-12)
    assert_allclose(root.matrix @ root.matrix, np.linalg.inv(FACTORED), atol=1e-12)
    assert root.logdet == pytest.approx(np.linalg.slogdet(FACTORED)[1])


@pytest.mark.parametrize("name", ["identity", "spherical", "diagonal"])
def test_independent_labels_can_be_taken_apart(name):
    mode, matrix, _ = CASES[name]
    assert_allclose(mode.restricted(slice(2, 5)).matrix(), matrix[2:5, 2:5])
    colored = mode.root.restricted(slice(2, 5)).color(np.eye(3), 0)
    assert_allclose(colored**2, matrix[2:5, 2:5])


@free
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_summary_of_an_array_is_that_of_its_scatter(name, axis):
    mode = CASES[name][0]
    x = np.moveaxis(np.random.default_rng(3).standard_normal((SIZE, 3, 4)), 0, axis)
    scatter = unfold(x, axis) @ unfold(x, axis).T
    for form in scatter, sparse.csr_array(scatter):
        assert_allclose(mode.summarize(x, axis), mode.summarize_scatter(form), atol=1e-12)


@free
def test_fit_never_lowers_the_likelihood(name):
    mode = CASES[name][0]
    scatter = sample_scatter(dense.factor_matrix(SIZE, 3, np.random.default_rng(4)))
    deviances = [deviance(fitted(mode, scatter, steps).matrix(), scatter) for steps in range(5)]
    assert deviances[1] < deviances[0]
    assert np.diff(deviances).max() < 1e-10


@free
def test_fit_recovers_a_member_from_another(name):
    mode, matrix, _ = CASES[name]
    elsewhere = fitted(mode, sample_scatter(matrix), 3)
    steps = 200 if name == "wide factor" else 1
    assert_allclose(fitted(elsewhere, matrix, steps).matrix(), matrix, atol=1e-5)


@pytest.mark.parametrize("name", ["ar1", "negative ar1", "uneven ar1"])
def test_autoregression_gives_back_its_own_parameters_to_rounding(name):
    mode, matrix, _ = CASES[name]
    found = fitted(mode.with_parameters(np.array([0.1, 1.0])), matrix, 1)
    assert (found.rho, found.variance) == pytest.approx((mode.rho, mode.variance), rel=1e-13, abs=0)


@pytest.mark.parametrize(("name", "positions"), [("negative ar1", WHOLE), ("uneven ar1", UNEVEN)])
def test_autoregression_reaches_the_dense_maximum(name, positions):
    mode, matrix, _ = CASES[name]
    scatter = sample_scatter(matrix)
    best = minimize(
        lambda p: deviance(p[1] * dense.ar1_matrix(positions, p[0]), scatter),
        mode.parameters(),
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    found = fitted(Autoregressive.along(positions), scatter, 1)
    assert_allclose(found.parameters(), best.x, atol=1e-5)


@free
def test_extrapolation_carries_on_from_the_member(name):
    previous, matrix, _ = CASES[name]
    mode = fitted(previous, sample_scatter(matrix), 1)
    assert_allclose(mode.extrapolated(previous, 0).matrix(), mode.matrix(), atol=1e-10)
    further = mode.extrapolated(previous, 0.5).matrix()
    assert np.linalg.eigvalsh(further)[0] > 0
    assert np.vdot(further - mode.matrix(), mode.matrix() - matrix) > 0


@every
def test_parameters_and_state_round_trip(name):
    mode, matrix, _ = CASES[name]
    assert_allclose(mode.scaled(5.0).with_parameters(mode.parameters()).matrix(), matrix)
    assert_allclose(KINDS[mode.kind].from_state(mode.state()).matrix(), matrix)


@pytest.mark.parametrize(("rank", "kind"), [(3, Factor), (SIZE, Full)])
def test_a_higher_rank_starts_from_the_same_matrix(rank, kind):
    grown = with_rank(CASES["factor"][0], rank)
    assert type(grown) is kind
    assert_allclose(grown.matrix(), FACTORED)


def test_a_long_factor_mode_is_wide():
    assert type(with_rank(Diagonal(np.ones(WIDE + 1)), 2)) is WideFactor


@every
def test_subsets_follow_the_matrix(name):
    mode, matrix, _ = CASES[name]
    labels = np.array([4, 1, 6])
    assert_allclose(mode.taken(labels).matrix(), matrix[np.ix_(labels, labels)])


@pytest.mark.parametrize("name", ["spherical", "diagonal", "factor", "ar1", "negative ar1"])
def test_the_score_is_the_gradient_in_the_free_parameters(name):
    mode = CASES[name][0]
    slope = sample_scatter(FACTORED)
    expected = approx_fprime(mode.free(), lambda x: np.vdot(mode.with_free(x).matrix(), slope))
    found = mode.score(slope if mode.couples_labels else slope.diagonal())
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["diagonal", "factor", "full"])
def test_a_new_label_is_like_the_others(name):
    mode, matrix, _ = CASES[name]
    wider = mode.extended(np.arange(SIZE + 1.0)).matrix()
    assert_allclose(wider[:-1, :-1], matrix)
    assert wider[-1, -1] == pytest.approx(matrix.diagonal().mean())
    assert np.linalg.eigvalsh(wider)[0] > 0


def test_autoregression_continues_to_new_positions():
    mode, positions = autoregressive(5 * WHOLE + 1960, -0.6), np.append(WHOLE, [12, -2])
    wider = mode.extended(5 * positions + 1960)
    assert_allclose(wider.matrix(), 2 * dense.ar1_matrix(positions, -0.6))
    assert np.linalg.eigvalsh(mode.extended(5 * np.append(WHOLE, 0.4) + 1960).matrix())[0] > 0
