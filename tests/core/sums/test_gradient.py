"""The gradient of a sum against differences of the dense log-likelihood."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, poisson

from tests.core.sums.made import MODELS, SHAPE, dense, gaps, mode, random_sum
from xsfa.core import limits
from xsfa.core.conditioning.observations import Cells
from xsfa.core.covariance.structures.factor.loadings import charge
from xsfa.core.learning.search.objective import Objective
from xsfa.core.learning.search.sample import Stack
from xsfa.core.mean.design import Design
from xsfa.core.model import Model


def objective(covariance, cells, rng):
    stack = Stack(cells.mapped(lambda x: x[None]), [list(map(np.arange, SHAPE))])
    design = Design(SHAPE, 0, (), (), np.zeros(0, int))
    return Objective(Model(design, np.zeros(0), covariance), [stack], rng)


def free_modes(covariance):
    return [m for part in covariance.components for m in part.modes if m.is_free]


def laplace(matrix, counts, exposure):
    """Laplace's approximation to the density of Poisson counts, by dense Newton steps."""
    logs = np.zeros(len(counts))
    for _ in range(40):
        expected = exposure * np.exp(logs)
        weights = np.linalg.solve(matrix + np.diag(1 / expected), logs + counts / expected - 1)
        logs = logs + np.clip(matrix @ weights - logs, -1, 1)
    logdet = np.linalg.slogdet(np.eye(len(logs)) + matrix * expected)[1]
    return poisson.logpmf(counts, expected).sum() - (weights @ logs + logdet) / 2


def drawn(covariance, known, missing, rng):
    matrix = dense(covariance) + np.diag(known.ravel())
    values = np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))
    return np.where(missing, np.nan, values.reshape(SHAPE))


@pytest.mark.parametrize("kind", ["plain", "known", "counts"])
@pytest.mark.parametrize("name", MODELS)
def test_the_objective_and_its_gradient_are_those_of_dense_matrices(name, kind):
    rng = np.random.default_rng(5)
    covariance, missing = random_sum(name, rng), gaps("most", rng)
    known, seen = (kind == "known") * rng.gamma(2, 0.3, SHAPE), ~missing.ravel()
    cells = Cells(drawn(covariance, known, missing, rng), known if kind == "known" else None)
    if kind == "counts":
        cells = Cells(
            np.where(missing, np.nan, rng.poisson(3, SHAPE)), None, rng.gamma(9, 0.3, SHAPE)
        )

    def loglik(one):
        matrix = (dense(one) + np.diag(known.ravel()))[seen][:, seen]
        if kind == "counts":
            return laplace(matrix, cells.values[~missing], cells.exposure[~missing])
        return multivariate_normal(cov=matrix).logpdf(cells.values[~missing])

    def value(step):
        steps = iter(np.split(step, np.cumsum([len(m.free()) for m in free_modes(covariance)])))
        moved = covariance.mapped(
            lambda _, m: m.with_free(m.free() + next(steps)) if m.is_free else m
        )
        return loglik(moved) + sum(m.log_prior() for m in free_modes(moved))

    exact = objective(covariance, cells, rng)
    assert exact.settle(covariance)[1] == pytest.approx(
        loglik(covariance), abs=1e-4 if kind == "counts" else 1e-7
    )
    point = exact(covariance)
    assert point.value == pytest.approx(value(0 * point.gradient), abs=1e-6)
    for step in 1e-5 * rng.normal(size=(2, len(point.gradient))):
        assert point.gradient @ step == pytest.approx((value(step) - value(-step)) / 2, rel=1e-3)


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
def test_the_gradient_from_probes_averages_to_the_exact_one(name, kind, monkeypatch):
    rng = np.random.default_rng(6)
    covariance = random_sum(name, rng)
    values = drawn(covariance, np.zeros(SHAPE), gaps(kind, rng), rng)
    exact = objective(covariance, Cells(values), rng)(covariance).gradient
    for limit in "EXACT_WORK", "EXACT_WORK_OF_A_PAIR":
        monkeypatch.setattr(limits, limit, (0, 0))
    rough = [objective(covariance, Cells(values), rng)(covariance).gradient for _ in range(12)]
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
