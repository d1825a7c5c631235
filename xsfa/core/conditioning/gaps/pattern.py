"""Where the missing cells are, and how they cluster."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import rel_entr

_MOSTLY = 0.75
_SURPRISE = 9.0


class Gaps:
    """The missing cells of an array, in flat order, given the axes along which cells correlate.

    Looking for clusters takes several passes, which gaps known to be `scattered` are spared.
    """

    def __init__(
        self, mask: np.ndarray, coupled_axes: tuple[int, ...], scattered: bool = False
    ) -> None:
        self._scattered = scattered
        self.mask, self.coupled_axes = mask, coupled_axes
        self.flat = np.flatnonzero(mask)

    def __len__(self) -> int:
        return len(self.flat)

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The cells' indices, by axis."""
        return np.unravel_index(self.flat, self.mask.shape)

    def take(self, x: np.ndarray) -> np.ndarray:
        """Return an array's values in the gaps."""
        return x.reshape(*x.shape[: -self.mask.ndim], -1).take(self.flat, -1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return arrays that hold `values` in the gaps and zero elsewhere."""
        arrays = np.zeros((*values.shape[:-1], self.mask.size))
        if values.size == len(self) > 0:  # indexing one axis is twice as fast
            arrays.ravel()[self.flat] = values.ravel()
        else:
            arrays[..., self.flat] = values
        return arrays.reshape(*values.shape[:-1], *self.mask.shape)

    @cached_property
    def group_sizes(self) -> np.ndarray:
        """The number of gaps in each group. Different groups are independent."""
        return self.mask.sum(self.coupled_axes).ravel()

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """Positions among the gaps, as one (group, cell) matrix for each size of group."""
        shape = [1 if axis in self.coupled_axes else n for axis, n in enumerate(self.mask.shape)]
        by_group = np.argsort(np.ravel_multi_index(self.cells, shape, mode="clip"), kind="stable")
        sizes = self.group_sizes
        starts = np.cumsum(sizes) - sizes
        return [by_group[starts[sizes == n, None] + np.arange(n)] for n in np.unique(sizes) if n]

    @cached_property
    def clusters(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """Which gaps lie in mostly missing fibres or planes, and the axes that those span."""
        rate, coupled = len(self) / self.mask.size, () if self._scattered else self.coupled_axes
        shares, clustered = {}, np.zeros(len(self), bool)
        for axes in [*combinations(coupled, 1), *combinations(coupled, 2)]:
            share = self.mask.mean(axes, keepdims=True)
            # Chernoff's bound on the chance of so many, were gaps scattered at the overall rate.
            surprise = (
                self.mask.size
                / share.size
                * (rel_entr(share, rate) + rel_entr(1 - share, 1 - rate))
            )
            found = (share >= max(_MOSTLY, rate)) & (surprise > _SURPRISE)
            if found.any():
                clustered |= np.broadcast_to(found, self.mask.shape)[self.mask]
            shares[axes] = np.broadcast_to(share, self.mask.shape)
        if clustered.sum() <= len(self) / 50:
            return np.zeros(len(self), bool), ()
        cells = tuple(labels[clustered] for labels in self.cells)
        return clustered, tuple(
            axis for axis in coupled if shares[axis,][cells].mean() > (0.8 + rate) / 2
        )
