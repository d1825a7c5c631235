"""Random numbers that belong to a cell, and so agree in all the tiles and blocks that hold it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)


def cell_noise(seed: Sequence[int], labels: Sequence[Sequence[int] | np.ndarray]) -> np.ndarray:
    """Return standard normal numbers at some labels of each axis, by hashing their positions."""
    state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    for some in labels:  # each is a step of SplitMix64 (Steele, Lea and Flood, 2014)
        state = state[..., None] + _STRIDE * (1 + np.asarray(some, np.uint64))
        for shift, multiplier in _ROUNDS:
            state ^= state >> np.uint64(shift)
            state *= np.uint64(multiplier)
        state ^= state >> np.uint64(31)
    return ndtri(((state[0] >> np.uint64(12)) + 0.5) / 2**52)
