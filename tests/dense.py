"""The tests' oracle: the dense multivariate normal, with cells in C order and NaN for gaps."""

from functools import reduce

import numpy as np
from scipy.stats import multivariate_normal


def kron(matrices):
    return reduce(np.kron, [np.asarray(matrix) for matrix in matrices])


def factor_matrix(size, rank, rng):
    """A well-conditioned covariance with this many factors."""
    loadings = rng.standard_normal((size, rank))
    return loadings @ loadings.T + np.diag(rng.uniform(0.5, 1.5, size))


def ar1_matrix(positions, rho):
    return rho ** np.abs(np.subtract.outer(positions, positions))


def signal_covariance(fit):
    """The cells' covariance without the noise term, from a fit that has no merged mode."""
    return fit.total_variance * kron(fit.covariance(dim, normalize=True) for dim in fit.data.dims)


def covariance(fit):
    noise = fit.noise_variance
    return signal_covariance(fit) + (0 if noise is None else np.diag(noise.values.ravel()))


def loglik(values, mean, covariance):
    """The log density of the observed cells."""
    residuals = np.ravel(np.asarray(values) - np.asarray(mean))
    seen = ~np.isnan(residuals)
    return multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(residuals[seen])


def conditional(values, mean, covariance, target=None):
    """Each cell's mean, and the cells' covariance, given the observed ones.

    With `target`, the covariance of one additive part of the array, they are that part's.
    """
    target = covariance if target is None else target
    residuals = np.ravel(np.asarray(values) - np.asarray(mean))
    seen = ~np.isnan(residuals)
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], target[seen]).T
    expected = np.asarray(mean) + (weights @ residuals[seen]).reshape(np.shape(values))
    return expected, target - weights @ target[seen]


def moments(values, mean, covariance, target=None):
    """Each cell's conditional mean and standard deviation."""
    expected, spread = conditional(values, mean, covariance, target)
    return expected, np.sqrt(spread.diagonal().clip(0)).reshape(expected.shape)


def independent_columns(design):
    """The columns that earlier ones do not make redundant."""
    unit = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    kept = []
    for column in range(design.shape[1]):
        if np.linalg.matrix_rank(unit[:, [*kept, column]], tol=1e-9) > len(kept):
            kept.append(column)
    return kept


def least_squares(values, design, covariance):
    """Generalised least squares on the observed cells: the estimates and their covariance."""
    values = np.ravel(values)
    seen = ~np.isnan(values)
    lower = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    columns = np.linalg.solve(lower, design[seen])
    lengths = np.linalg.norm(columns, axis=0)
    inverse = np.linalg.pinv(columns / lengths) / lengths[:, None]
    return inverse @ np.linalg.solve(lower, values[seen]), inverse @ inverse.T
