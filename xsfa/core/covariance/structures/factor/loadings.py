"""Learning loadings by their gradient: their start, their prior and their step.

The prior charges for ``logdet(matrix) - logdet(matrix without the factors)``. That does not depend
on the labels' units, and it drops factors that chance explains.
"""

import numpy as np

from xsfa.core.covariance.structures.base import Stepper
from xsfa.core.covariance.structures.diagonal import label_variances

_CHARGE = 1.0  # the fibres' worth of prior against correlation, for each label


def charge(size: int) -> float:
    """Return the prior's weight, in fibres."""
    return 1 + _CHARGE * size


def first_guess(rows: np.ndarray, rank: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    """Return loadings and uniquenesses for fibres as columns, with NaN in their gaps."""
    sd = np.sqrt(label_variances(rows))
    shares = np.maximum((~np.isnan(rows)).mean(1), 0.25)
    standard = np.nan_to_num(rows) / (sd * shares)[:, None] / np.sqrt(rows.shape[1])
    # Zero loadings would never move, and two components that start alike would stay so.
    loadings = np.random.default_rng(turn).normal(0, 0.1 / rank**0.5, (len(rows), rank))
    left, sizes, _ = np.linalg.svd(standard, full_matrices=False)
    found = (left * np.sqrt((sizes**2 - 0.5 / shares.mean()).clip(0)))[:, :rank]
    loadings[:, : found.shape[1]] += found * 0.3**turn
    loadings *= np.sqrt(np.minimum(1, 0.9 / (loadings**2).sum(1, keepdims=True))) * sd[:, None]
    return loadings, sd**2 - (loadings**2).sum(1)


def log_prior(loadings: np.ndarray, weighted: np.ndarray) -> float:
    """Return the log prior, given the loadings times the precision without the factors."""
    logdet = np.linalg.slogdet(np.eye(loadings.shape[1]) + loadings.T @ weighted)[1]
    return -charge(len(loadings)) * float(logdet) / 2


def precision_times(loadings: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Return the precision times the loadings, given the same without the factors."""
    return weighted @ np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ weighted)


def trusted(change: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Shorten a step so that no label's loadings move by over half its standard deviation."""
    return change / max(1, 2 * np.sqrt(((change**2).sum(1) / variances).max()))


def with_charge(metric: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Add the prior's information to the data's."""
    return metric + np.linalg.inv(matrix) * np.sqrt(charge(len(matrix))) / 2


def stepper(loadings: np.ndarray, remainder: np.ndarray, metric: np.ndarray) -> Stepper:
    """Return the map from a gradient to a step, given the variances that the factors leave."""
    # A factor near zero has no information of its own, and still must not leap.
    weakest = 0.3 * np.median(metric.diagonal() * remainder) * np.eye(loadings.shape[1])
    by_label = np.linalg.inv(metric)
    by_factor = np.linalg.inv(loadings.T @ metric @ loadings + weakest) / 1.5
    return lambda gradient, damping: by_label @ gradient @ by_factor
