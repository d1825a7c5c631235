"""The score statistic for whether the joint covariance of two axes is a Kronecker product."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsfa.core.conditioning.gaps.conditional import WITHIN_NOISE, Conditional
from xsfa.core.covariance.eigenbasis import JointEigenbasis
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.tensor import mode_product, scatter, unfold
from xsfa.core.model import Model

_TURNS = 3  # of whitening each axis in turn, since each changes the other's scatter only a little


def statistics(pairs: Sequence[tuple[int, int]], values: np.ndarray, model: Model) -> np.ndarray:
    """Return the statistic of each pair of axes, with any gaps at their conditional mean."""
    residuals, basis = model.residuals(values), model.covariance.eigenbasis
    if (gaps := np.isnan(values)).any():
        residuals = Conditional.of(model.covariance, gaps).completed(residuals, WITHIN_NOISE)
    whitened = (basis.whitened if isinstance(basis, JointEigenbasis) else basis.rotate)(residuals)
    return np.array([_statistic(_slices(whitened, pair, model.modes)) for pair in pairs])


def squared_gram(rows: np.ndarray) -> float:
    """Return the sum of the squared products of all pairs of rows, which is that of the columns."""
    gram = rows @ rows.T if len(rows) ** 2 <= rows.size else rows.T @ rows
    return float(np.vdot(gram, gram))


def _slices(whitened: np.ndarray, pair: tuple[int, int], modes: Sequence[Structure]) -> np.ndarray:
    """Return matrices by the two axes, along a first axis that holds their replicates.

    An ordered axis with more labels than there are replicates is cut into pairs of neighbours.
    """
    slices = np.moveaxis(whitened, pair, (-2, -1))
    slices = slices.reshape(-1, *slices.shape[-2:])
    for place, axis in sorted(enumerate(pair, 1), key=lambda item: -modes[item[1]].size):
        if modes[axis].is_ordered and modes[axis].size > max(2, len(slices)):
            windows = sliding_window_view(slices.take(modes[axis].order, place), 2, place)
            windows = np.moveaxis(windows, (place, -1), (0, place + 1))
            slices = windows.reshape(-1, *windows.shape[2:])
    return slices


def _statistic(slices: np.ndarray) -> float:
    """Measure what is left of the slices' covariance once each axis's own is taken out."""
    if len(slices) < 2:
        return np.nan
    # Too few factors are no failure of separability, so axes with fibres to spare are made white.
    for axis in [a for a in (1, 2) if 2 * slices.shape[a] ** 2 <= slices.size] * _TURNS:
        variances, vectors = np.linalg.eigh(scatter(slices, axis))
        sd = np.sqrt(np.where(variances > 1e-10 * variances[-1], variances, np.inf))
        slices = mode_product(slices, (vectors / sd).T, axis)
    slices = slices / np.sqrt(np.mean(slices**2))
    squares = [squared_gram(unfold(slices, axis)) for axis in range(3)]
    count, first, second = slices.shape
    return ((squares[0] - squares[1] / second - squares[2] / first) / count + slices.size) / 2
