"""The exact distribution of the missing cells given the rest, by Cholesky factors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.covariance import Covariance
from xsfa.core.linalg.roots import UNIT, Root

_BATCH_ENTRIES = 2**20


def is_affordable(gaps: Gaps, covariance: Covariance, effort: float) -> bool:
    """Say whether `Cholesky` takes no more than about `effort` tenths of a second."""
    sizes = gaps.group_sizes.astype(float)
    work = (sizes**3).sum() / 4e9 + (sizes**2).sum() / 4e6
    return work + covariance.eigenbasis.block_products(sizes.max()) * gaps.mask.size / 2e6 <= effort


def precision_logdet(covariance: Covariance, gaps: Gaps) -> float:
    """Return `Cholesky.precision_logdet`, holding the blocks of only a few groups at a time."""
    total = 0.0
    for groups in gaps.groups:
        step = max(1, _BATCH_ENTRIES // groups.shape[1] ** 2)
        for start in range(0, len(groups), step):
            cells = [labels[groups[start : start + step]] for labels in gaps.cells]
            lower = np.linalg.cholesky(covariance.eigenbasis.precision_blocks(cells))
            total += 2 * np.log(lower.diagonal(0, 1, 2)).sum()
    return total


class Cholesky:
    """The gaps' conditional covariance: the inverse of their block of the precision."""

    def __init__(self, covariance: Covariance, gaps: Gaps) -> None:
        self._gaps = gaps
        self._cells = [[labels[group] for labels in gaps.cells] for group in gaps.groups]
        self._lowers = [
            np.linalg.cholesky(covariance.eigenbasis.precision_blocks(c)) for c in self._cells
        ]
        self.precision_logdet = sum(2 * np.log(x.diagonal(0, 1, 2)).sum() for x in self._lowers)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Multiply rows of values in the gaps by the conditional covariance."""
        products = np.empty_like(values)
        for group, block in zip(self._gaps.groups, self._blocks, strict=True):
            products[:, group] = (values[:, group].swapaxes(0, 1) @ block).swapaxes(0, 1)
        return products

    def variances(self) -> np.ndarray:
        """Return each gap's conditional variance."""
        variances = np.empty(len(self._gaps))
        for group, block in zip(self._gaps.groups, self._blocks, strict=True):
            variances[group] = block.diagonal(0, 1, 2)
        return variances

    def deviations(self) -> np.ndarray:
        """Return rows whose outer products add up to the covariance within every group."""
        rows = np.zeros((self._gaps.group_sizes.max(), len(self._gaps)))
        for group, lower in zip(self._gaps.groups, self._lowers, strict=True):
            rows[: group.shape[1], group] = np.linalg.inv(lower).swapaxes(0, 1)
        return rows

    def scatter(self, roots: Sequence[Root], axis: int) -> sparse.csr_array:
        """Return what the gaps' uncertainty adds to the scatter along `axis`."""
        size = self._gaps.mask.shape[axis]
        total = sparse.csr_array((size, size))
        for cells, block in zip(self._cells, self._blocks, strict=True):
            for other, (root, labels) in enumerate(zip(roots, cells, strict=True)):
                if other != axis and root is not UNIT:
                    block = block * root.precision(labels[:, :, None], labels[:, None, :])
            total += _summed_by_label(block, cells[axis], size)
        return total

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        blocks = []
        for lower in self._lowers:
            if lower.shape[1] > 32:
                halves = np.stack([lapack.dtrtri(one.T)[0].T for one in lower])
            else:
                halves = np.linalg.inv(lower)
            blocks.append(halves.swapaxes(1, 2) @ halves)
        return blocks


def _summed_by_label(blocks: np.ndarray, labels: np.ndarray, size: int) -> sparse.csr_array:
    if size**2 <= 4 * blocks.size + 10_000:
        pairs = (labels * size)[:, :, None] + labels[:, None, :]
        sums = np.bincount(pairs.ravel(), blocks.ravel(), size**2)
        return sparse.csr_array(sums.reshape(size, size))
    rows, columns = np.broadcast_arrays(labels[:, :, None], labels[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))
