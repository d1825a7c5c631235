"""Joint-distribution tests (Geweke, 2004) of every structure and every move.

Parameters drawn from the prior, with data drawn from them, are an exact posterior draw. A correct
move keeps that joint distribution, so any statistic has the same mean before and after it.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import dense
from xsfa.core.covariance import Separable, Sum, structures
from xsfa.core.covariance.structures import Prior
from xsfa.core.covariance.structures.factor import moves, narrow
from xsfa.core.learning.sampler import gibbs
from xsfa.core.learning.sampler import late_labels as holes
from xsfa.core.learning.sampler.gibbs import Gibbs, State, trade_scales
from xsfa.model.layout import Layout
from xsfa.model.spec.mean import parse_mean
from xsfa.terms import constant, effect, polynomial

LIMIT = 4.0  # standard errors, for the largest of a few dozen statistics
PRIOR = Prior(variance=1.7, nu0=5)


def with_factors(size, rank):
    return structures.Factor.starting_at(np.zeros((size, rank)), np.ones(size))


STRUCTURES = {
    "spherical": (structures.Spherical(3), PRIOR),
    "diagonal": (structures.Diagonal(np.ones(3)), PRIOR),
    "full": (structures.Full(np.eye(3)), PRIOR),
    "full with its own kappa": (structures.Full(np.eye(3)), Prior(0.6, kappa=9)),
    "one factor": (with_factors(3, 1), PRIOR),
    "three factors": (with_factors(4, 3), PRIOR),
    "adaptive factors": (with_factors(4, 2), Prior(1.7, 5, adaptive=True)),
    "wide factors": (structures.WideFactor.starting_at(np.zeros((4, 2)), np.ones(4)), PRIOR),
    "even ar1": (structures.Autoregressive.along(np.array([2.0, 0, 1, 4])), PRIOR),
    "uneven ar1": (structures.Autoregressive.along(np.array([0, 0.7, 2.0])), PRIOR),
}


def largest_shift(pairs):
    changes = np.array([after - before for before, after in pairs])
    changes = changes[:, changes.std(0) > 1e-9]
    return np.abs(changes.mean(0) / changes.std(0) * np.sqrt(len(changes))).max()


def matrix_statistics(matrix):
    sd = np.sqrt(matrix.diagonal())
    correlation = (matrix / sd / sd[:, None])[0, 1:]
    unexplained = 1 / np.linalg.inv(matrix).diagonal()
    return np.hstack([np.log(sd), np.log(unexplained), correlation, correlation**2])


def structure_shift(name, fibres, repeats=400):
    like, prior = STRUCTURES[name]
    rng = np.random.default_rng(0)

    def statistics(mode, rows):
        fit = np.log(np.vdot(rows, np.linalg.solve(mode.matrix(), rows)))
        return np.hstack(
            [matrix_statistics(mode.matrix()), fit, np.log(getattr(mode, "spread", 1))]
        )

    def pair():
        mode = like.draw_prior(prior, rng)
        rows = np.linalg.cholesky(mode.matrix()) @ rng.standard_normal((mode.size, fibres))
        return statistics(mode, rows), statistics(mode.draw(rows.copy(), prior, rng), rows)

    return largest_shift(pair() for _ in range(repeats))


@pytest.mark.parametrize("fibres", [2, 16], ids=["few fibres", "compressed fibres"])
@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_keeps_its_posterior(name, fibres):
    assert structure_shift(name, fibres) < LIMIT


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_prior_is_centred_on_its_variance(name):
    like, prior = STRUCTURES[name]
    prior = Prior(prior.variance, nu0=12, kappa=like.size + 12)
    rng = np.random.default_rng(1)
    variances = [like.draw_prior(prior, rng).variances.mean() for _ in range(1000)]
    assert abs(stats.ttest_1samp(variances, prior.variance).statistic) < LIMIT


def test_priors_are_the_papers():
    rng = np.random.default_rng(2)
    drawn = [with_factors(3, 2).draw_prior(Prior(6.0), rng) for _ in range(600)]
    # The paper's d0 squared is the mean variance over 3 (k + 1).
    precision = stats.gamma(3 / 2, scale=1 / (3 * (6 / 9) / 2))
    assert stats.kstest([1 / mode.uniquenesses[0] for mode in drawn], precision.cdf).pvalue > 0.01
    scaled = [mode.loadings[1, 1] / np.sqrt(mode.uniquenesses[1]) for mode in drawn]
    assert stats.kstest(scaled, "norm").pvalue > 0.01
    full = [structures.Full(np.eye(3)).draw_prior(Prior(2.0), rng).matrix() for _ in range(600)]
    peer = stats.invwishart(5, 2 * np.eye(3)).rvs(600, random_state=3)
    assert stats.ks_2samp(np.linalg.det(full), np.linalg.det(peer)).pvalue > 0.01


def scale_shift():
    names, rng = ["three factors", "full", "diagonal", "even ar1"], np.random.default_rng(0)
    likes, priors = zip(*map(STRUCTURES.get, names), strict=True)

    def pair():
        modes = [like.draw_prior(prior, rng) for like, prior in zip(likes, priors, strict=True)]
        both = modes, trade_scales(modes, priors, rng)
        logs = [np.log([mode.variances.mean() for mode in modes]) for modes in both]
        assert logs[0].sum() == pytest.approx(logs[1].sum())
        return [np.append(x, x**2) for x in logs]

    return largest_shift(pair() for _ in range(600))


def test_trading_scales_keeps_the_prior_and_the_covariance():
    assert scale_shift() < LIMIT


SHAPE = (3, 5, 2)
LATE = np.zeros(SHAPE, bool)
LATE[1, :3] = True
SCATTERED = np.arange(30).reshape(SHAPE) % 7 == 0
MODELS = {
    "complete": ("one factor", np.zeros(SHAPE, bool), effect("a") + effect("b"), None),
    "scattered gaps": ("full", SCATTERED, effect("a") + polynomial("b", 1), None),
    "a hole in a factor mode": ("one factor", LATE, constant(), None),
    "a hole with its own effects": ("one factor", LATE | SCATTERED, effect("a"), None),
    "a hole with shared effects": ("full", LATE, effect("a") + effect("b"), None),
    "a hole in a diagonal mode": ("diagonal", LATE, effect("a") * effect("c"), None),
    "noise": ("full", SCATTERED, constant(), "diagonal"),
    "noise and a hole": ("one factor", LATE, effect("a"), "diagonal"),
    "noise with a factor": ("full", LATE | SCATTERED, constant(), "one factor"),
}


def sweep_shift(name, repeats=250):
    first, mask, mean, noise = MODELS[name]
    rng = np.random.default_rng(0)
    design = parse_mean(mean, Layout(xr.DataArray(mask, dims=list("abc"))), []).design
    ordered = structures.Autoregressive.along(np.arange(5.0))
    terms = [[STRUCTURES[first][0], ordered, structures.Identity(2)]]
    if noise:
        terms.append([STRUCTURES[noise][0], structures.Diagonal(np.ones(5)), terms[0][2]])
    priors = [[PRIOR] * 3] * len(terms)

    def matrix(covariance):
        return sum(dense.kron(mode.matrix() for mode in c.modes) for c in covariance.components)

    def statistics(state, values):
        completed = values.copy()
        completed[mask] = state.missing
        residuals = (completed - design.expand(state.coefficients)).ravel()
        whitened = np.linalg.solve(np.linalg.cholesky(matrix(state.covariance)), residuals)
        modes = [
            matrix_statistics(m.matrix()) for c in state.covariance.components for m in c.modes
        ]
        return np.hstack([*modes, (whitened**2).reshape(3, -1).sum(1), whitened[mask.ravel()] ** 2])

    def pair():
        drawn = [tuple(m.draw_prior(PRIOR, rng) if m.is_free else m for m in t) for t in terms]
        covariance = Sum(tuple(map(Separable, drawn))) if noise else Separable(*drawn)
        # Under a flat prior, the true coefficients are a posterior draw wherever they lie.
        values = (np.linalg.cholesky(matrix(covariance)) @ rng.standard_normal(30)).reshape(SHAPE)
        start = state = State(covariance, np.zeros(design.size), values[mask])
        sampler = Gibbs(np.where(mask, np.nan, values), design, covariance, priors)
        for _ in range(3):
            drawn, following = sampler.sweep(state, rng)
            state = drawn._replace(covariance=following)
        return statistics(start, values), statistics(drawn, values)

    return largest_shift(pair() for _ in range(repeats))


@pytest.mark.parametrize("name", MODELS)
def test_a_whole_sweep_keeps_the_posterior(name):
    assert sweep_shift(name) < LIMIT


def test_the_tests_catch_a_wrong_conditional(monkeypatch):
    def too_many_fibres(sample, *arguments):
        return moves.draw_regressions(sample._replace(omitted=sample.omitted + 1), *arguments)

    monkeypatch.setattr(narrow, "draw_regressions", too_many_fibres)
    assert structure_shift("one factor", 2) > LIMIT


def test_the_tests_catch_a_wrong_jacobian(monkeypatch):
    right = moves._draw_scales
    monkeypatch.setattr(moves, "_draw_scales", lambda a, b, n, rng: right(a, b, n + 1, rng))
    assert structure_shift("three factors", 2, 1200) > LIMIT


def test_the_tests_catch_a_wrong_trade(monkeypatch):
    right = gibbs._draw_shift
    monkeypatch.setattr(gibbs, "_draw_shift", lambda x, *rest: right((x[0] + 1, x[1]), *rest))
    assert scale_shift() > LIMIT


def test_the_tests_catch_a_hole_that_counts_as_observed(monkeypatch):
    right = holes.inverse_gamma
    monkeypatch.setattr(holes, "inverse_gamma", lambda shape, *rest: right(shape + 3, *rest))
    assert sweep_shift("a hole in a factor mode", 100) > LIMIT
