"""A regression for the spread of errors: Student's t, with a scale that is log-linear."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

_PENALTIES = 10.0 ** np.arange(4, 0, -0.5)
_FOLDS = 5
_LOPSIDED = 1 / 3  # the mean of the errors' signs, where one is twice as common as the other
_DF_GRID = np.array([2.5, 2.75, 3, 3.5, 4, 5, 6, 8, 11, 15, 25, 50, 200])
_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.98])
_LEVEL_WEIGHTS = np.array([1, 2, 2, 4, 1]) / 10
_PRIOR_CELLS = 20


class Spread(NamedTuple):
    """An error is ``exp(features @ slopes)`` times a t variate. The first feature is one.

    `errors` are those variates, each by slopes that were fitted without it.
    """

    slopes: np.ndarray
    df: float
    errors: np.ndarray


def fit_spread(
    errors: np.ndarray,
    features: np.ndarray,
    stiffness: np.ndarray,
    groups: np.ndarray,
    apart: int = 0,
) -> Spread:
    """Fit standardised errors, which may be dependent within `groups`.

    Each slope is shrunk by its `stiffness` times a penalty. The penalty is chosen, and the tails
    are matched to the errors' quantiles, on groups that the slopes were not fitted to. The last
    features, so many of them `apart`, go first with a penalty of their own.
    """
    sizes, slopes = np.abs(errors) + 1e-3, np.zeros(features.shape[1])
    folds, edge = np.unique(groups, return_inverse=True)[1] % _FOLDS, len(slopes) - apart
    # Where most errors are small and of one sign, as for intermittent counts, the few large ones
    # must set the scale.
    power = 2 if abs(np.sign(errors).mean()) > _LOPSIDED else 1
    if folds.max(initial=0) == _FOLDS - 1:  # with fewer groups, no slope can be validated
        for some in [np.r_[0, edge : len(slopes)]] * bool(apart) + [np.arange(edge)]:
            found, sizes = _validated(sizes**power, features[:, some], stiffness[some], folds)
            slopes[some], sizes = slopes[some] + found / power, sizes ** (1 / power)
    shift, df = _match_quantiles(sizes)
    slopes[0] += shift
    return Spread(slopes, df, np.copysign(sizes, errors) / np.exp(shift))


def _validated(
    sizes: np.ndarray, features: np.ndarray, stiffness: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes at the best penalty, and each size over its scale from the other folds."""
    best = np.inf, np.inf, sizes
    for penalty in _PENALTIES:
        log_scales = np.empty(len(sizes))
        for fold in range(_FOLDS):
            out = folds == fold
            log_scales[out] = features[out] @ _slopes(
                sizes[~out], features[~out], penalty * stiffness
            )
        if (loss := _loss(sizes, log_scales)) > best[0]:
            break
        best = loss, penalty, sizes / np.exp(log_scales)
    return _slopes(sizes, features, best[1] * stiffness), best[2]


def _loss(sizes: np.ndarray, log_scales: np.ndarray) -> float:
    return float((log_scales + sizes / np.exp(log_scales)).sum())


def _slopes(sizes: np.ndarray, features: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Maximise the penalised likelihood by Fisher scoring, whose matrix never changes.

    It is Laplace's, which like an interval's score charges a miss by its size.
    """
    inverse = np.linalg.inv(features.T @ features + np.diag(penalties + 1e-9))
    slopes, scaled = np.zeros(len(penalties)), sizes
    for _ in range(40):
        step = inverse @ ((scaled - 1) @ features - penalties * slopes)
        moves = features @ step
        length = 1 / max(1, abs(moves).max())
        slopes, scaled = slopes + length * step, scaled * np.exp(-length * moves)
        if abs(moves).max() < 3e-3:
            break
    return slopes


def _match_quantiles(sizes: np.ndarray) -> tuple[float, float]:
    """Return the log scale and the degrees of freedom whose central intervals fit best."""
    # With few errors to go by, the model's own normal errors carry the day.
    normal = ndtri(0.5 + (np.arange(_PRIOR_CELLS) + 0.5) / _PRIOR_CELLS / 2)
    observed = np.quantile(np.append(sizes, normal), _LEVELS, method="hazen")
    gaps = np.log(observed / stdtrit(_DF_GRID[:, None], (1 + _LEVELS) / 2))
    shifts = gaps @ _LEVEL_WEIGHTS
    best = int((((gaps - shifts[:, None]) ** 2) @ _LEVEL_WEIGHTS).argmin())
    # However poor the fit, the widest level in common use stays nearly right.
    main = gaps[best, _LEVEL_WEIGHTS.argmax()]
    return float(np.clip(shifts[best], main - 0.05, main + 0.05)), float(_DF_GRID[best])
