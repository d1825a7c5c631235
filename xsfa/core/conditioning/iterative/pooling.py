"""Variances from a few draws, steadied by cells that are alike."""

import numpy as np

_BINS = 24
_PRIOR_DRAWS = 30  # what a group's factor counts for, before its own cells


def pooled(
    squares: np.ndarray, rough: np.ndarray, strength: np.ndarray, cells: np.ndarray, draws: int
) -> np.ndarray:
    """Return the variances of some `cells`, given their mean `squares` over so many `draws`.

    A `rough` guess is multiplied by a factor for each label, and one for each range of `strength`.
    Each cell's own squares then count as far as they differ from that by more than chance.
    """
    logs = np.log(strength.clip(1e-300))
    groups = [(_BINS * (logs - logs.min()) / (np.ptp(logs) + 1e-3)).astype(int), *np.nonzero(cells)]
    fitted = rough.clip(1e-300)
    fitted = fitted * (squares / fitted).mean() + 1e-300
    for group in groups * 2:
        totals, counts = np.bincount(group, squares / fitted), np.bincount(group)
        fitted *= ((totals * draws + _PRIOR_DRAWS) / (counts * draws + _PRIOR_DRAWS))[group]
    chance = 2 / draws
    real = max(float((squares / fitted).var()) - chance, 0.01) / (1 + chance)
    return fitted + real / (real + chance) * (squares - fitted)
