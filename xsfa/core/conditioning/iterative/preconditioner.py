"""A preconditioner for gaps that lie together: runs, slices, and holes in a map.

A lone gap is held in place by its neighbours. In a hole, broad patterns are nearly as free as they
are without data. So the covariance is cut into bands by strength, and each band is let loose only
where the observed cells within its reach are too few to hold it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xsfa.core.conditioning.iterative.fibres import Fibres
from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.conditioning.iterative.slabs import Slabs
from xsfa.core.linalg.factors import Product
from xsfa.core.linalg.tensor import mode_product, other_axes

Axes = tuple[int, ...]
# The sets of axes that get bands, the axis whose fibres get blocks, or None to choose afresh
Plan = Sequence[Axes] | int | None

_WEAKEST, _RATIO = 2.0, 16.0  # of the bands' variances, in those of a lone gap
_HOLD, _FALL = 0.15, 0.7  # how a band's freedom falls with the share of its reach that is observed
_MOST_AXES, _MOST_SETS = 4, 3
_DENSE = 0.15  # the share of scattered gaps from which many are neighbours
# The mean rise in the gaps' log variances that pays for a set of axes, and for a block to a fibre
_FOR_BANDS, _FOR_FIBRES = 0.05, 0.7


class _Band(NamedTuple):
    down: Product
    variances: np.ndarray
    up: Product
    freedom: np.ndarray  # of each gap, over its standard deviation alone
    gain: np.ndarray


class GapPreconditioner:
    """Multiplies rows by about the gaps' covariance, in units of each one's `sd` alone.

    Each of some sets of axes has bands of its own, in slices that are whole along those axes,
    unless the gaps are a few such slices, or are tied within their fibres above all. `gains` holds
    roughly each gap's variance, in the same units.
    """

    def __init__(
        self, basis: JointBasis, missing: np.ndarray, precision: np.ndarray, plan: Plan
    ) -> None:
        self._gaps, self._shape = np.flatnonzero(missing), missing.shape
        self.gains, self.plan = np.ones(len(self._gaps)), plan
        self._exact: Slabs | Fibres | None = None
        if not isinstance(plan, int):
            self.plan = self._take_sets(basis, missing, precision, plan)
        are_near = self.plan or len(self._gaps) > _DENSE * missing.size
        if plan is None and self._exact is None and basis.axes and are_near:
            rise, axis = max((Fibres.rise(basis, missing, axis), axis) for axis in basis.axes)
            if rise > max(_FOR_FIBRES, 0.9 * np.log(self.gains).mean()):
                self.plan = axis
        if isinstance(self.plan, int):
            self._exact = Fibres(basis, missing, self.plan)
            self.gains = self._exact.gains

    def _take_sets(
        self,
        basis: JointBasis,
        missing: np.ndarray,
        precision: np.ndarray,
        sets: Sequence[Axes] | None,
    ) -> list[Axes]:
        tried, taken = list(_sets(missing, basis.axes)) if sets is None else sets, list[Axes]()
        for axes in sorted(tried, key=len, reverse=True):
            if Slabs.are_affordable(missing, axes) and _are_scattered_but_for(missing, axes, basis):
                self._exact = slabs = Slabs(basis, missing, precision, axes)
                self.gains[slabs.places] = slabs.gains
                return [axes]
        bands = {axes: list(_bands(basis, missing, precision, axes)) for axes in tried}
        gains = {axes: 1 + sum(band.gain for band in found) for axes, found in bands.items()}
        while gains and len(taken) < _MOST_SETS:
            rises = {a: np.log(np.maximum(g / self.gains, 1)).mean() for a, g in gains.items()}
            best = max(rises, key=rises.__getitem__)
            if sets is None and rises[best] < _FOR_BANDS:
                break
            self.gains = np.maximum(self.gains, gains.pop(best))
            taken.append(best)
        self._bands = [band for axes in taken for band in bands[axes]]
        return taken

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self._exact is not None:
            return self._exact(rows)
        if not self._bands:
            return rows
        total, spread = rows.copy(), np.zeros((len(rows), np.prod(self._shape)), SINGLE)
        for band in self._bands:
            for array, row in zip(spread, rows * band.freedom, strict=True):
                array[self._gaps] = row
            patterns = band.up(band.down(spread) * band.variances).reshape(len(rows), -1)
            total += patterns.take(self._gaps, 1) * band.freedom
        return total


def _are_scattered_but_for(missing: np.ndarray, axes: Axes, basis: JointBasis) -> bool:
    """Say whether the gaps outside whole slices along some axes are few, or lie apart."""
    rest = missing & ~missing.all(axes, keepdims=True)
    return 5 * rest.sum() < missing.sum() or not any(_sets(rest, basis.axes))


def _sets(missing: np.ndarray, axes: Sequence[int]) -> Iterator[Axes]:
    """Yield the sets of those axes along which a gap's neighbour is a gap more often than not."""
    count, together = np.count_nonzero(missing), {}
    for axis in axes if count else ():
        lines = np.moveaxis(missing, axis, 0)
        share = np.count_nonzero(lines[1:] & lines[:-1]) / (np.count_nonzero(lines[1:]) or 1)
        if 1 - share < 0.7 * (1 - count / missing.size):
            together[axis] = share
    likeliest = sorted(sorted(together, key=together.__getitem__)[-_MOST_AXES:])
    for size in range(1, len(likeliest) + 1):
        yield from combinations(likeliest, size)


