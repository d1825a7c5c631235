"""The paper's Gibbs sampler in plain NumPy, with the coefficients and the gaps drawn jointly.

It is the peer of the sampler's benchmark, and shares no code with the package.
"""

from functools import reduce

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular
from scipy.stats import wishart

NU = 3


def along(x, matrix, axis):
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def mean_blocks(y):
    """The paper's mean as three Kronecker products, without redundant columns."""
    age = y.age.values / 100
    pieces = (age < 0.01, 0), ((age >= 0.01) & (age < 0.2), 2), (age >= 0.2, 3)
    columns = [inside * age**power for inside, degree in pieces for power in range(degree + 1)]
    curve = qr(np.column_stack(columns), mode="economic")[0]
    sizes = y.shape[:3]
    return [
        [np.eye(n)[:, min(i, 1) :] if i == axis else np.ones((n, 1)) for i, n in enumerate(sizes)]
        + [curve]
        for axis in range(3)
    ]


def draw_mean_and_gaps(values, gaps, blocks, precisions, rng):
    """Return the residuals, with the gaps filled, and the gaps' values."""
    weighted = [[q @ basis for q, basis in zip(precisions, block, strict=True)] for block in blocks]
    gram = np.block(
        [[reduce(np.kron, map(lambda a, b: a.T @ b, x, z)) for z in weighted] for x in blocks]
    )
    cross = np.hstack([rows_of(block, gaps) for block in weighted])
    within = reduce(np.multiply, (q[np.ix_(i, i)] for q, i in zip(precisions, gaps, strict=True)))
    lower = np.linalg.cholesky(np.block([[gram, -cross.T], [-cross, within]]))

    pulled = reduce(lambda x, axis: along(x, precisions[axis], axis), range(4), values)
    projected = [
        reduce(lambda x, i, b=block: along(x, b[i].T, i), range(4), pulled) for block in blocks
    ]
    drawn = cho_solve((lower, True), np.hstack([*(x.ravel() for x in projected), -pulled[gaps]]))
    drawn += solve_triangular(lower, rng.standard_normal(len(drawn)), lower=True, trans="T")

    *coefficients, missing = np.split(drawn, np.cumsum([x.size for x in projected]))
    residuals = values.copy()
    residuals[gaps] = missing
    for block, flat, like in zip(blocks, coefficients, projected, strict=True):
        residuals -= reduce(
            lambda x, i, b=block: along(x, b[i], i), range(4), flat.reshape(like.shape)
        )
    return residuals, missing


def rows_of(block, cells):
    rows = [basis[labels] for basis, labels in zip(block, cells, strict=True)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), rows)


def draw_factors(scatter, count, loadings, uniquenesses, scale, rng):
    size, rank = loadings.shape
    half = np.linalg.cholesky(scatter)

    def score_products():
        spread = np.linalg.inv(loadings.T / uniquenesses @ loadings + np.eye(rank))
        shocks = np.linalg.cholesky(spread) @ rng.standard_normal((rank, size))
        scores = spread @ (loadings.T / uniquenesses) @ half + shocks
        return half @ scores.T, scores @ scores.T + wishart.rvs(
            count - size, spread, random_state=rng
        )

    cross, inner = score_products()
    spread = np.linalg.inv(inner + np.eye(rank))
    shocks = rng.standard_normal((size, rank)) @ np.linalg.cholesky(spread).T
    loadings = cross @ spread + np.sqrt(uniquenesses)[:, None] * shocks
    cross, inner = score_products()
    squares = scatter.diagonal() + (loadings * (loadings @ inner - 2 * cross + loadings)).sum(1)
    return loadings, (NU * scale + squares) / rng.chisquare(NU + count + rank, size)


def sample(y, ranks, draws, warmup, seed):
    """One chain's draws of the missing cells."""
    rng, blocks = np.random.default_rng(seed), mean_blocks(y)
    gaps, values = np.nonzero(y.isnull().values), y.fillna(0).values
    precisions = [np.eye(size) for size in y.shape]
    residuals, _ = draw_mean_and_gaps(values, gaps, blocks, precisions, rng)
    factors = {axis: k for axis, k in enumerate(ranks) if k < y.shape[axis]}
    variance = residuals[y.notnull().values].var()
    scale = (variance / np.prod([3 * (k + 1) for k in factors.values()])) ** (1 / len(factors))
    state = {a: (np.zeros((y.shape[a], k)), np.full(y.shape[a], scale)) for a, k in factors.items()}
    kept = []
    for _ in range(warmup + draws):
        for axis, size in enumerate(y.shape):
            others = [other for other in range(4) if other != axis]
            pulled = reduce(lambda x, other: along(x, precisions[other], other), others, residuals)
            scatter, count = np.tensordot(residuals, pulled, (others, others)), y.size // size
            if axis in factors:
                loadings, diagonal = state[axis] = draw_factors(
                    scatter, count, *state[axis], scale, rng
                )
                precisions[axis] = np.linalg.inv(loadings @ loadings.T + np.diag(diagonal))
            else:
                spread = np.linalg.inv(np.eye(size) + scatter)
                precisions[axis] = wishart.rvs(size + 2 + count, spread, random_state=rng)
        residuals, missing = draw_mean_and_gaps(values, gaps, blocks, precisions, rng)
        kept.append(missing)
    return np.array(kept[warmup:])
