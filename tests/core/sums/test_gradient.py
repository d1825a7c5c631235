"""The gradient of a sum against differences of the dense log-likelihood."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from tests.core.sums.made import MODELS, SHAPE, dense, gaps, mode, random_sum
from xsfa.core.conditioning.observations import Cells
from xsfa.core.covariance.structures.factor.loadings import charge
from xsfa.core.learning.search import gradient
from xsfa.core.learning.search.gradient import Learner, newton_terms
from xsfa.core.learning.search.sample import Stack


def scores(covariance, values, variance, cells, rng):
    """The likelihood's gradient by mode, as a sample of so many cells would find it."""
    stack = Stack(Cells(values, variance).mapped(lambda x: x[None]), [list(map(np.arange, SHAPE))])
    learner = Learner(stack, 0.0, covariance, cells, rng)
    learner.solve(covariance)
    free = [m for part in covariance.components for m in part.modes if m.is_free]
    terms = newton_terms(covariance, [learner])
    return [score - m.prior_score() for (score, _), m in zip(terms, free, strict=True)]


def drawn(covariance, known, missing, rng):
    matrix = dense(covariance) + np.diag(known.ravel())
    values = np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))
    return np.where(missing, np.nan, values.reshape(SHAPE))


@pytest.mark.parametrize("name", MODELS)
def test_the_exact_gradient_is_that_of_the_dense_likelihood(name, monkeypatch):
    monkeypatch.setattr(gradient, "_LEAST_NOISE", 0)
    rng = np.random.default_rng(5)
    covariance, known, missing = random_sum(name, rng), rng.gamma(2, 0.3, SHAPE), gaps("most", rng)
    values, seen = drawn(covariance, known, missing, rng), ~missing.ravel()
    found = iter(scores(covariance, values, known, values.size, rng))

    def loglik(one, step):
        moved = covariance.mapped(lambda _, m: m.with_free(m.free() + step) if m is one else m)
        matrix = (dense(moved) + np.diag(known.ravel()))[seen][:, seen]
        return multivariate_normal(cov=matrix).logpdf(values[~missing])

    for one in (m for part in covariance.components for m in part.modes if m.is_free):
        step = 1e-5 * rng.normal(size=len(one.free()))
        expected = (loglik(one, step) - loglik(one, -step)) / 2
        assert next(found) @ step == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("one", "none"),
        ("pair", "mixed"),
        ("pair", "most"),
        ("common pair", "mixed"),
        ("shared", "slices"),
    ],
)
def test_the_gradient_from_probes_averages_to_the_exact_one(name, kind):
    rng = np.random.default_rng(6)
    covariance = random_sum(name, rng)
    values = drawn(covariance, np.zeros(SHAPE), gaps(kind, rng), rng)
    exact = np.concatenate(scores(covariance, values, None, values.size, rng))
    rough = [np.concatenate(scores(covariance, values, None, 1000, rng)) for _ in range(12)]
    error = abs(np.mean(rough, 0) - exact)
    assert (error < 5 * np.std(rough, 0) / 12**0.5 + 0.1 + 0.01 * abs(exact)).all()
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(exact)


def test_the_prior_of_a_mixture_charges_for_its_factors():
    rng = np.random.default_rng(7)
    plain = mode(("smooth", "ar1", 2), 7)
    one = plain.with_free(plain.free() + rng.normal(0.3, 0.5, len(plain.free())))

    def log_prior(step):
        moved = one.with_free(one.free() + step)
        parts = sum(part.matrix() for part in moved.parts)
        return -charge(7) * (np.linalg.slogdet(moved.matrix())[1] - np.linalg.slogdet(parts)[1]) / 2

    of_parts = np.concatenate([*(part.prior_score() for part in one.parts), np.zeros(14)])
    step = 1e-5 * rng.normal(size=len(one.free()))
    assert (one.prior_score() - of_parts) @ step == pytest.approx(
        (log_prior(step) - log_prior(-step)) / 2, rel=1e-4
    )
