"""The ascent with restarted factor modes in plain NumPy and SciPy, as a peer for `main_job`."""

from functools import reduce

import numpy as np
from scipy.optimize import minimize

FLOOR = 1e-8
RESTARTS = 12


def times(x, matrices):
    for axis, matrix in enumerate(matrices):
        x = np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)
    return x


def mortality_bases(y):
    """For each of country, period and sex: its effects times a piecewise polynomial in age."""
    age = y.age.values.astype(float)
    pieces = [(age < 1, 0), ((age >= 1) & (age < 20), 2), (age >= 20, 3)]
    columns = [inside * age**power for inside, degree in pieces for power in range(degree + 1)]
    by_age = np.linalg.qr(np.column_stack(columns)).Q
    return [
        [np.eye(n) if axis == own else np.ones((n, 1)) for axis, n in enumerate(y.shape[:3])]
        + [by_age]
        for own in range(3)
    ]


def residuals(y, bases, roots):
    white = [[root @ basis for root, basis in zip(roots, block, strict=True)] for block in bases]
    normal = np.block(
        [
            [reduce(np.kron, [a.T @ b for a, b in zip(p, q, strict=True)]) for q in white]
            for p in white
        ]
    )
    products = [times(times(y, roots), [basis.T for basis in block]) for block in white]
    scale = normal.diagonal() ** -0.5
    normal = normal * np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
    solution = scale * np.linalg.solve(normal, scale * np.hstack([p.ravel() for p in products]))
    parts = np.split(solution, np.cumsum([p.size for p in products])[:-1])
    return y - sum(
        times(part.reshape(p.shape), block)
        for part, p, block in zip(parts, products, bases, strict=True)
    )


def factor_fit(scatter, rank, starts):
    """The best covariance and log uniquenesses that a quasi-Newton search finds from `starts`."""

    def spectrum(logs):
        return np.linalg.eigh(scatter * np.exp(-(logs + logs[:, None]) / 2))

    def deviance(logs):
        values, vectors = spectrum(logs)
        fitted = np.append(np.ones(len(logs) - rank), np.maximum(values[-rank:], 1))
        total = logs.sum() + (np.log(fitted) + values / fitted).sum()
        return total, vectors**2 @ (1 - values / fitted)

    top = np.log(scatter.diagonal())
    bounds = np.column_stack([top + np.log(FLOOR), top])
    ends = [
        minimize(deviance, top + start, jac=True, method="L-BFGS-B", bounds=bounds)
        for start in starts
    ]
    logs = min(ends, key=lambda end: end.fun).x
    values, vectors = spectrum(logs)
    loadings = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - 1, 0))
    loadings *= np.exp(logs / 2)[:, None]
    return loadings @ loadings.T + np.diag(np.exp(logs)), logs - top


def search(array, ranks, seed=0):
    """Sweep, restarting the factor modes whenever the ascent stalls. Returns the log-likelihood."""
    y, bases, rng = array.values, mortality_bases(array), np.random.default_rng(seed)
    roots = [np.eye(size) for size in y.shape]
    shares = [np.full(size, np.log(0.5)) for size in y.shape]
    errors, loglik, stalled = residuals(y, bases, roots), -np.inf, False
    while True:
        for axis, (size, rank) in enumerate(zip(y.shape, ranks, strict=True)):
            roots[axis] = np.eye(size)
            rows = np.moveaxis(times(errors, roots), axis, 0).reshape(size, -1)
            covariance = rows @ rows.T / rows.shape[1]
            if rank < size:
                # Uniform in the log: starts that are uniform in the share seldom reach the optimum.
                starts = [shares[axis], *rng.uniform(-7, 0, (RESTARTS * stalled, size))]
                covariance, shares[axis] = factor_fit(covariance, rank, starts)
            roots[axis] = np.linalg.inv(np.linalg.cholesky(covariance))
        errors = residuals(y, bases, roots)
        logdet = sum(y.size / len(root) * np.log(root.diagonal()).sum() for root in roots)
        reached = logdet - ((times(errors, roots) ** 2).sum() + y.size * np.log(2 * np.pi)) / 2
        if stalled and reached - loglik < 0.02:
            return reached
        stalled, loglik = reached - loglik < 0.02, reached
