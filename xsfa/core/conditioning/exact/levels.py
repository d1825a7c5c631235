"""A level of values that blocks share, integrated out node by node.

What a node's children say of its values is a precision ``H = G.T G``, which may be singular, as may
their prior covariance ``P``. It is as if ``G`` times the values had been seen with unit noise. With
``S S.T = I + G P G.T`` and ``V = S^-1 G``, the node passes the precision ``V.T V`` upward.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from xsfa.core.conditioning.exact.blocks import Blocks, Loadings, Mapper
from xsfa.core.linalg.cholesky import pivoted_root


class _Node(NamedTuple):
    """``V``, and the triangle that takes the score of the values in `pivots` to ``V``'s rows."""

    half: np.ndarray
    lower: np.ndarray
    pivots: np.ndarray
    logdet: float


class Level:
    """Nodes whose prior covariances are `weights`, by node and term, times the `terms`."""

    def __init__(
        self,
        children: "Blocks | Level",
        loadings: Loadings,
        terms: np.ndarray,
        weights: np.ndarray,
        mapper: Mapper,
    ) -> None:
        self.children, self.loadings = children, loadings
        self._terms, self._weights = terms, weights
        jobs = ((children.information(n, loadings), self._prior(n)) for n in range(len(weights)))
        self._nodes: list[_Node] = list(mapper(_factored, jobs))
        self.logdet: float = children.logdet + sum(node.logdet for node in self._nodes)
        self._totals, self._traces = np.zeros(terms.shape), np.zeros(weights.shape)

    def information(self, node: int, loadings: Loadings) -> np.ndarray:
        """Return the precision that some of these nodes give their parent's values."""
        pieces = np.zeros((loadings.pairs.shape[1], *self._terms.shape[1:]))
        for pairs, (half, *_) in zip(
            loadings.pairs, self._nodes[node * len(loadings.basis) :], strict=False
        ):
            pieces += np.multiply.outer(pairs, half.T @ half)
        return loadings.joined(pieces)

    def means(self, scores: np.ndarray, above: "list[Level]") -> np.ndarray:
        """Return what each child inherits, given the children's scores by (array, child, value)."""
        (basis, cohorts), (count, _, size) = self.loadings, scores.shape
        scores = scores.reshape(count, len(self._nodes), len(basis), size)
        own = (basis.T @ scores).reshape(count, len(self._nodes), -1)
        if cohorts is not None:
            by_cohort = scores.reshape(-1, cohorts.shape[0]) @ cohorts
            own = np.concatenate([own, by_cohort.reshape(count, len(self._nodes), -1)], -1)
        for number, (half, lower, pivots, _) in enumerate(self._nodes):
            rows = own[:, number, pivots]
            own[:, number] = _solved(lower, rows.T).T @ half
        values = above[0].means(own, above[1:]) if above else np.zeros(own.shape)
        for number, (half, *_) in enumerate(self._nodes if above else ()):
            own[:, number] -= values[:, number] @ half.T @ half
        for term, weights in zip(self._terms, self._weights.T, strict=True):
            values += (own.reshape(-1, len(term)) @ term).reshape(own.shape) * weights[:, None]
        main = values[..., : basis.shape[1] * size].reshape(count, len(self._nodes), -1, size)
        inherited = (basis @ main).reshape(count, -1, size)
        if cohorts is not None:
            by_cohort = values[..., -cohorts.shape[1] :].reshape(-1, cohorts.shape[1])
            inherited += (by_cohort @ cohorts.T).reshape(inherited.shape)
        return inherited

    def pass_down(self) -> None:
        """Give every level below this one, which is the top, its posterior covariance."""
        for node in range(len(self._nodes)):
            self._descend(node, None)

    def inherit(self, node: int, loadings: Loadings, covariance: np.ndarray) -> None:
        """Do so for the children of one parent."""
        root = pivoted_root(covariance)[0].T
        root = root.reshape(loadings.basis.shape[1], self._terms.shape[1], -1)
        for child, row in enumerate(loadings.basis, node * len(loadings.basis)):
            self._descend(child, np.tensordot(row, root, 1))

    def totals(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """As `Blocks.totals`, for the precision of the nodes' values under the whole model."""
        return self._totals[term], self._traces[:, term]

    def remainders(self) -> Iterator[np.ndarray]:
        """Yield ``I - P Q`` for each node: what is left of a change in its values' mean."""
        for number, (half, *_) in enumerate(self._nodes):
            yield np.eye(half.shape[1]) - (half @ self._prior(number)).T @ half

    def _prior(self, node: int) -> np.ndarray:
        return np.tensordot(self._weights[node], self._terms, 1)

    def _descend(self, node: int, root: np.ndarray | None) -> None:
        """Find a node's posterior, given a root of the covariance that it inherits."""
        half, covariance = self._nodes[node].half, self._prior(node)
        precision, explained = half.T @ half, half @ covariance
        covariance -= explained.T @ explained
        if root is not None:
            seen = half @ root
            left, lost = root - explained.T @ seen, half.T @ seen
            covariance += left @ left.T
            precision -= lost @ lost.T
        for total, weight in zip(self._totals, self._weights[node], strict=True):
            blas.daxpy(precision.ravel(), total.reshape(-1), a=weight)
        self._traces[node] = np.tensordot(self._terms, precision, 2)
        self.children.inherit(node, self.loadings, covariance)


def _factored(information: np.ndarray, prior: np.ndarray) -> _Node:
    seen, pivots = pivoted_root(information)
    if not len(seen):
        return _Node(seen, np.zeros((0, 0)), pivots, 0.0)
    total = seen @ prior @ seen.T
    total.flat[:: len(total) + 1] += 1
    lower, failure = lapack.dpotrf(total.T, lower=1, overwrite_a=1)
    if failure:
        raise np.linalg.LinAlgError("the covariance of shared values is singular")
    logdet = 2 * float(np.log(lower.diagonal()).sum())
    both = blas.dtrmm(1.0, seen[:, pivots].T, lower, lower=1)
    return _Node(_solved(lower, seen), both, pivots, logdet)


def _solved(lower: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if not len(lower):
        return columns
    return blas.dtrsm(1.0, lower, columns.T, side=1, lower=1, trans_a=1).T
