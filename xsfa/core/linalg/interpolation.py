"""Filling gaps on straight lines."""

import numpy as np

_SIDE = 32  # of the middle part that shows how alike neighbours are
_ALIKE = 0.1  # their difference over their size, below which lines save more steps than they cost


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
    middle = tuple(slice(max(0, (n - _SIDE) // 2), (n + _SIDE) // 2) for n in values.shape)
    part = np.where(missing[middle], np.nan, values[middle])
    best, least = None, _ALIKE * np.nansum(abs(part)) / max(1, np.count_nonzero(~missing[middle]))
    for axis in range(values.ndim if missing.any() else 0):
        changes = abs(np.diff(part, axis=axis))
        if (count := np.count_nonzero(changes >= 0)) and np.nansum(changes) / count < least:
            best, least = axis, np.nansum(changes) / count
    if best is None:
        return np.where(missing, 0, values)
    return np.nan_to_num(interpolated(np.where(missing, np.nan, values), best))
