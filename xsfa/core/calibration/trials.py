"""Which cells are held out: a tenth at random, and copies of the real blocks at other labels."""

from collections.abc import Iterable
from itertools import islice, zip_longest
from math import ceil
from typing import NamedTuple

import numpy as np

from xsfa.core.calibration.pseudo_gaps import (
    block_axis,
    clustered_cells,
    scattered_masks,
    shifted_masks,
    sparing_labels,
)
from xsfa.core.linalg.tensor import other_axes

_WANTED_CELLS = 1500  # of a kind, which fix a 95% interval's width to within about 3%
_MOST_TRIALS, _MOST_FOR_LABELS = 3, 8
_MOST_GROUPS = 40
_FEW_BLOCKS = 10  # such as large clouds, whose errors turn on where one trial happens to put them


class Trial(NamedTuple):
    """The `hidden` cells. Those in `blocks` were moved there along an `axis`."""

    hidden: np.ndarray
    blocks: np.ndarray
    axis: int

    @property
    def groups(self) -> np.ndarray:
        """For each hidden cell, a number that is mostly alike for the cells of one block."""
        size = self.hidden.shape[self.axis]
        owners = np.nonzero(self.hidden)[self.axis] * min(size, _MOST_GROUPS) // size
        return np.where(self.blocks[self.hidden], owners, np.flatnonzero(self.hidden))

    def of_tile(self, tile: int) -> "Trial":
        """Return the part of a trial on a stack that lies in one tile."""
        return Trial(self.hidden[tile], self.blocks[tile], self.axis - 1)


def planned_trials(
    missing: np.ndarray,
    axes: Iterable[int],
    effort: int,
    rng: np.random.Generator,
    refits: bool = True,
) -> list[Trial]:
    """Return trials that hide both kinds of gap at once. With no `effort`, enough for a check.

    Blocks may move along one of the `axes`. The rarer kind of gap gets less of the work. Trials
    without `refits` are cheap, so there may be more.
    """
    blocks = clustered_cells(missing)
    axis, in_blocks = block_axis(blocks, axes), 2 * blocks.sum() > missing.sum()

    def count(cells: float, is_main: bool) -> int:
        wanted = _WANTED_CELLS * (1 if is_main and effort else 1 / 4 if is_main or effort else 0)
        return min(ceil(wanted / cells), _MOST_TRIALS) * max(effort, 1)

    lone, moved = count(np.count_nonzero(~missing) / 10, not in_blocks), 0
    if blocks.any():
        # A block's errors are alike, so each label should have had one.
        turns = min(1 / blocks.any(other_axes(axis, blocks.ndim)).mean(), _MOST_FOR_LABELS)
        moved = max(count(blocks.sum(), in_blocks), effort * round(turns / (1 if in_blocks else 3)))
        if effort and in_blocks and not refits and _effective_count(blocks) < _FEW_BLOCKS:
            moved = max(moved, _MOST_TRIALS)
    masks = zip_longest(
        islice(scattered_masks(missing, rng), lone),
        islice(shifted_masks(missing, blocks, axis, rng), moved),
        fillvalue=np.zeros_like(missing),
    )
    both = ((sparing_labels(single | block, missing), block) for single, block in masks)
    return [Trial(hidden, hidden & block, axis) for hidden, block in both if hidden.any()]


def _effective_count(blocks: np.ndarray) -> float:
    """Return the number of connected blocks, were they all as large as a typical cell's."""
    from scipy.ndimage import label  # slow to import

    sizes = np.bincount(label(blocks)[0][blocks])
    return float(sizes.sum() ** 2 / (sizes**2).sum())
