"""Starting a sum along an axis where series wander, and so vary far more than they change."""

import warnings
from collections.abc import Sequence

import numpy as np

from xsfa.core.covariance.structures import Mixture, Structure, Walk

_WINDOW = 9  # labels, whose median a shock of up to four of them does not move
_MEDIAN_SQUARE = 0.455  # of a standard normal variate


def walk_order(modes: Sequence[Structure]) -> np.ndarray | None:
    """Return the order of an axis's labels, if one of its modes holds a walk."""
    parts = (part for m in modes for part in (m.parts if isinstance(m, Mixture) else [m]))
    return next((p.order for p in parts if isinstance(p, Walk) and p.size > 2), None)


def shocks(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return what series in columns have beyond their usual drift and a running median."""
    series, size = rows[order], len(order)
    width = min(_WINDOW, size)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty windows
        series -= np.nan_to_num(np.nanmedian(np.diff(series, axis=0), 0)) * np.c_[:size]
        medians = np.nanmedian(np.lib.stride_tricks.sliding_window_view(series, width, 0), -1)
    return (series - medians[(np.arange(size) - width // 2).clip(0, size - width)])[order.argsort()]


def variances_by_changes(
    modes: Sequence[Structure], rows: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Return the factor with which each mode has an equal share of the usual change in a step."""
    squares = np.diff(rows[order], axis=0) ** 2
    if not (squares > 0).any():
        return np.full(len(modes), np.inf)
    usual = np.median(squares[squares > 0]) / _MEDIAN_SQUARE / len(modes)
    changes = [np.diff(np.diff(m.matrix()[np.ix_(order, order)]), axis=0).diagonal() for m in modes]
    own = np.median(changes, 1)
    return np.where(own > 1e-12, usual / own.clip(1e-12), np.inf)
