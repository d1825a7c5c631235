"""Rank-normalised R-hat and bulk effective sample size (Vehtari and others, 2021).

Draws are arrays by (chain, draw, quantity).
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

_BATCH_VALUES = 2**18


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each quantity's R-hat and effective sample size; NaN with under four draws."""
    rhat, ess = np.full((2, draws.shape[2]), np.nan)
    half = draws.shape[1] // 2
    varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0) if half > 1 else np.empty(0, int)
    step = max(1, _BATCH_VALUES // (draws.shape[0] * draws.shape[1]))
    for start in range(0, len(varying), step):
        batch = varying[start : start + step]
        x = np.ascontiguousarray(np.moveaxis(draws[:, :, batch], 2, 0))
        halves = np.concatenate([x[:, :, :half], x[:, :, -half:]], axis=1)
        scores = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        rhat[batch], ess[batch] = np.maximum(_rhat(scores), _rhat(folded)), _ess(scores)
    return rhat, ess


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by the normal quantiles of their ranks, which ties share."""
    rows, count = x.reshape(len(x), -1), x[0].size
    # Ranks are whole or halves, so one table serves all. This is several times as fast as rankdata.
    table = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(rows.shape)
    for row, score in zip(rows, scores, strict=True):
        order = row.argsort()
        ordered = row[order]
        if (is_new := ordered[1:] != ordered[:-1]).all():
            score[order] = table[::2]
        else:
            edges = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
            score[order] = table[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores.reshape(x.shape)


def _variances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance within chains, and the estimate of the posterior's."""
    return x.var(2, ddof=1).mean(1), x.var(2).mean(1) + x.mean(2).var(1, ddof=1)


def _rhat(x: np.ndarray) -> np.ndarray:
    within, pooled = _variances(x)
    return np.sqrt(pooled / within)


def _ess(x: np.ndarray) -> np.ndarray:
    _, chains, length = x.shape
    padded = next_fast_len(2 * length)
    power = np.abs(rfft(x - x.mean(2, keepdims=True), padded)) ** 2
    autocovariance = irfft(power.mean(1), padded)[:, :length] / length
    within, pooled = _variances(x)
    correlation = 1 - (within[:, None] - autocovariance) / pooled[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence: sums of adjacent lags are positive and falling.
    pairs = correlation[:, : length // 2 * 2].reshape(len(x), -1, 2).sum(2)
    time = 2 * np.minimum.accumulate(pairs, axis=1).clip(min=0).sum(1) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