def _bands(
    basis: JointBasis, missing: np.ndarray, precision: np.ndarray, axes: Axes
) -> Iterator[_Band]:
    def along(x: np.ndarray, matrices: dict[int, np.ndarray]) -> np.ndarray:
        for axis, matrix in matrices.items():
            x = mode_product(x, matrix, axis)
        return x

    lengths = along(precision, {axis: basis.inverses[axis].T ** 2 for axis in axes})
    strengths = 1 / basis.local_precision(axes) * lengths
    observed, lone = (~missing).astype(float), precision[missing]
    low = _WEAKEST
    while (strong := strengths > 2 * low).any():
        high = low * _RATIO
        kept = {axis: np.flatnonzero(strong.any(other_axes(axis, missing.ndim))) for axis in axes}
        shares, norms = strengths, lengths
        for axis, some in kept.items():
            shares, norms = shares.take(some, axis), norms.take(some, axis)
        shares = shares / (shares + high) - shares / (shares + low) / _RATIO
        patterns = {axis: basis.inverses[axis][:, some] for axis, some in kept.items()}
        reaches = {axis: _reach(patterns[axis], shares, precision, axis) for axis in axes}
        freedom = (1 + _HOLD * high * along(observed, reaches)[missing]) ** -_FALL
        variances = high * shares / norms
        gain = along(variances, {a: x**2 for a, x in patterns.items()})[missing] * lone * freedom**2
        if gain.sum() > high / 4:  # which is a quarter of one pattern
            up = [patterns.get(axis) for axis in range(missing.ndim)]
            down = Product([x if x is None else x.T for x in up], missing.shape, SINGLE)
            freedom = (freedom * np.sqrt(lone)).astype(SINGLE)
            yield _Band(
                down, variances.astype(SINGLE), Product(up, down.result, SINGLE), freedom, gain
            )
        low = high


def _reach(
    patterns: np.ndarray, shares: np.ndarray, precision: np.ndarray, axis: int
) -> np.ndarray:
    """Return, for each label, weights on the labels that a band ties it to."""
    others = other_axes(axis, shares.ndim)
    patterns = patterns * np.sqrt(precision.mean(others))[:, None]
    weights = shares.sum(others) / (patterns**2).sum(0)
    ties = patterns * weights @ patterns.T
    ties = np.square(np.square(ties / ties.max())) + 1e-300  # which has no long tails
    return ties / ties.sum(1, keepdims=True)
