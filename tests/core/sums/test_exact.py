"""The exact solver against dense matrices, in every arrangement that it can take."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from tests.core.sums.made import MODELS, SHAPE, dense, gaps, random_sum
from xsfa.core.conditioning.exact.nesting import Nesting, cheapest
from xsfa.core.conditioning.exact.solver import ExactSolver
from xsfa.core.covariance.box import Box


def arrangements(covariance, box, is_noisy):
    for split in None, 0:
        whole = Nesting.of(covariance, box, (), split)
        for axes in (axes for n in range(5) for axes in combinations(range(4), n)):
            nesting = replace(whole, whole=axes)
            is_split = split is None or (0 not in axes and len(whole.terms) > len(box.components))
            is_quick = len(axes) in (1, 4) or nesting.size(len(nesting.levels) - 1) < 100
            if is_split and is_quick and nesting.is_possible(is_noisy, True):
                yield nesting


@pytest.mark.parametrize("kind", ["none", "ends"])
@pytest.mark.parametrize("has_known", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_every_arrangement_conditions_as_dense_matrices_do(name, has_known, kind):
    rng = np.random.default_rng(1)
    covariance, missing = random_sum(name, rng), gaps(kind, rng)
    known, box = has_known * rng.gamma(2, 0.3, SHAPE), Box.of(covariance)
    prior, seen = dense(covariance), ~missing.ravel()
    matrix = (prior + np.diag(known.ravel()))[seen][:, seen]
    precision, targets = np.linalg.inv(matrix), rng.normal(size=(2, *SHAPE))
    weights = targets[:, ~missing] @ precision
    cross = prior[~seen][:, seen]
    variances = prior.diagonal()[~seen] - np.vecdot(cross @ precision, cross)

    nestings = list(arrangements(covariance, box, has_known))
    assert nestings
    for nesting in nestings:
        solver = ExactSolver(box, nesting, known, missing)
        solution = solver.solve(targets, 0, 0)
        np.testing.assert_allclose(
            solution.weights[:, ~missing], weights, 1e-6, 1e-9 * abs(weights).max()
        )
        np.testing.assert_allclose(solution.filled[:, missing], weights @ cross.T, 1e-6, 1e-6)
        assert solver.logdet()[0] == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-7)
        np.testing.assert_allclose(solver.local_precision[~missing], precision.diagonal(), 1e-6)
        np.testing.assert_allclose(solver.gap_variances()[missing], variances, 1e-6)


@pytest.mark.parametrize("has_known", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_every_arrangement_has_the_slopes_of_the_dense_precision(name, has_known):
    rng = np.random.default_rng(2)
    covariance, missing = random_sum(name, rng), gaps("mixed", rng)
    known, box, seen = has_known * rng.gamma(2, 0.3, SHAPE), Box.of(covariance), ~missing.ravel()
    lower = np.linalg.cholesky((dense(covariance) + np.diag(known.ravel()))[seen][:, seen])
    rows = np.zeros((len(lower), *SHAPE))
    rows[:, ~missing] = np.linalg.inv(lower)
    expected = box.slopes(rows)
    for nesting in arrangements(covariance, box, has_known):
        found = ExactSolver(box, nesting, known, missing).expected_slopes()[0]
        for number, part in enumerate(covariance.components):
            for axis, mode in enumerate(part.modes):
                if not mode.is_free:
                    continue
                a, b = found[number][axis], expected[number][axis]
                if a.ndim == 2 and number not in box.lags:
                    a, b = mode.score(a), mode.score(b)
                np.testing.assert_allclose(a, b, 1e-5, 1e-7 * abs(b).max())


@pytest.mark.parametrize("name", ["shared", "common pair", "panel", "factors", "cohorts"])
def test_the_work_is_linear_in_the_units(name):
    works = []
    for units in 100, 1000:
        shape = (units, 30, 2, 6)
        covariance = random_sum(name, np.random.default_rng(3), shape)
        works.append(
            cheapest(covariance, Box.of(covariance), np.zeros(shape), np.zeros(shape, bool))[1]
        )
    assert works[1] <= 10 * works[0]
