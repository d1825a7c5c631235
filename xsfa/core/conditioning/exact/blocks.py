"""The blocks of cells that are independent, once the levels above them are given.

Each block has a precision ``Q``, which is zero in its gaps. A node's `Loadings` take its values to
the cells of its blocks. Once the node's posterior covariance is known, a block inherits ``L`` from
it, and its cells' precision under the whole model is ``Q - Q L Q``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xsfa.core.linalg.cholesky import inverse

Matrices = Callable[[np.ndarray, np.ndarray], np.ndarray]  # each term's, between two sets of cells
Mapper = Callable[..., Iterable[Any]]  # as `itertools.starmap`

_IN_A_TASK = 2**16
_AT_ONCE = 2**20  # entries of the blocks that are worked on together


class Loadings(NamedTuple):
    """From a node's values to its children's: `basis` by child, times the identity on their cells.

    Any further values are those of `cohorts`, which has a row for each cell of each child.
    """

    basis: np.ndarray
    cohorts: sparse.csr_array | None = None

    @property
    def pairs(self) -> np.ndarray:
        """By child, the products of every two columns."""
        return (self.basis[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)

    def by_pair(self, matrix: np.ndarray, size: int) -> np.ndarray:
        """Cut a node's matrix into one of a child's size for every two columns."""
        rank = self.basis.shape[1]
        table = matrix[: rank * size, : rank * size].reshape(rank, size, rank, size)
        return table.swapaxes(1, 2).reshape(-1, size, size)

    def joined(self, pieces: np.ndarray) -> np.ndarray:
        """Undo `by_pair`."""
        rank, size = self.basis.shape[1], pieces.shape[-1]
        table = pieces.reshape(rank, rank, size, size).swapaxes(1, 2)
        return table.reshape(rank * size, rank * size)


class Blocks(ABC):
    """Arrays are by (array, block, cell). `logdet` is that of the observed cells' covariance."""

    logdet: float

    @abstractmethod
    def solve(self, x: np.ndarray) -> np.ndarray:
        """Multiply each block by its own precision."""

    @abstractmethod
    def information(self, node: int, loadings: Loadings) -> np.ndarray:
        """Return the precision that a node's children give its values."""

    @abstractmethod
    def inherit(self, node: int, loadings: Loadings, covariance: np.ndarray) -> None:
        """Take note of a node's posterior covariance, for the methods below."""

    @abstractmethod
    def traces(self, node: int, loadings: Loadings, matrices: np.ndarray) -> np.ndarray:
        """Return the trace of each child's own precision times each matrix."""

    @abstractmethod
    def totals(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a term's weighted sum of the precisions, and each one's trace with its matrix."""

    @abstractmethod
    def precisions(self) -> np.ndarray:
        """Return each cell's precision, given all other observed cells."""

    @abstractmethod
    def variances(self) -> np.ndarray:
        """Return each gap's variance. The other cells' entries mean nothing."""


class DistinctBlocks(Blocks):
    """Blocks that each need a factor of their own. `weights` are by block and term.

    Only the cells that some block has observed are held.
    """

    def __init__(
        self,
        matrices: Matrices,
        weights: np.ndarray,
        priors: np.ndarray,
        known: np.ndarray,
        missing: np.ndarray,
        mapper: Mapper,
    ) -> None:
        self._matrices, self._weights, self._priors = matrices, weights, priors
        self._missing, self._seen = missing, np.flatnonzero(~missing.all(0))
        seen = self._seen
        self._terms = matrices(seen, seen)
        self._own = np.tensordot(weights, self._terms, 1)
        self._own[:, np.arange(len(seen)), np.arange(len(seen))] += known[:, seen]
        self.logdet, step = 0.0, 1 + _IN_A_TASK // max(1, len(seen)) ** 2
        runs = [slice(start, start + step) for start in range(0, len(missing), step)]
        jobs = ((self._own[some], ~missing[some][:, seen]) for some in runs)
        for some, (precisions, logdet) in zip(runs, mapper(_inverted, jobs), strict=True):
            self._own[some], self.logdet = precisions, self.logdet + logdet
        self._inherited: dict[int, tuple[Loadings, np.ndarray]] = {}
        self._whole: np.ndarray | None = None

    def solve(self, x: np.ndarray) -> np.ndarray:
        is_all = len(self._seen) == x.shape[-1]
        found = ((x if is_all else x[..., self._seen]).swapaxes(0, 1) @ self._own).swapaxes(0, 1)
        if is_all:
            return found
        result = np.zeros(x.shape)
        result[..., self._seen] = found
        return result

    def information(self, node: int, loadings: Loadings) -> np.ndarray:
        own, seen, size = self._children(node, loadings), self._seen, self._missing.shape[1]
        main = loadings.joined(self._embedded(np.tensordot(loadings.pairs, own, (0, 0))))
        if loadings.cohorts is None:
            return main
        cohorts = loadings.cohorts[(size * np.arange(len(own))[:, None] + seen).ravel()]
        weighted = own @ cohorts.toarray().reshape(len(own), len(seen), -1)
        cross = np.zeros((loadings.basis.shape[1], size, cohorts.shape[1]))
        cross[:, seen] = np.tensordot(loadings.basis, weighted, (0, 0))
        cross = cross.reshape(-1, cohorts.shape[1])
        return np.block([[main, cross], [cross.T, cohorts.T @ np.concatenate(weighted)]])

    def inherit(self, node: int, loadings: Loadings, covariance: np.ndarray) -> None:
        self._inherited[node] = loadings, covariance

    def traces(self, node: int, loadings: Loadings, matrices: np.ndarray) -> np.ndarray:
        return np.tensordot(self._children(node, loadings), self._cut(matrices), ((1, 2), (1, 2)))

    def totals(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        whole = self._whole_precisions()
        total = np.tensordot(self._weights[:, term], whole, 1)
        return self._embedded(total), np.tensordot(whole, self._terms[term], 2)

    def precisions(self) -> np.ndarray:
        precisions = np.zeros(self._missing.shape)
        precisions[:, self._seen] = self._whole_precisions().diagonal(0, 1, 2)
        return precisions

    def variances(self) -> np.ndarray:
        rows, seen = np.flatnonzero(self._missing.any(0)), self._seen
        variances, terms = self._priors.copy(), self._matrices(rows, seen)
        for some, inherited in self._batches():
            cross = np.tensordot(self._weights[some], terms, 1)
            gain = cross @ self._own[some]
            if inherited is not None:
                cross += 2 * inherited[:, rows][..., seen] - gain @ self._cut(inherited)
                variances[some] += inherited.diagonal(0, 1, 2)
            variances[some, rows] -= np.vecdot(gain, cross)
        return variances

    def _whole_precisions(self) -> np.ndarray:
        if not self._inherited:
            return self._own
        if self._whole is None:
            self._whole = self._own.copy()
            for some, inherited in self._batches():
                assert inherited is not None
                self._whole[some] -= self._own[some] @ self._cut(inherited) @ self._own[some]
        return self._whole

    def _batches(self) -> Iterator[tuple[slice, np.ndarray | None]]:
        """Yield runs of blocks, with the covariance that each inherits."""
        count, size = self._missing.shape
        step = 1 + _AT_ONCE // size**2
        if not self._inherited:
            yield from ((slice(start, start + step), None) for start in range(0, count, step))
        for node, (loadings, covariance) in self._inherited.items():
            children, pieces = len(loadings.basis), loadings.by_pair(covariance, size)
            pairs, main = loadings.pairs, loadings.basis.shape[1] * size
            for start in range(0, children, step):
                stop = min(start + step, children)
                inherited = np.tensordot(pairs[start:stop], pieces, 1)
                if loadings.cohorts is not None:
                    cohorts = loadings.cohorts[start * size : stop * size]
                    shape = stop - start, size, cohorts.shape[1]
                    cross = covariance[:main, main:].reshape(-1, *shape[1:])
                    half = np.tensordot(loadings.basis[start:stop], cross, 1)
                    half += (cohorts @ covariance[main:, main:]).reshape(shape) / 2
                    half = half @ cohorts.toarray().reshape(shape).swapaxes(1, 2)
                    inherited += half + half.swapaxes(1, 2)
                yield slice(node * children + start, node * children + stop), inherited

    def _children(self, node: int, loadings: Loadings) -> np.ndarray:
        return self._own[node * len(loadings.basis) :][: len(loadings.basis)]

    def _cut(self, matrices: np.ndarray) -> np.ndarray:
        is_all = len(self._seen) == matrices.shape[-1]
        return matrices if is_all else matrices[:, self._seen][..., self._seen]

    def _embedded(self, matrices: np.ndarray) -> np.ndarray:
        if len(self._seen) == (size := self._missing.shape[1]):
            return matrices
        result = np.zeros((*matrices.shape[:-2], size, size))
        result[..., self._seen[:, None], self._seen] = matrices
        return result


def _inverted(blocks: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the precisions of some blocks' observed cells, and their total log determinant."""
    precisions, total = np.zeros(blocks.shape), 0.0
    for block, precision, cells in zip(blocks, precisions, observed, strict=True):
        if cells.any():
            part = slice(None) if cells.all() else np.ix_(cells, cells)
            precision[part], logdet = inverse(block[part])
            total += logdet
    return precisions, total
