"""The iterative solver against dense matrices."""

import numpy as np
import pytest

from tests.core.sums.made import MODELS, SHAPE, dense, gaps, random_sum
from xsfa.core import limits
from xsfa.core.conditioning.iterative import iterative_solver
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.box import Box
from xsfa.core.covariance.structures import NAMED, Spherical

ITERATED = [name for name in MODELS if "cohorts" not in name]


@pytest.mark.parametrize("kind", ["none", "slices", "mixed", "most"])
@pytest.mark.parametrize("has_known", [False, True])
@pytest.mark.parametrize("name", ITERATED)
def test_solvers_condition_as_dense_matrices_do(name, has_known, kind, monkeypatch):
    rng = np.random.default_rng(1)
    covariance, missing = random_sum(name, rng), gaps(kind, rng)
    known = has_known * rng.gamma(2, 0.3, SHAPE)
    matrix, seen = dense(covariance) + np.diag(known.ravel()), ~missing.ravel()
    targets = covariance.draw(2, rng) if len(MODELS[name]) == 1 else rng.normal(size=(2, *SHAPE))
    weights = np.linalg.solve(matrix[seen][:, seen], targets.reshape(2, -1)[:, seen].T)
    filled, logdet = (matrix[:, seen] @ weights).T, np.linalg.slogdet(matrix[seen][:, seen])[1]

    box = Box.of(covariance)
    solvers = [iterative_solver(box, known, missing)]
    monkeypatch.setattr(limits, "FACTORED_ENTRIES", 0)
    for solver in [*solvers, iterative_solver(box, known, missing)]:
        solution = solver.solve(targets, 1e-9, 5000)
        assert solution.error <= 1e-9
        np.testing.assert_allclose(solution.filled.reshape(2, -1), filled, atol=1e-5)
        found = solution.weights.reshape(2, -1)[:, seen]
        np.testing.assert_allclose(found, weights.T, atol=1e-6 * abs(weights).max())
        estimate, variance = solver.logdet(rng)
        assert estimate == pytest.approx(logdet, abs=4 * variance**0.5 + 0.02)


@pytest.mark.parametrize("has_known", [False, True])
@pytest.mark.parametrize("name", ITERATED)
def test_the_order_in_memory_changes_nothing(name, has_known):
    rng = np.random.default_rng(5)
    box, missing = Box.of(random_sum(name, rng)), gaps("mixed", rng)
    arrays = has_known * rng.gamma(2, 0.3, SHAPE), missing, sum(box.colored(box.shocks(1, rng)))
    expected = iterative_solver(box, *arrays[:2]).solve(arrays[2], 1e-9, 5000).filled
    known, missing, targets = map(np.asfortranarray, arrays)
    found = iterative_solver(box, known, missing).solve(targets, 1e-9, 5000).filled
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_solve_that_stops_short_says_how_far_it_is():
    rng = np.random.default_rng(2)
    solver = iterative_solver(Box.of(random_sum("three", rng)), np.zeros(SHAPE), gaps("most", rng))
    assert solver.solve(rng.normal(size=(1, *SHAPE)), 1e-9, 3).error > 1e-2


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_beyond_single_precision_change_nothing(unit):
    rng = np.random.default_rng(3)
    covariance, missing = random_sum("pair", rng), gaps("mixed", rng)
    targets = rng.normal(size=(1, *SHAPE))
    scaled = covariance.mapped(lambda axis, mode: mode.scaled(unit**2) if axis == 1 else mode)
    first, second = (
        iterative_solver(Box.of(c), np.zeros(SHAPE), missing).solve(targets * u, 1e-8, 999).filled
        / u
        for c, u in ((covariance, 1), (scaled, unit))
    )
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_a_hole_in_a_map_takes_far_fewer_steps_with_the_bands():
    line = NAMED["smooth"].along(np.arange(60.0), length=20, roughness=0.3)
    box = Box.of(Sum((Separable((line, line)), Separable((Spherical(60, 1e-4), Spherical(60))))))
    rng = np.random.default_rng(4)
    missing = np.hypot(*np.indices((60, 60)) - 30) < 22
    targets, steps = sum(box.colored(box.shocks(1, rng))), []
    for sets in None, []:
        solver = iterative_solver(box, np.zeros((60, 60)), missing, sets)
        assert solver.solve(targets, 1e-3, 5000).error <= 1e-3
        steps.append(solver.products)
    assert 3 * steps[0] < steps[1]


def test_gaps_in_smooth_series_take_a_few_steps_fibre_by_fibre():
    line, rng = (
        NAMED["smooth"].along(np.arange(40.0), length=15, roughness=0.05),
        np.random.default_rng(4),
    )
    covariance = Sum(
        (Separable((Spherical(6), line)), Separable((Spherical(6, 1e-5), Spherical(40))))
    )
    missing, matrix = rng.random((6, 40)) < np.linspace(0.3, 0.85, 6)[:, None], dense(covariance)
    solver = iterative_solver(Box.of(covariance), np.zeros(missing.shape), missing)
    targets, gap = Box.of(covariance).draws(1, rng), missing.ravel()
    precision = np.linalg.inv(matrix)
    variances = np.linalg.inv(precision[gap][:, gap])
    expected = -variances @ precision[gap][:, ~gap] @ targets.ravel()[~gap]
    np.testing.assert_allclose(
        solver.solve(targets, 1e-6, 99).filled[0, missing], expected, atol=1e-4
    )
    np.testing.assert_allclose(solver.gap_variances()[missing], variances.diagonal(), rtol=0.01)
    assert solver.products <= 8
