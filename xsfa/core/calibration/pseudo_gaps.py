"""Gaps cut from the observed cells, shaped like the real ones, whose true values are known."""

from collections.abc import Iterable, Iterator

import numpy as np

from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.linalg.tensor import other_axes

_SHARE = 0.1  # of the observed cells, in one mask
_RUN_SURPRISE = 12.0  # minus the log chance of a run that counts as long, were gaps scattered


def clustered_cells(mask: np.ndarray) -> np.ndarray:
    """Return the gaps that lie in blocks or long runs, and so are harder to predict."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import

    if mask.all() or not mask.any():
        return mask
    gaps = Gaps(mask, tuple(range(mask.ndim)))
    clustered = gaps.spread(gaps.clusters[0]).astype(bool)
    run = max(5, int(_RUN_SURPRISE / -np.log(mask.mean()))) // 2 * 2 + 1
    for axis in range(mask.ndim):
        centres = minimum_filter1d(mask, run, axis, mode="constant")
        clustered |= maximum_filter1d(centres, run, axis, mode="constant")
    return clustered if clustered.sum() > len(gaps) / 50 else np.zeros_like(mask)


def block_axis(blocks: np.ndarray, axes: Iterable[int] | None = None) -> int:
    """Return the axis whose labels the blocks belong to: moved along it, they overlap least."""
    axes = range(blocks.ndim) if axes is None else axes
    return min(axes, key=lambda axis: (blocks.mean(axis, keepdims=True) * blocks).sum())


def scattered_masks(missing: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield disjoint masks of single observed cells."""
    for cells in np.array_split(rng.permutation(np.flatnonzero(~missing)), round(1 / _SHARE)):
        mask = np.zeros(missing.shape, bool)
        mask.flat[cells] = True
        yield sparing_labels(mask, missing)


def shifted_masks(
    missing: np.ndarray, blocks: np.ndarray, axis: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the observed cells that the `blocks` cover when they are moved whole along an axis."""
    for shift in 1 + rng.permutation(missing.shape[axis] - 1):
        yield np.roll(blocks, shift, axis) & ~missing


def sparing_labels(mask: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return a mask without the labels whose every observed cell it would hide."""
    for axis in range(mask.ndim):
        mask = mask & (~(mask | missing)).any(other_axes(axis, mask.ndim), keepdims=True)
    return mask
