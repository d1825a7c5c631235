"""One pass that counts and bounds the observed cells of each label."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.linalg.tensor import Region, mode_product, other_axes
from xsfa.core.runtime.blocks import reduce_blocks


class Tally(NamedTuple):
    """By label along one axis. Equal labels have equal `fingerprint`s, up to rounding."""

    observed: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    fingerprint: np.ndarray

    def twins(self) -> list[list[int]]:
        """Return the groups of labels that vary and are equal in every cell."""
        order = np.lexsort([self.fingerprint, self.highest, self.lowest, self.observed])
        observed, lowest, highest, fingerprint = (field[order] for field in self)
        with np.errstate(invalid="ignore"):
            same = (np.diff([observed, lowest, highest]) == 0).all(0) & (lowest < highest)[1:]
        rounding = 1e-13 * np.sqrt(observed) * np.maximum(abs(lowest), abs(highest)).clip(max=1e300)
        same &= np.diff(fingerprint) <= rounding[1:]
        runs = np.split(order, np.flatnonzero(~same) + 1) if same.any() else []
        return sorted(sorted(run.tolist()) for run in runs if len(run) > 1)


class Census(NamedTuple):
    """The array's totals, and a tally for each axis that was asked for."""

    observed: int
    lowest: float
    highest: float
    infinite: int
    first_infinite: tuple[int, ...] | None
    tallies: dict[int, Tally]

    @property
    def magnitude(self) -> float:
        """The largest absolute value."""
        return max(abs(self.lowest), abs(self.highest))


def take_census(values: Any, axes: Sequence[int]) -> Census:
    """Read the array once."""
    return reduce_blocks(_count, values, values.shape, axes, combine=_merge)


def _count(block: np.ndarray, region: Region, shape: Sequence[int], axes: Sequence[int]) -> Census:
    finite = np.isfinite(block)
    observed = int(np.count_nonzero(finite))
    infinite, first, filled = 0, None, block
    if observed < block.size:
        found = np.argwhere(np.isinf(block))
        infinite = len(found)
        first = tuple((found[0] + [part.start for part in region]).tolist()) if infinite else None
        filled = np.where(finite, block, 0.0)

    tallies = {}
    for axis in axes:
        tally = tallies[axis] = Tally(
            *(np.full(shape[axis], x) for x in (0.0, np.inf, -np.inf, 0.0))
        )
        others, part = other_axes(axis, block.ndim), region[axis]
        everything = block.size // max(1, block.shape[axis])
        tally.observed[part] = everything if observed == block.size else finite.sum(others)
        tally.lowest[part] = np.fmin.reduce(block, others, initial=np.inf)
        tally.highest[part] = np.fmax.reduce(block, others, initial=-np.inf)
        projected = filled
        for other in others:
            probe = np.random.default_rng(other).standard_normal((1, int(region[other].stop)))
            projected = mode_product(projected, probe[:, region[other]], other)
        tally.fingerprint[part] = projected.ravel()
    bounds = [tallies[axes[0]].lowest, tallies[axes[0]].highest] if axes else [block, block]
    lowest = float(np.fmin.reduce(bounds[0], None, initial=np.inf))
    highest = float(np.fmax.reduce(bounds[1], None, initial=-np.inf))
    return Census(observed, lowest, highest, infinite, first, tallies)


def _merge(a: Census, b: Census) -> Census:
    merges = np.add, np.minimum, np.maximum, np.add
    tallies = {
        axis: Tally(
            *(merge(x, y) for merge, x, y in zip(merges, tally, b.tallies[axis], strict=True))
        )
        for axis, tally in a.tallies.items()
    }
    return Census(
        a.observed + b.observed,
        min(a.lowest, b.lowest),
        max(a.highest, b.highest),
        a.infinite + b.infinite,
        a.first_infinite or b.first_infinite,
        tallies,
    )
