"""Blocks that have one covariance but for their scales, and so share one factor.

With ``W`` its inverse, a block of scale ``s`` has the precision ``(W - W E W) / s``. There ``E`` is
the covariance of the block's gaps given its other cells, and zero elsewhere. So a block costs only
the cube of its gaps.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsfa.core.conditioning.exact.blocks import Blocks, Loadings
from xsfa.core.linalg.cholesky import inverse


class _Pattern(NamedTuple):
    """The `blocks` that have the same `gaps`, and those gaps' covariance."""

    blocks: np.ndarray
    gaps: np.ndarray
    covariance: np.ndarray

    @property
    def square(self) -> tuple[np.ndarray, np.ndarray]:
        return self.gaps[:, None], self.gaps


class ProportionalBlocks(Blocks):
    """Blocks whose covariances are `scales` times one `matrix`."""

    def __init__(self, matrix: np.ndarray, scales: np.ndarray, missing: np.ndarray) -> None:
        self._scales, self._missing, self._counts = scales, missing, (~missing).sum(1)
        self._precision, logdet = inverse(matrix)
        self.logdet = logdet * len(scales) + float(self._counts @ np.log(scales))
        self._patterns = []
        packed = np.ascontiguousarray(np.packbits(missing, 1))
        kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        order = np.argsort(kinds, kind="stable")
        for blocks in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            if len(gaps := np.flatnonzero(missing[blocks[0]])):
                covariance, logdet = inverse(self._precision[gaps[:, None], gaps])
                self._patterns.append(_Pattern(blocks, gaps, covariance))
                self.logdet += logdet * len(blocks)
        self._informations: dict[int, np.ndarray] = {}
        self._inherited: dict[int, tuple[Loadings, np.ndarray, np.ndarray]] = {}

    def solve(self, x: np.ndarray) -> np.ndarray:
        # By block and then array, so that a pattern's gaps are quick to pick
        x = np.ascontiguousarray(x.swapaxes(0, 1))
        size = x.shape[-1]
        weights = (x.reshape(-1, size) @ self._precision).reshape(x.shape)
        for blocks, gaps, covariance in self._patterns:
            some = blocks[0] if len(blocks) == 1 else blocks
            weights[some] -= weights[some][..., gaps] @ covariance @ self._precision[gaps]
        weights *= (~self._missing / self._scales[:, None])[:, None]
        return weights.swapaxes(0, 1)

    def information(self, node: int, loadings: Loadings) -> np.ndarray:
        weights, precision = self._weights(node, loadings), self._precision
        pieces = weights.sum(0)[:, None, None] * precision
        if patterns := list(self._within(node, loadings)):
            lost = np.zeros(pieces.shape)
            for children, pattern in patterns:
                lost[:, *pattern.square] += np.multiply.outer(
                    weights[children].sum(0), pattern.covariance
                )
            pieces -= precision @ lost @ precision
            unseen = self._missing[self._children(node, loadings)].all(0)
            pieces[:, unseen] = pieces[:, :, unseen] = 0  # and not only to rounding
        self._informations[node] = pieces
        return loadings.joined(pieces)

    def inherit(self, node: int, loadings: Loadings, covariance: np.ndarray) -> None:
        half = loadings.by_pair(covariance, len(self._precision)) @ self._precision
        self._inherited[node] = loadings, half, self._precision @ half

    def traces(self, node: int, loadings: Loadings, matrices: np.ndarray) -> np.ndarray:
        half = matrices @ self._precision
        return self._traces(node, loadings, half, self._precision @ half)

    def totals(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        precision, lost = self._precision, np.zeros(self._precision.shape)
        total, counts = len(self._scales) * precision, self._counts.astype(float)
        for pattern in self._patterns:
            lost[pattern.square] += len(pattern.blocks) * pattern.covariance
        for node, (loadings, half, inherited) in self._inherited.items():
            weights, patterns = self._weights(node, loadings), list(self._within(node, loadings))
            traces = self._traces(node, loadings, half, inherited)
            counts[self._children(node, loadings)] -= np.vecdot(traces, loadings.pairs)
            complete = np.tensordot(weights.sum(0), inherited, 1)
            if not patterns:
                total -= complete
                continue
            mixed = (self._informations[node] @ half).sum(0)
            total += complete - mixed - mixed.T
            for children, pattern in patterns:
                inside = np.tensordot(weights[children].sum(0), inherited[:, *pattern.square], 1)
                lost[pattern.square] += pattern.covariance @ inside @ pattern.covariance
        if self._patterns:
            total -= precision @ lost @ precision
        return total, counts / self._scales

    def precisions(self) -> np.ndarray:
        precisions = np.tile(self._precision.diagonal(), (len(self._scales), 1))
        for blocks, gaps, covariance in self._patterns:
            rows = self._precision[gaps]
            precisions[blocks] -= np.einsum("gi,gi->i", covariance @ rows, rows)
        for node, (loadings, _, inherited) in self._inherited.items():
            weights, own = self._weights(node, loadings), precisions[self._children(node, loadings)]
            own -= weights @ inherited.diagonal(0, 1, 2)
            for children, pattern in self._within(node, loadings):
                gain = pattern.covariance @ self._precision[pattern.gaps]
                lost = 2 * inherited[:, pattern.gaps] - inherited[:, *pattern.square] @ gain
                own[children] += weights[children] @ np.einsum("pgi,gi->pi", lost, gain)
        return precisions * ~self._missing / self._scales[:, None]

    def variances(self) -> np.ndarray:
        variances = np.zeros(self._missing.shape)
        for blocks, gaps, covariance in self._patterns:
            variances[blocks[:, None], gaps] = np.outer(self._scales[blocks], covariance.diagonal())
        for node, (loadings, _, inherited) in self._inherited.items():
            own, pairs = variances[self._children(node, loadings)], loadings.pairs
            for children, pattern in self._within(node, loadings):
                inside = pattern.covariance @ inherited[:, *pattern.square]
                own[children[:, None], pattern.gaps] += pairs[children] @ np.vecdot(
                    inside, pattern.covariance
                )
        return variances

    def _traces(
        self, node: int, loadings: Loadings, half: np.ndarray, both: np.ndarray
    ) -> np.ndarray:
        """Return `traces`, given the matrices times ``W`` on one side and on both."""
        traces = np.tile(np.trace(half, 0, 1, 2), (len(loadings.basis), 1))
        for children, pattern in self._within(node, loadings):
            traces[children] -= np.tensordot(both[:, *pattern.square], pattern.covariance, 2)
        return traces / self._scales[self._children(node, loadings), None]

    def _children(self, node: int, loadings: Loadings) -> slice:
        return slice(node * len(loadings.basis), (node + 1) * len(loadings.basis))

    def _weights(self, node: int, loadings: Loadings) -> np.ndarray:
        return loadings.pairs / self._scales[self._children(node, loadings), None]

    def _within(self, node: int, loadings: Loadings) -> Iterator[tuple[np.ndarray, _Pattern]]:
        """Yield the patterns that a node's children have, each with those children."""
        some = self._children(node, loadings)
        for pattern in self._patterns:
            first, last = np.searchsorted(pattern.blocks, [some.start, some.stop])
            if first < last:
                yield pattern.blocks[first:last] - some.start, pattern


class BlocksByNode(Blocks):
    """Blocks with one covariance under each node: its `weights` times the terms' `matrices`."""

    def __init__(self, matrices: np.ndarray, weights: np.ndarray, missing: np.ndarray) -> None:
        self._matrices, self._weights = matrices, weights
        self._children = len(missing) // len(weights)
        self._nodes = [
            ProportionalBlocks(np.tensordot(own, matrices, 1), np.ones(len(gaps)), gaps)
            for own, gaps in zip(weights, np.split(missing, len(weights)), strict=True)
        ]
        self.logdet = sum(node.logdet for node in self._nodes)

    def solve(self, x: np.ndarray) -> np.ndarray:
        parts = np.split(x, len(self._nodes), 1)
        return np.concatenate(list(map(ProportionalBlocks.solve, self._nodes, parts)), 1)

    def information(self, node: int, loadings: Loadings) -> np.ndarray:
        return self._nodes[node].information(0, loadings)

    def inherit(self, node: int, loadings: Loadings, covariance: np.ndarray) -> None:
        self._nodes[node].inherit(0, loadings, covariance)

    def traces(self, node: int, loadings: Loadings, matrices: np.ndarray) -> np.ndarray:
        return self._nodes[node].traces(0, loadings, matrices)

    def totals(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        # A node's blocks have no variances of their own, so only their traces' sum is of use.
        traces = np.tensordot(self._sums, self._matrices[term], 2) / self._children
        return np.tensordot(self._weights[:, term], self._sums, 1), traces.repeat(self._children)

    def precisions(self) -> np.ndarray:
        return np.concatenate([node.precisions() for node in self._nodes])

    def variances(self) -> np.ndarray:
        return np.concatenate([node.variances() for node in self._nodes])

    @cached_property
    def _sums(self) -> np.ndarray:
        return np.array([node.totals(0)[0] for node in self._nodes])
