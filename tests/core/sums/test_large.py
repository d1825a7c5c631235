"""`condition` against dense matrices, on arrays of some thousands of cells."""

import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve

from tests.core.sums.made import dense, gaps, random_sum
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.observations import Cells

SHAPE, DRAWS = (13, 23, 2, 4), 600


@pytest.mark.parametrize("kind", ["plain", "counts"])
@pytest.mark.parametrize("name", ["shared", "kinds", "factors", "cohorts"])
def test_the_likelihood_estimates_variances_and_draws(name, kind):
    rng = np.random.default_rng(4)
    covariance, missing = random_sum(name, rng, SHAPE), gaps("ends", rng, SHAPE)
    prior, seen = dense(covariance), ~missing.ravel()
    values = np.where(missing, np.nan, rng.poisson(20, SHAPE))
    cells = Cells(values, None, np.full(SHAPE, 20.0)) if kind == "counts" else Cells(values - 20)
    given = condition(covariance, cells, np.zeros(SHAPE))
    estimate, targets, known = given.estimate(given.whole()), cells.values[~missing], 0.0
    if kind == "counts":  # at the mode, one more of Newton's steps goes nowhere
        known = 1 / (20 * np.exp(estimate[~missing]))
        targets = estimate[~missing] + targets * known - 1

    factor = cho_factor(prior[seen][:, seen] + known * np.eye(seen.sum()))
    weights, cross = cho_solve(factor, targets), prior[~seen][:, seen]
    posterior = prior[~seen][:, ~seen] - cross @ cho_solve(factor, cross.T)
    sd = np.sqrt(posterior.diagonal())
    assert given.is_exact
    assert abs((estimate[missing] - cross @ weights) / sd).max() < 1e-6
    np.testing.assert_allclose(given.variances(given.whole(), missing, 0, rng), sd**2, 1e-5)
    if kind == "plain":
        logdet = 2 * np.log(factor[0].diagonal()).sum() + seen.sum() * np.log(2 * np.pi)
        assert given.loglik(rng)[0] == pytest.approx(-(logdet + targets @ weights) / 2, 1e-9)
    draws = np.concatenate(list(given.deviations(given.whole(), DRAWS, rng)))[:, missing]
    errors = (draws.T @ draws / DRAWS - posterior) / np.outer(sd, sd)
    assert np.sqrt(np.mean(errors**2) * DRAWS) < 1.3  # which chance alone makes about one
