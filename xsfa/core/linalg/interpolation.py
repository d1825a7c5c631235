"""Filling gaps on straight lines."""

import numpy as np


def interpolated(values: np.ndarray, axis: int) -> np.ndarray:
    """Fill gaps on straight lines along an axis, and level beyond its observed ends."""
    lines = np.moveaxis(values, axis, -1)
    size, places = lines.shape[-1], np.arange(lines.shape[-1])
    before = np.maximum.accumulate(np.where(np.isnan(lines), -1, places), -1)
    after = np.minimum.accumulate(np.where(np.isnan(lines), size, places)[..., ::-1], -1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    low, high = (np.take_along_axis(lines, x.clip(0, size - 1), -1) for x in (before, after))
    share = (places - before) / np.maximum(after - before, 1)
    return np.moveaxis(low + share * (high - low), -1, axis)


def first_guess(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Fill gaps along the axis whose neighbours are most alike, or with zeros if none are."""
    values = np.where(missing, np.nan, values)
    best, least = None, np.nansum(abs(values)) / max(1, np.count_nonzero(~missing)) / 2
    for axis in range(values.ndim if missing.any() else 0):
        changes = abs(np.diff(values, axis=axis))
        if (count := np.count_nonzero(changes >= 0)) and np.nansum(changes) / count < least:
            best, least = axis, np.nansum(changes) / count
    return np.nan_to_num(values if best is None else interpolated(values, best))
