"""Where the missing cells are, and how they cluster."""

from functools import cached_property

import numpy as np

_MOSTLY = 0.75


class Gaps:
    """The missing cells of an array, in flat order, given the axes along which cells correlate."""

    def __init__(self, mask: np.ndarray, coupled_axes: tuple[int, ...]) -> None:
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
        if values.size == len(self):  # indexing one axis is twice as fast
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
        """Which gaps lie in mostly missing fibres, and the axes along which those extend."""
        shares = {
            axis: np.broadcast_to(self.mask.mean(axis, keepdims=True), self.mask.shape)[self.mask]
            for axis in self.coupled_axes
        }
        clustered = np.zeros(len(self), bool)
        for axis, share in shares.items():
            if self.mask.shape[axis] > 3:
                clustered |= share >= _MOSTLY
        if clustered.sum() <= len(self) / 50:
            return np.zeros(len(self), bool), ()
        return clustered, tuple(a for a, share in shares.items() if share[clustered].mean() > 0.4)
