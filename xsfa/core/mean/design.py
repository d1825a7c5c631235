"""The mean's design matrix, held as blocks and never formed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xsfa.core import limits
from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import Region, mode_product, unfold
from xsfa.core.mean.basis import Block, gram

_REDUNDANT = 1e-11


class Normal(NamedTuple):
    """The normal equations' matrix, which is block diagonal but for the shared columns."""

    own: np.ndarray  # (labels or one, own columns, own columns)
    cross: np.ndarray  # (labels, own columns, shared columns)
    shared: np.ndarray  # (shared columns, shared columns)


@dataclass(frozen=True, eq=False)
class Design:
    """Blocks whose coefficients each label of `axis` has for its `own`, and `shared` blocks.

    Keeping one axis's effects apart makes the cost linear in its length. A vector of
    coefficients holds the own ones, label by label, and then the shared ones. `order` gives each
    one's place in the mean as the user wrote it.
    """

    shape: tuple[int, ...]
    axis: int
    own: tuple[Block, ...]
    shared: tuple[Block, ...]
    order: np.ndarray

    @property
    def size(self) -> int:
        """The number of coefficients, redundant ones included."""
        return len(self.order)

    @property
    def rank(self) -> int:
        """The number of coefficients that are not redundant."""
        own, shared = self.independent
        return self.shape[self.axis] * len(own) + len(shared)

    @cached_property
    def independent(self) -> tuple[np.ndarray, np.ndarray]:
        """The own and shared columns that are kept, the others being redundant."""
        normal = self.normal()
        order = np.argsort(self.split(self.order)[0][0])
        own = order[
            _independent(normal.own[0][np.ix_(order, order)], normal.own[0].diagonal()[order])
        ]
        lower = np.linalg.cholesky(normal.own[0][np.ix_(own, own)])
        explained = np.concatenate(np.linalg.inv(lower) @ normal.cross[:, own])
        return own, _independent(normal.shared - explained.T @ explained, normal.shared.diagonal())

    @cached_property
    def varying_axes(self) -> set[int]:
        """The axes along which the mean can vary."""
        varying = {self.axis} if self.own else set()
        for block in self.own + self.shared:
            for basis in block.bases:
                if len(basis.axes) > 1 or np.ptp(basis.values, 0).any():
                    varying.update(basis.axes)
        return varying

    def split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return views of the own coefficients, by label, and of the shared ones."""
        labels, width = self.shape[self.axis], self._own_width
        own = coefficients[..., : labels * width]
        return own.reshape(*own.shape[:-1], labels, width), coefficients[..., labels * width :]

    def project(self, x: np.ndarray, region: Region | None = None) -> np.ndarray:
        """Return the transposed design times an array, or times its cells in `region`."""
        products = np.zeros(self.size)
        for block, view in self._views(products, region):
            projected = block.project(x)
            view[...] = unfold(projected, self.axis) if view.ndim == 2 else projected.ravel()
        return products

    def expand(self, coefficients: np.ndarray, region: Region | None = None) -> np.ndarray:
        """Return the mean of every cell, or of those in `region`."""
        parts = region or [slice(None)] * len(self.shape)
        mean = np.zeros([len(range(n)[part]) for n, part in zip(self.shape, parts, strict=True)])
        return self.add(coefficients, mean, region)

    def at(self, coefficients: np.ndarray, labels: Sequence[np.ndarray]) -> np.ndarray:
        """Return the mean at some labels of each axis."""
        if not self.size:
            return np.zeros(list(map(len, labels)))
        region, index = _around(labels)
        return self.expand(coefficients, region)[index]

    def scattered(self, x: np.ndarray, labels: Sequence[np.ndarray]) -> tuple[np.ndarray, Region]:
        """Return values at some labels within zeros, and the region that those fill."""
        region, index = _around(labels)
        whole = np.zeros([part.stop - part.start for part in region])
        whole[index] = x
        return whole, region

    def compact(self, coefficients: np.ndarray, region: Region) -> np.ndarray:
        """Return the mean in `region`, with one label along each axis where it is constant."""
        first = (slice(part.start, part.start + 1) for part in region)
        narrow = (region[a] if a in self.varying_axes else one for a, one in enumerate(first))
        return self.expand(coefficients, tuple(narrow))

    def add(
        self, coefficients: np.ndarray, x: np.ndarray, region: Region | None = None
    ) -> np.ndarray:
        """Add the mean to `x` in place."""
        columns, slabs = [], []
        for block, view in self._views(coefficients, region):
            widths = block.widths(len(self.shape))
            if view.ndim == 2:
                del widths[self.axis]
                own = np.moveaxis(view.reshape(len(view), *widths), 0, self.axis)
            else:
                own = view.reshape(widths)
            # The blocks with one column along the first axis share one pass over a large array.
            if (
                x.size > limits.FUSED_CELLS
                and len(own) == 1 < len(x)
                and block.bases[0].axes == (0,)
            ):
                columns.append(block.bases[0].values)
                slabs.append(Block(block.bases[1:]).expand(own))
            else:
                x += block.expand(own)
        if slabs:
            x += mode_product(np.concatenate(slabs), np.hstack(columns), 0)
        return x

    def normal(self, weights: np.ndarray | None = None, region: Region | None = None) -> Normal:
        """Return the design's cross-products, with cells weighted, or those of `region`."""
        own, shared = self._blocks(region)
        labels = self.shape[self.axis]
        part = slice(None) if region is None else region[self.axis]
        width, shared_width = self._own_width, sum(block.width for block in shared)
        normal = Normal(
            np.zeros((1 if weights is None else labels, width, width)),
            np.zeros((labels, width, shared_width)),
            np.zeros((shared_width, shared_width)),
        )
        for left, rows in _columns(own):
            for right, columns in _columns(shared):
                normal.cross[part, rows, columns] = gram(left, right, weights, self.axis)
        for blocks, by, target in (
            (own, self.axis, normal.own[part]),
            (shared, None, normal.shared[None]),
        ):
            placed = list(_columns(blocks))
            for i, (left, rows) in enumerate(placed):
                for right, columns in placed[i:]:
                    target[:, rows, columns] = products = gram(left, right, weights, by)
                    target[:, columns, rows] = products.swapaxes(1, 2)
        return normal

    def whitened(self, roots: Sequence[Root], transpose: bool = False) -> Self:
        """Whiten the columns. The own coefficients absorb the root of `axis`."""
        return replace(
            self,
            own=tuple(block.whitened(roots, transpose) for block in self.own),
            shared=tuple(block.whitened(roots, transpose) for block in self.shared),
        )

    @cached_property
    def _own_width(self) -> int:
        return sum(block.width for block in self.own)

    def _blocks(self, region: Region | None) -> tuple[Sequence[Block], Sequence[Block]]:
        if region is None:
            return self.own, self.shared
        return [b.restricted(region) for b in self.own], [b.restricted(region) for b in self.shared]

    def _views(
        self, vector: np.ndarray, region: Region | None
    ) -> Iterator[tuple[Block, np.ndarray]]:
        """Pair each block with its part of a vector: a matrix by label if the block is own."""
        own, shared = self.split(vector)
        own = own if region is None else own[region[self.axis]]
        for blocks, values in zip(self._blocks(region), (own, shared), strict=True):
            for block, columns in _columns(blocks):
                yield block, values[..., columns]


