"""The sum of two Kronecker products, against its dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import dense
from xsfa.core.covariance.noisy import Noisy
from xsfa.core.covariance.structures import Diagonal, Factor, Full

SHAPE = (5, 3, 4)


def noisy(factors, order=slice(None)):
    rng = np.random.default_rng(0)
    first, second = (dense.factor_matrix(size, 2, rng) for size in SHAPE[:2])
    loadings, variances = rng.standard_normal((5, factors))[order], rng.uniform(0.2, 2, 5)[order]
    noise = Factor.starting_at(loadings, variances) if factors else Diagonal(variances)
    diagonals = [Diagonal(rng.uniform(0.2, 2, size)) for size in (4, 3, 4)]
    return Noisy(
        (Full(first[order][:, order]), Full(second), diagonals[0]), (noise, *diagonals[1:])
    )


@pytest.mark.parametrize("factors", [0, 1, 2])
def test_it_equals_the_dense_covariance(factors):
    covariance, x = noisy(factors), np.random.default_rng(1).standard_normal(SHAPE)
    signal, noise = (dense.kron(mode.matrix() for mode in term) for term in covariance.terms)
    precision = np.linalg.inv(signal + noise)
    assert covariance.logdet == pytest.approx(np.linalg.slogdet(signal + noise)[1])
    assert_allclose(covariance.precision_times(x).ravel(), precision @ x.ravel())
    assert_allclose(covariance.local_precision(()).ravel(), precision.diagonal())
    assert (covariance.whitened(x) ** 2).sum() == pytest.approx(x.ravel() @ precision @ x.ravel())
    smoothed, sd = dense.moments(x, np.zeros(SHAPE), signal + noise, signal)
    assert_allclose(covariance.signal(covariance.rotate(x)), smoothed)
    assert_allclose(covariance.signal_variances(), sd**2)


@pytest.mark.parametrize("factors", [0, 2])
def test_whitening_ignores_the_order_of_the_labels(factors):
    x, order = np.random.default_rng(1).standard_normal(SHAPE), [3, 0, 4, 2, 1]
    assert_allclose(noisy(factors, order).whitened(x[order]), noisy(factors).whitened(x)[order])
