"""One contract for every covariance, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import dense
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import Autoregressive, Diagonal, Factor, Full, Identity

SHAPE = (5, 3, 4)
X = np.random.default_rng(1).standard_normal((2, *SHAPE))


def structure(rank, size, rng):
    if rank is None:
        return Identity(size)
    if rank == "full":
        return Full(dense.factor_matrix(size, size, rng))
    if rank == "ar1":
        return Autoregressive(np.arange(float(size)), 1.0, rng.uniform(0.3, 0.8), 1.5)
    variances = rng.uniform(0.2, 2, size)
    loadings = rng.standard_normal((size, rank))
    return Factor.starting_at(loadings, variances) if rank else Diagonal(variances)


def build(*components, shape=SHAPE):
    rng = np.random.default_rng(0)
    parts = [
        Separable(tuple(structure(rank, size, rng) for rank, size in zip(c, shape, strict=True)))
        for c in components
    ]
    return Sum(tuple(parts)) if len(parts) > 1 else parts[0]


def matrix(covariance):
    return sum(dense.kron(mode.matrix() for mode in c.modes) for c in covariance.components)


PAIRS = {
    "noise": build(("full", "full", 0), (0, 0, 0)),
    "noise with factors": build(("full", "ar1", None), (2, 0, None)),
    "noise that couples more": build((1, 0, None), (0, "full", "ar1")),
}
DIAGONALISED = {"separable": build((2, "full", "ar1")), **PAIRS}


@pytest.mark.parametrize("name", DIAGONALISED)
def test_solves_and_draws(name):
    covariance, rows = DIAGONALISED[name], X.reshape(2, -1)
    expected = matrix(covariance)
    assert covariance.shape == SHAPE
    assert_allclose(covariance.solve(X).reshape(2, -1), rows @ np.linalg.inv(expected), atol=1e-9)
    assert_allclose(covariance.variances.ravel(), expected.diagonal())
    draws = covariance.draw(4000, np.random.default_rng(2)).reshape(4000, -1)
    white = np.linalg.solve(np.linalg.cholesky(expected), draws.T)
    assert np.abs(white @ white.T / 4000 - np.eye(60)).max() < 0.09
    assert_allclose(matrix(covariance.with_parameters(covariance.parameters())), expected)


@pytest.mark.parametrize("name", DIAGONALISED)
def test_the_eigenbasis(name):
    basis, expected = DIAGONALISED[name].eigenbasis, matrix(DIAGONALISED[name])
    precision, x = np.linalg.inv(expected), X[0].ravel()
    assert basis.logdet == pytest.approx(np.linalg.slogdet(expected)[1])
    assert basis.squared_length(basis.rotate(X[0])) == pytest.approx(x @ precision @ x)
    assert_allclose(basis.local_precision(()).ravel(), precision.diagonal())


@pytest.mark.parametrize("name", PAIRS)
def test_the_signal_within_noise(name):
    covariance, x = PAIRS[name], X[0]
    basis, signal = covariance.eigenbasis, matrix(covariance.components[0])
    smoothed, sd = dense.moments(x, np.zeros(SHAPE), matrix(covariance), signal)
    assert_allclose(basis.signal(x), smoothed)
    assert_allclose(basis.signal_variances(), sd**2)
    assert (basis.whitened(x) ** 2).sum() == pytest.approx(np.vdot(x, covariance.solve(x)))


@pytest.mark.parametrize("factors", [0, 2])
def test_whitening_ignores_the_order_of_the_labels(factors):
    covariance, order = build(("full", "full", 0), (factors, 0, 0)), [3, 0, 4, 2, 1]

    def shuffled(axis, mode):
        if axis or mode.kind == "full":
            return mode if axis else Full(mode.matrix()[order][:, order])
        loadings, variances = (x[order] for x in mode.factors())
        return Factor.starting_at(loadings, variances) if factors else Diagonal(variances)

    whitened = covariance.mapped(shuffled).eigenbasis.whitened(X[0][order])
    assert_allclose(whitened, covariance.eigenbasis.whitened(X[0])[order])


@pytest.mark.parametrize(
    ("shape", "signal", "noise"),
    [
        ((6, 2), (1, None), (0, None)),
        ((4, 2), ("full", None), (0, None)),
        ((4, 2), (2, None), (0, None)),
        ((7, 1), (2, 0), (1, 0)),
        ((5, 2), ("ar1", None), (0, None)),
        ((2, 2), ("ar1", None), (0, None)),
        ((5, 3), (1, 0), (0, 0)),
        ((5, 3), ("full", 0), (1, 0)),
        ((6, 3), (1, 0), (1, 0)),
        ((4, 3), ("ar1", 0), (0, 0)),
        ((4, 3), (0, 0), (0, 0)),
        ((4, 3), (1, "full"), (0, 0)),
        ((4, 3, 2), ("full", 0, 0), (0, 0, 0)),
    ],
)
def test_the_parameters_counted_are_the_rank_of_the_jacobian(shape, signal, noise):
    covariance = build(signal, noise, shape=shape)
    centre = covariance.parameters()

    def at(vector):
        moved = covariance.with_parameters(vector).mapped(
            lambda _, m: m if m.is_free else Identity(m.size)
        )
        return matrix(moved.mapped(lambda _, m: Full((m.matrix() + m.matrix().T) / 2))).ravel()

    slopes = [(at(centre + step) - at(centre - step)) / 2e-5 for step in 1e-5 * np.eye(len(centre))]
    assert covariance.n_parameters == np.linalg.matrix_rank(slopes, tol=1e-6)


def test_a_covariance_extends_to_new_labels():
    covariance = DIAGONALISED["separable"]
    longer = covariance.extended(2, np.array([0, 1, 2, 3, 7.0, -2]))
    chain = covariance.modes[2]
    expected = chain.variance * dense.ar1_matrix([0, 1, 2, 3, 7, -2], chain.rho)
    assert_allclose(
        matrix(longer), dense.kron([*(m.matrix() for m in covariance.modes[:2]), expected])
    )