def subtract_mean(
    block: np.ndarray, region: Region, design: Design, coefficients: np.ndarray
) -> np.ndarray:
    """Return a block's residuals."""
    mean = design.compact(coefficients, region)
    return np.subtract(block, mean, out=mean if mean.shape == block.shape else None)


def _around(labels: Sequence[np.ndarray]) -> tuple[Region, Any]:
    """Return the smallest region that holds some labels, and their index within it."""
    region = tuple(slice(int(some.min()), int(some.max()) + 1) for some in labels)
    if all((np.diff(some) == 1).all() for some in labels):
        return region, ...
    return region, np.ix_(*(some - some.min() for some in labels))


def _columns(blocks: Sequence[Block]) -> Iterator[tuple[Block, slice]]:
    start = 0
    for block in blocks:
        yield block, slice(start, start + block.width)
        start += block.width


def _independent(products: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the columns that earlier ones do not explain, by Cholesky's method."""
    kept: list[int] = []
    factor = np.zeros_like(products)
    for column in range(len(products)):
        done = factor[: len(kept), column:]
        rest = products[column, column:] - done[:, 0] @ done
        if rest[0] > _REDUNDANT * lengths[column]:
            factor[len(kept), column:] = rest / np.sqrt(rest[0])
            kept.append(column)
    return np.array(kept, int)
