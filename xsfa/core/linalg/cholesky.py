"""Inverses and roots of dense covariance matrices."""

import numpy as np
from scipy.linalg import lapack

_ROUNDING = 1e-14  # of a variance, below which the other variables determine it


def inverse(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a definite matrix's inverse and log determinant."""
    lower, failure = lapack.dpotrf(matrix.T, lower=1)
    if failure:
        raise np.linalg.LinAlgError("a covariance is singular")
    logdet = 2 * float(np.log(lower.diagonal()).sum())
    lower = lapack.dpotri(lower, lower=1, overwrite_c=1)[0]
    result = lower + lower.T
    result.flat[:: len(result) + 1] /= 2
    return result, logdet


def pivoted_root(matrix: np.ndarray, least: float = _ROUNDING) -> tuple[np.ndarray, np.ndarray]:
    """Return the fewest rows ``G`` with ``G.T G`` the matrix, and its triangular columns."""
    diagonal = matrix.diagonal()
    used = np.flatnonzero(diagonal > _ROUNDING**2 * diagonal.max(initial=0))
    if not len(used):
        return np.zeros((0, len(matrix))), used
    # Slightly unequal scales keep rounding from choosing between equal pivots.
    scales = np.sqrt(diagonal[used]) * np.linspace(1, 1.01, len(used))
    unit = (matrix if len(used) == len(matrix) else matrix[used][:, used]) / scales
    unit /= scales[:, None]
    lower, order, rank, _ = lapack.dpstrf(unit.T, least, lower=1, overwrite_a=1)
    rows = np.zeros((len(matrix), rank))
    rows[used[order - 1]] = np.tril(lower[:, :rank]) * scales[order - 1, None]
    return np.ascontiguousarray(rows.T), used[order[:rank] - 1]
