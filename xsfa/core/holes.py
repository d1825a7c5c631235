"""The move that draws a label's parameters with a missing block of its cells integrated out.

A label that is mostly missing, such as a country that starts late, mixes slowly under plain
Gibbs sampling: its imputed cells confirm the parameters that they were drawn from.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsfa.core.roots import DenseRoot, Root
from xsfa.core.structures.base import inverse_gamma
from xsfa.core.tensor import mode_product, other_axes

_SMALLEST_SHARE = 0.2
_MOST_PER_AXIS = 24
_LONGEST_AXIS = 500


class Block(NamedTuple):
    """The cells of `label` that are missing at `positions` of the axis `across`, all of them."""

    label: int
    across: int
    positions: np.ndarray


def find_blocks(mask: np.ndarray, axis: int) -> list[Block]:
    """Return the largest such block of each label along `axis`, where one is large."""
    best: dict[int, tuple[float, Block]] = {}
    for across in other_axes(axis, mask.ndim):
        if mask.shape[across] > _LONGEST_AXIS:
            continue
        empty = np.moveaxis(mask, (axis, across), (0, 1)).all(tuple(range(2, mask.ndim)))
        shares = empty.mean(1)
        for label in np.flatnonzero(shares >= _SMALLEST_SHARE).tolist():
            if label not in best or shares[label] > best[label][0]:
                best[label] = shares[label], Block(label, across, np.flatnonzero(empty[label]))
    return [block for _, block in sorted(best.values(), key=lambda x: -x[0])[:_MOST_PER_AXIS]]


class WhitenedHole:
    """A block, seen in the unfolding along `axis` of an array whitened along the other axes."""

    def __init__(
        self, block: Block, axis: int, shape: Sequence[int], roots: Sequence[Root]
    ) -> None:
        self.label, self._block, self._root = block.label, block, roots[block.across]
        self._shape = [size for other, size in enumerate(shape) if other != axis]
        self._across = block.across - (block.across > axis)

    def redraw(
        self,
        rows: np.ndarray,
        regressors: np.ndarray,
        penalty: np.ndarray,
        shape: float,
        rate: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        cells = np.eye(self._shape[self._across])[:, self._block.positions]
        directions = np.linalg.qr(self._root.whiten(cells, 0)).Q
        both = np.vstack([regressors, rows[self.label]]).reshape(-1, *self._shape)
        hidden = mode_product(both, directions.T, self._across + 1)
        seen = (both - mode_product(hidden, directions, self._across + 1)).reshape(len(both), -1)

        x, y = seen[:-1], seen[-1]
        half = DenseRoot.cholesky(x @ x.T + np.diag(penalty)).matrix if len(x) else np.empty((0, 0))
        centre = half @ (x @ y) @ half
        squares = ((y - centre @ x) ** 2).sum() + centre**2 @ penalty
        count = len(y) - hidden[0].size
        variance = float(inverse_gamma(shape + count / 2, rate + squares / 2, rng))
        slopes = centre + np.sqrt(variance) * rng.standard_normal(len(x)) @ half

        fresh = np.tensordot(slopes, hidden[:-1], 1)
        fresh += np.sqrt(variance) * rng.standard_normal(fresh.shape)
        rows[self.label] = y + mode_product(fresh, directions, self._across).ravel()
        return slopes, variance
