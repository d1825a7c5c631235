"""Starting a sum along an axis where series wander, and so vary far more than they change."""

import warnings
from collections.abc import Sequence

import numpy as np

from xsfa.core.covariance.structures import Age, Mixture, Structure, Walk

_WINDOW = 9  # labels, whose median a shock of up to four of them does not move
_ORDINARY = 2.0  # standard deviations
_MEDIAN_SQUARE = 0.455  # of a standard normal variate


def walk_order(modes: Sequence[Structure]) -> np.ndarray | None:
    """Return the order of an axis's labels, if one of its modes holds a walk."""
    parts = (part for m in modes for part in (m.parts if isinstance(m, Mixture) else [m]))
    return next((p.order for p in parts if isinstance(p, Walk) and p.size > 2), None)


def shocks(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the standardised shocks of series in columns, and as many copies of their mean's.

    A search cannot find a shock by itself once a trend has bent to meet it.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty windows
        own = _standardised(_beyond_medians(rows[order]))
        shared = _standardised(np.nanmean(own, 1, keepdims=True))
    # Ordinary labels should start alike, and only those that stand out apart.
    shared = np.maximum(abs(shared), _ORDINARY) / _ORDINARY
    return np.hstack([own, np.broadcast_to(shared**1.5, own.shape)])[order.argsort()]


def _beyond_medians(series: np.ndarray) -> np.ndarray:
    """Take off each series' usual drift, and then a running median."""
    size = len(series)
    width = min(_WINDOW, size)
    series = series - np.nan_to_num(np.nanmedian(np.diff(series, axis=0), 0)) * np.c_[:size]
    medians = np.nanmedian(np.lib.stride_tricks.sliding_window_view(series, width, 0), -1)
    return series - medians[(np.arange(size) - width // 2).clip(0, size - width)]


def _standardised(series: np.ndarray) -> np.ndarray:
    return series / np.sqrt(_usual_squares(series**2))


def _usual_squares(squares: np.ndarray) -> np.ndarray:
    return np.nanmedian(np.where(squares > 0, squares, np.nan), 0) / _MEDIAN_SQUARE


def variances_by_changes(
    modes: Sequence[Structure], rows: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Return the factor with which each mode has an equal share of the usual change in a step."""
    squares = np.diff(rows[order], axis=0) ** 2
    if not (varies := (squares > 0).any(0)).any():
        return np.full(len(modes), np.inf)
    usual = np.median(_usual_squares(squares[:, varies])) / len(modes)
    matrices = (np.eye(m.size) if isinstance(m, Age) else m.matrix() for m in modes)
    changes = [np.diff(np.diff(x[np.ix_(order, order)]), axis=0).diagonal() for x in matrices]
    own = np.median(changes, 1)
    return np.where(own > 1e-12, usual / own.clip(1e-12), np.inf)
