"""The default forecast's fixed shapes and their partners, against matrices made another way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from tests.core.test_kernels import POSITIONS, STEPS
from xsfa.core.covariance.structures import KINDS, Scales, Shape, Shapes, Shared

FORMS = [Shape(form, 0.5) for form in ("noise", "level", "drift", "walk")]
FORMS += [Shape("decay", 2.0, (3.0,)), Shape("slope", 0.3, (4.0,))]
SHAPES = Shapes.along(POSITIONS, FORMS)
ANCHORED = Scales(np.linspace(0.5, 2, 7)), Shared.along(POSITIONS)


def expected(steps):
    """A walk and a slope are integrals from the last fitted label, here summed on a fine grid."""
    x, grid = steps - STEPS.max(), (np.arange(1400) + 0.5) / 100 - 10
    paths = np.sign(x)[:, None] * (grid * x[:, None] > 0) * (abs(grid) < abs(x)[:, None]) / 100
    plain = np.eye(len(x)) + 1 + np.outer(x, x) + 100 * paths @ paths.T
    slope = paths @ np.exp(-abs(grid - grid[:, None]) / 4) @ paths.T
    return 0.25 * plain + 4 * np.exp(-abs(x - x[:, None]) / 3) + 0.09 * slope


def test_the_shapes_add_up():
    assert_allclose(SHAPES.matrix(), expected(STEPS), rtol=1e-5)
    assert_allclose(SHAPES.variances, SHAPES.matrix().diagonal())


def test_labels_can_be_taken_and_added():
    steps, some = np.append(STEPS, [14, 2.5]), np.array([8, 1, 7])
    wider = SHAPES.extended(5 * steps + 1960)
    assert_allclose(wider.matrix(), expected(steps), rtol=1e-5)
    assert_allclose(wider.taken(some).matrix(), expected(steps[some]), rtol=1e-5)


def test_the_partners_are_a_diagonal_and_a_matrix_of_ones():
    scales, shared = ANCHORED
    assert_allclose(scales.matrix(), np.diag(np.linspace(0.5, 2, 7)))
    assert_allclose(shared.matrix(), 1)
    assert not shared.is_free


@pytest.mark.parametrize("mode", [SHAPES, ANCHORED[0]], ids=lambda mode: mode.kind)
def test_the_scores_are_gradients(mode):
    mode, slope = mode.scaled(3), np.diag(STEPS) + 0.1
    found = mode.score(slope if mode.couples_labels else slope.diagonal())
    gradient = approx_fprime(mode.free(), lambda x: np.vdot(mode.with_free(x).matrix(), slope))
    assert_allclose(found, gradient, rtol=1e-4)
    gradient = approx_fprime(mode.free(), lambda x: mode.with_free(x).log_prior())
    assert_allclose(mode.prior_score(), gradient, rtol=1e-4)


@pytest.mark.parametrize("mode", [SHAPES, *ANCHORED], ids=lambda mode: mode.kind)
def test_the_state_round_trips(mode):
    assert_allclose(KINDS[mode.kind].from_state(mode.state()).matrix(), mode.matrix())
