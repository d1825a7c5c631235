"""The two kinds of gap that are cut from a complete array, and the scores of their predictions."""

import numpy as np


def scattered(y, seed):
    """A quarter of the cells, at random."""
    mask = np.zeros(y.size, bool)
    mask[np.random.default_rng(seed).permutation(y.size)[: y.size // 4]] = True
    return y.copy(data=mask.reshape(y.shape)) & y.notnull()


def late_starters(y, seed):
    """The first 7, 5, 4, 3, 2 and 2 ninths of the periods of six countries."""
    mask = np.zeros(y.shape, bool)
    countries = np.random.default_rng(seed).permutation(y.shape[0])[:6]
    for country, ninths in zip(countries, (7, 5, 4, 3, 2, 2), strict=True):
        mask[country, : ninths * y.shape[1] // 9] = True
    return y.copy(data=mask) & y.notnull()


def squared_error(estimate, y, mask):
    return float(np.mean((np.asarray(estimate) - y.values)[mask.values] ** 2))


def covered(predicted, y, mask):
    return ((predicted.lower <= y) & (y <= predicted.upper)).where(mask)


def interval_score(predicted, y, mask):
    outside = (predicted.lower - y).clip(min=0) + (y - predicted.upper).clip(min=0)
    penalty = 2 / (1 - predicted.level) * outside
    return float((predicted.upper - predicted.lower + penalty).where(mask).mean())
