"""Draws of a whole array from a sum's prior, at a cost in proportion to the cells.

Each tile then takes from its part of a draw what its data would explain. What is left is the error
of the blended estimate, jointly over all tiles.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from xsfa.core import limits
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Lags
from xsfa.core.covariance.structures import Identity, Structure
from xsfa.core.covariance.structures.ordered.cohort import Cohort
from xsfa.core.linalg.factors import half, is_column, square
from xsfa.core.linalg.tensor import Region, along, replaced, unfold
from xsfa.core.runtime.blocks import gathered, map_blocks, whole_along
from xsfa.core.runtime.noise import cell_noise

_THINNING = 1.05  # the ratio of one distant label's lag to the last one's
_JITTER = 1e-11  # of each variance, which is well above the rounding of a Cholesky factor

Modes = Sequence[Structure]


def prior_draws(covariance: Covariance, numbers: range, seed: Sequence[int], lazy: bool) -> Any:
    """Return the draws of these `numbers` along a first axis, the same on dask as in memory."""
    total = None
    for number, component in enumerate(covariance.components):
        draws = _component(component.modes, numbers, [*seed, number], lazy)
        total = draws if total is None else total + (draws.rechunk(total.chunks) if lazy else draws)
    return total


def _component(modes: Modes, numbers: range, seed: Sequence[int], lazy: bool) -> Any:
    draws: Any = np.broadcast_to(0.0, (len(numbers), *(mode.size for mode in modes)))
    if lazy:
        import dask.array

        draws = whole_along(dask.array.zeros(draws.shape, chunks=-1), [len(modes)])
    for axis, mode in enumerate(modes):
        if isinstance(mode, Cohort):
            (inner, _, index), partner = mode.between(modes), mode.partner % len(modes)
            own = replaced(replaced(modes, axis, inner), partner, Identity(1))
            by_cohort = _component(own, numbers, seed, False)
            return map_blocks(_spread, draws, by_cohort, Lags((axis, partner), index), whole=())
    draws = map_blocks(_shocks, draws, modes, numbers, seed, whole=())
    for axis in range(len(modes), 0, -1):
        if _is_dense(mode := modes[axis - 1]):
            draws = map_blocks(_colored, gathered(draws, [axis]), mode, axis, whole=[axis])
    return draws


def _spread(block: np.ndarray, region: Region, by_cohort: np.ndarray, lags: Lags) -> np.ndarray:
    own = tuple(slice(None) if a in lags.axes else part for a, part in enumerate(region, -1))
    index = lags.index[tuple(region[axis + 1] for axis in lags.axes)]
    return Lags(lags.axes, index).spread(by_cohort[own])


def _shocks(
    block: np.ndarray, region: Region, modes: Modes, numbers: range, seed: Sequence[int]
) -> np.ndarray:
    """Return white noise, with the factors applied that are diagonal or a column."""
    labels, scales = [np.r_[part] for part in region[1:]], []
    for axis, mode in enumerate(modes):
        if not _is_dense(mode):
            scales.append(along(half(factor := mode.compact())[labels[axis]], axis, len(modes)))
            labels[axis] = np.zeros(1, int) if is_column(factor) else labels[axis]
    shocks = cell_noise(seed, [numbers[region[0]], *labels])
    for scale in scales:
        shocks = shocks * scale
    return shocks


def _colored(block: np.ndarray, region: Region, mode: Structure, axis: int) -> np.ndarray:
    """Correlate along an axis, a stretch at a time, each given the labels that came before it.

    Of those, the nearest are all used and the distant ones are thinned (Vecchia, 1988). That is
    exact for a short axis and for a Markov chain.
    """
    rows, order, length = unfold(block, axis).copy(), mode.order, limits.WHOLE_LENGTH // 2
    nearest = max(length, min(mode.reach, limits.LONGEST_REACH))
    distant = nearest * _THINNING ** np.arange(np.log(len(rows)) / np.log(_THINNING))
    lags = np.union1d(np.arange(1, nearest), distant.astype(int))
    for start in range(0, len(rows), length):
        earlier, new = order[start - lags[lags <= start]], order[start : start + length]
        both, count = mode.taken(labels := np.append(earlier, new)), len(earlier)
        lower = np.linalg.cholesky(square(both.compact()) + _JITTER * np.diag(both.variances))
        shocks = rows[labels]
        if count:
            shocks[:count] = solve_triangular(lower[:count, :count], shocks[:count], lower=True)
        rows[new] = lower[count:] @ shocks
    return np.moveaxis(rows.reshape(np.moveaxis(block, axis, 0).shape), 0, axis)


def _is_dense(mode: Structure) -> bool:
    return mode.taken(np.arange(min(2, mode.size))).compact().shape == (2, 2)
