"""The two simple forecasts that a model must beat: the last value, and the average drift."""

import numpy as np

BASELINES = ("last value", "drift")


def baseline(
    past: np.ndarray, positions: np.ndarray, ahead: np.ndarray, has_drift: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation of each series as a random walk, at later positions.

    Series run along the last axis, in rising order. One that is too short for a variance of its
    own has the others' median, and one without data gets NaN.
    """
    seen, places = ~np.isnan(past), np.arange(past.shape[-1])
    latest = np.maximum.accumulate(np.where(seen, places, 0), -1)
    first, last = seen.argmax(-1)[..., None], latest[..., -1:]
    start, end = np.take_along_axis(past, first, -1), np.take_along_axis(past, last, -1)
    span = np.where(last > first, positions[last] - positions[first], np.inf)
    drift = has_drift * (end - start) / span

    lags = positions[1:] - positions[latest[..., :-1]]
    changes = past[..., 1:] - np.take_along_axis(past, latest[..., :-1], -1)
    freedom = seen.sum(-1, keepdims=True) - 1 - has_drift
    variance = np.nansum((changes - drift * lags) ** 2 / lags, -1, keepdims=True) / freedom.clip(1)
    usual = np.median(variance[freedom > 0]) if (freedom > 0).any() else np.nan
    reach = ahead - positions[last]
    variance = np.where(freedom > 0, variance, usual) * reach * (1 + has_drift * reach / span)
    return end + drift * reach, np.sqrt(variance)
