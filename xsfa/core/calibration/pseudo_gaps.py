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


def block_axis(blocks: np.ndarray) -> int:
    """Return the axis whose labels the blocks belong to: moved along it, they overlap least."""
    overlaps = [blocks.mean(axis, keepdims=True) * blocks for axis in range(blocks.ndim)]
    return int(np.argmin([overlap.sum() for overlap in overlaps]))


def scattered_masks(missing: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield disjoint masks of single observed cells."""
    for cells in np.array_split(rng.permutation(np.flatnonzero(~missing)), round(1 / _SHARE)):
        mask = np.zeros(missing.shape, bool)
        mask.flat[cells] = True
        yield _sparing_labels(mask, missing)


def block_masks(missing: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield masks that give the blocks of some labels to others, each label in its turn."""
    blocks = clustered_cells(missing)
    if not blocks.any():
        return
    axis = block_axis(blocks)
    slices = np.moveaxis(blocks, axis, 0)
    sizes = slices.sum(other_axes(0, blocks.ndim))
    donors = rng.permutation(np.flatnonzero(sizes))
    # Labels with blocks of their own take more only if there are hardly any others.
    hosts = np.flatnonzero(sizes <= np.quantile(sizes, 0.3))
    each = int(
        np.clip(_SHARE * (~missing).sum() / sizes[donors].mean(), 1, max(1, len(hosts) // 4))
    )
    given = 0
    while True:
        for group in np.array_split(rng.permutation(hosts), max(1, round(len(hosts) / each))):
            mask = np.zeros(missing.shape, bool)
            np.moveaxis(mask, axis, 0)[group] = slices[
                donors[(given + np.arange(len(group))) % len(donors)]
            ]
            given += len(group)
            yield _sparing_labels(mask & ~missing, missing)


def shifted_masks(
    missing: np.ndarray, axes: Iterable[int], rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the blocks of gaps, moved whole along the one of `axes` where they overlap least."""
    blocks = clustered_cells(missing)
    if not blocks.any():
        return
    axis = min(axes, key=lambda a: (blocks.mean(a, keepdims=True) * blocks).sum())
    for shift in 1 + rng.permutation(missing.shape[axis] - 1):
        yield _sparing_labels(np.roll(blocks, shift, axis) & ~missing, missing), axis


def _sparing_labels(mask: np.ndarray, missing: np.ndarray) -> np.ndarray:
    for axis in range(mask.ndim):
        mask = mask & (~(mask | missing)).any(other_axes(axis, mask.ndim), keepdims=True)
    return mask
