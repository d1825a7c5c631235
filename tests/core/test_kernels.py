"""Structures that are given by a formula, against matrices made another way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import dblquad
from scipy.optimize import approx_fprime

from xsfa.core.covariance.structures import KINDS, Prior
from xsfa.core.covariance.structures.ordered.seasonal import find_cycles

STEPS = np.array([3.0, 0, 1, 7, 4, 9, 10])
POSITIONS = 5 * STEPS + 1960
LAGS = np.abs(STEPS - STEPS[:, None])


def kernel(kind, shape=None, **settings):
    mode = KINDS[kind].along(POSITIONS, **settings).scaled(2.0)
    return mode if shape is None else mode.with_parameters(np.append(shape, 2.0))


def integrated_slope(x, y, damping):
    """The covariance of two integrals, from zero, of an autoregression."""
    return dblquad(lambda s, t: np.exp(-abs(s - t) / damping), 0, x, 0, y, epsabs=1e-4)[0]


def trend_matrix(level, drift, damping):
    x, grid = STEPS - 5, (np.arange(2000) + 0.5) / 200 - 5
    paths = np.sign(x)[:, None] * (grid * x[:, None] > 0) * (abs(grid) < abs(x)[:, None]) / 200
    wandering = paths @ np.exp(-abs(grid - grid[:, None]) / damping) @ paths.T
    return level + drift * np.outer(x, x) / 25 + wandering / integrated_slope(5, 5, damping)


def seasonal_matrix(period, width, memory):
    chords = np.abs(np.exp(2j * np.pi * LAGS / period) - 1)
    return np.exp(-((chords / (2 * np.pi * width)) ** 2) - LAGS / period / memory)


KERNELS = {
    "common": (kernel("common"), np.ones((7, 7))),
    "smooth": (kernel("smooth", length=15, roughness=0.5), np.exp(-LAGS / 3)),
    "learned smooth": (kernel("smooth", [np.log(4), -np.log(3)]), np.exp(-((LAGS / 4) ** 1.5))),
    "walk": (kernel("walk", [np.log(3)]), 3 + np.minimum.outer(STEPS, STEPS) / 10),
    "trend": (kernel("trend", np.log([3, 2, 4])), trend_matrix(3, 2, 4)),
    "seasonal": (kernel("seasonal", period=20), seasonal_matrix(4, 0.15, 30)),
}
every = pytest.mark.parametrize("name", KERNELS)
definite = pytest.mark.parametrize("name", [name for name in KERNELS if name != "common"])


@every
def test_the_formula(name):
    mode, matrix = KERNELS[name]
    assert_allclose(mode.matrix(), 2 * matrix, rtol=1e-4)
    assert_allclose(mode.variances, mode.matrix().diagonal())
    assert_allclose(KINDS[mode.kind].from_state(mode.state()).matrix(), mode.matrix())


@every
def test_new_labels_leave_the_old_ones_as_they_were(name):
    mode = KERNELS[name][0]
    wider = mode.extended(np.append(POSITIONS, [1940, 1971.3, 2050, POSITIONS[2]])).matrix()
    assert_allclose(wider[:7, :7], mode.matrix())
    assert_allclose(wider[-1], wider[2])
    assert np.linalg.eigvalsh(wider)[0] > -1e-10


@every
def test_the_score_is_the_gradient(name):
    mode, slope = KERNELS[name][0], np.cos(LAGS)
    expected = approx_fprime(mode.free(), lambda x: np.vdot(mode.with_free(x).matrix(), slope))
    assert_allclose(mode.score(slope), expected, rtol=1e-4, atol=1e-4)


@definite
def test_fit_recovers_a_member_from_another(name):
    mode = KERNELS[name][0]
    elsewhere = mode.moved(np.full(len(mode.free()), 0.7))
    assert_allclose(elsewhere.fit(mode.matrix()).matrix(), mode.matrix(), rtol=1e-3, atol=1e-4)


def test_an_uneven_kernel_is_a_covariance_that_varies_along_the_dim():
    even = kernel("smooth", uneven=True)
    assert_allclose(even.matrix(), kernel("smooth").matrix())
    uneven = even.moved(np.random.default_rng(0).standard_normal(len(even.free())))
    wider = uneven.extended(np.append(POSITIONS, [1900, 2100])).matrix()
    assert np.ptp(uneven.variances) > 0.5
    assert np.linalg.eigvalsh(wider)[0] > 0


def test_the_sampler_finds_the_posterior():
    rng, prior, mode = np.random.default_rng(0), Prior(), KERNELS["walk"][0]
    rows = np.linalg.cholesky(mode.matrix()) @ rng.standard_normal((7, 4))
    levels, variances = np.linspace(-12, 12, 200), np.exp(np.linspace(-3, 4, 200))
    matrices = np.exp(levels)[:, None, None] + np.minimum.outer(STEPS, STEPS) / 10
    squares = np.einsum("ij,aik,kj->a", rows, np.linalg.inv(matrices), rows)[:, None]
    logs = -(4 * np.linalg.slogdet(matrices)[1] + (levels / 3) ** 2)[:, None] / 2
    logs = logs - (14 + 1.5) * np.log(variances) - (squares / 2 + prior.rate) / variances
    weights = np.exp(logs - logs.max()).sum(1)
    drawn = [(mode := mode.draw(rows, prior, rng)).shape[0] for _ in range(600)]
    assert np.mean(drawn) == pytest.approx(np.average(levels, weights=weights), abs=0.15)


@pytest.mark.parametrize(
    ("length", "period", "harmonics"), [(60, 12, 6), (48, 12, 1), (70, 7, 3), (300, 52.18, 2)]
)
def test_the_period_is_found_beside_a_trend_and_gaps(length, period, harmonics):
    rng, steps = np.random.default_rng(1), np.arange(float(length))
    waves = np.exp(2j * np.pi * np.outer(steps, np.arange(1, harmonics + 1)) / period)
    pattern = (waves @ (rng.standard_normal((harmonics, 5, 2)) @ [1, 1j])).real
    rows = 2 * pattern + 0.3 * steps[:, None] + 0.5 * rng.standard_normal((length, 5))
    rows[rng.random(rows.shape) < 0.1] = np.nan
    [cycle] = find_cycles(rows, steps)
    assert cycle.period == pytest.approx(period, rel=0.01)
    assert cycle.evidence > 0


@pytest.mark.parametrize("shared", [0, 5])
def test_random_walks_show_no_period(shared):
    rng = np.random.default_rng(2)
    changes = rng.standard_normal((30, 80, 6)) + shared * rng.standard_normal((30, 80, 1))
    found = [find_cycles(rows, np.arange(80.0))[0].evidence > 0 for rows in changes.cumsum(1)]
    assert sum(found) <= 1
