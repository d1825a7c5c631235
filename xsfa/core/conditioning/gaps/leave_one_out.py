"""Each observed cell's density, given all the other observed cells."""

import numpy as np

from xsfa.core.conditioning.gaps.cholesky import Cholesky
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.covariance import Covariance

_BATCH_CELLS = 2**18


def log_densities(covariance: Covariance, gaps: Gaps, residuals: np.ndarray) -> np.ndarray:
    """Return the observed cells' log densities, in flat order.

    With ``P`` the inverse of their covariance, cell ``i`` has variance ``1 / P[i, i]``, and lies
    ``(P @ residuals)[i] / P[i, i]`` from its mean. ``P`` is the whole array's precision less what
    passes through the gaps, so it is never formed.
    """
    pulls = covariance.solve(np.where(gaps.mask, 0.0, residuals))
    precisions = np.broadcast_to(covariance.eigenbasis.local_precision(()), gaps.mask.shape).copy()
    if len(gaps):
        exact = Cholesky(covariance, gaps)
        pulls = pulls - covariance.solve(gaps.spread(exact.times(gaps.take(pulls)[None])[0]))
        rows, step = exact.deviations(), max(1, _BATCH_CELLS // gaps.mask.size)
        for start in range(0, len(rows), step):
            passed = covariance.solve(gaps.spread(rows[start : start + step]))
            precisions -= np.einsum("i...,i...->...", passed, passed)
    pulls, precisions = pulls[~gaps.mask], precisions[~gaps.mask]
    return (np.log(precisions / (2 * np.pi)) - pulls**2 / precisions) / 2
