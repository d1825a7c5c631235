"""The move that draws a label's parameters with a missing block of its cells integrated out.

A label that is mostly missing, such as a country that starts late, mixes slowly under plain
Gibbs sampling: its imputed cells, and its own coefficients in the mean, confirm the parameters
that they were drawn from. Here the label's regression sees neither, and both are drawn anew.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from xsfa.core.covariance.structures.base import inverse_gamma
from xsfa.core.linalg.roots import UNIT, DenseRoot, Root, whiten_all
from xsfa.core.linalg.tensor import mode_product, other_axes, replaced
from xsfa.core.mean.basis import Block
from xsfa.core.mean.design import Design

_SMALLEST_SHARE = 0.2
_MOST_PER_AXIS = 24
_LONGEST_AXIS = 500
_MOST_EFFECT_CELLS = 2**18


class Hole(NamedTuple):
    """All the cells of `label` at `positions` of the axis `across`, which are missing."""

    label: int
    across: int
    positions: np.ndarray


class Holes:
    """The largest hole of each label along `axis` that has a large one."""

    def __init__(self, mask: np.ndarray, design: Design, axis: int) -> None:
        self._axis, self._shape = axis, replaced(mask.shape, axis, 1)
        self._holes = _find_holes(mask, axis)
        self._effects = _label_effects(design, axis) if self._holes else np.empty((0, *self._shape))

    def __len__(self) -> int:
        return len(self._holes)

    def whitened(self, roots: Sequence[Root]) -> list["WhitenedHole"]:
        """Return the holes as they lie in an unfolding that is whitened along the other axes."""
        if not self._holes:
            return []
        effects = self._effects
        if len(effects):
            effects = whiten_all(effects, replaced(roots, self._axis, UNIT))
        return [WhitenedHole(hole, roots[hole.across], effects) for hole in self._holes]


class WhitenedHole:
    """The directions in which a label's whitened cells are free: its hole's and its effects'."""

    def __init__(self, hole: Hole, root: Root, effects: np.ndarray) -> None:
        self.label, self._across, self._shape = hole.label, hole.across + 1, effects.shape[1:]
        cells = np.eye(self._shape[hole.across])[:, hole.positions]
        directions = np.linalg.qr(root.whiten(cells, 0)).Q
        self._projector = np.eye(len(cells)) - directions @ directions.T
        self._effects = np.empty((0, prod(self._shape)))
        if len(effects):
            self._effects = _orthonormal(self._outside_hole(effects))
        self._count = prod(self._shape) // len(cells) * (len(cells) - len(hole.positions)) - len(
            self._effects
        )

    def redraw(
        self,
        rows: np.ndarray,
        regressors: np.ndarray,
        penalty: np.ndarray,
        shape: float,
        rate: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        shocks = rng.standard_normal(rows.shape[1])
        seen = self._outside_hole(np.vstack([regressors, rows[self.label], shocks]))
        seen -= seen @ self._effects.T @ self._effects
        x, y, seen_shocks = seen[:-2], seen[-2], seen[-1]

        half = DenseRoot.cholesky(x @ x.T + np.diag(penalty)).matrix if len(x) else np.empty((0, 0))
        centre = half @ (x @ y) @ half
        squares = ((y - centre @ x) ** 2).sum() + centre**2 @ penalty
        variance = float(inverse_gamma(shape + self._count / 2, rate + squares / 2, rng))
        slopes = centre + np.sqrt(variance) * rng.standard_normal(len(x)) @ half
        rows[self.label] = (
            y + slopes @ (regressors - x) + np.sqrt(variance) * (shocks - seen_shocks)
        )
        return slopes, variance

    def _outside_hole(self, rows: np.ndarray) -> np.ndarray:
        projected = mode_product(rows.reshape(-1, *self._shape), self._projector, self._across)
        return projected.reshape(len(rows), -1)


def _find_holes(mask: np.ndarray, axis: int) -> list[Hole]:
    # A label that lacks no more than the others do gains nothing from the move.
    smallest = max(_SMALLEST_SHARE, 1.75 * mask.mean())
    best: dict[int, tuple[float, Hole]] = {}
    for across in other_axes(axis, mask.ndim):
        if mask.shape[across] > _LONGEST_AXIS:
            continue
        slices = np.moveaxis(mask, (axis, across), (0, 1))
        empty = np.asarray(slices.all(tuple(range(2, mask.ndim))))
        shares = empty.mean(1)
        for label in np.flatnonzero(shares >= smallest).tolist():
            if label not in best or shares[label] > best[label][0]:
                best[label] = shares[label], Hole(label, across, np.flatnonzero(empty[label]))
    return [hole for _, hole in sorted(best.values(), key=lambda x: -x[0])[:_MOST_PER_AXIS]]


def _label_effects(design: Design, axis: int) -> np.ndarray:
    """Return slices along `axis` that the mean can add to one label alone; some may be left out."""
    shape = replaced(design.shape, axis, 1)
    blocks = list(design.own) if axis == design.axis else []
    for block in design.shared:
        for basis in block.bases:
            is_square = basis.axes == (axis,) and basis.width == design.shape[axis]
            if is_square and np.array_equal(basis.values, np.eye(basis.width)):
                blocks.append(Block(tuple(other for other in block.bases if other is not basis)))
    if sum(block.width for block in blocks) * prod(shape) > _MOST_EFFECT_CELLS:
        blocks = []
    columns = [
        b.expand(unit.reshape(b.widths(len(shape)))) for b in blocks for unit in np.eye(b.width)
    ]
    return np.reshape(columns, (len(columns), *shape))


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the rows' span."""
    lengths = np.sqrt(np.vecdot(rows, rows))
    rows = rows[lengths > 1e-10 * lengths.max()]
    rows = rows / np.sqrt(np.vecdot(rows, rows))[:, None]
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = values > 1e-9
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows
