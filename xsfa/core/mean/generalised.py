"""Generalised least squares, for a precision that is known only by its products."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.linalg.krylov import conjugate_gradients
from xsfa.core.mean.design import Design, Normal
from xsfa.core.mean.least_squares import NormalSolver

_BATCH_CELLS = 2**21
_MOST_STEPS = 300


class Sample(NamedTuple):
    """Boxes of cells along a first axis, each with its `labels` by axis.

    `weigh` multiplies a batch of such arrays by their precision, and `roughly` nearly so. What an
    iterative solver leaves in the gaps must stay: in a product with a smooth column, it cancels the
    error in the other cells. The precision's `diagonal` is zero in the gaps.
    """

    labels: Sequence[Sequence[np.ndarray]]
    weigh: Callable[[np.ndarray], np.ndarray]
    roughly: Callable[[np.ndarray], np.ndarray]
    diagonal: Callable[[], np.ndarray]


class Regression:
    """Of some `samples` on the design's columns that are `free`.

    As their precisions change, it keeps the preconditioner of the first ones.
    """

    def __init__(
        self, design: Design, samples: Sequence[Sample], free: np.ndarray | None = None
    ) -> None:
        self.design, self.samples = design, samples
        self._free = np.ones(design.size, bool) if free is None else free

    def change(
        self, weights: Sequence[np.ndarray], tolerance: float
    ) -> tuple[np.ndarray, float, bool]:
        """Return the step to the best coefficients, its gain, and whether it is within `tolerance`.

        `weights` are each sample's precision times its residuals. Gains are in the log-likelihood.
        """
        pull = self._projected([x[None] for x in weights])
        error = np.sqrt(2 * tolerance / self.design.size)
        found = conjugate_gradients(
            self._normal_times, pull, self._preconditioner, error, steps=_MOST_STEPS
        )
        return found.solutions[0], float(np.vdot(found.solutions, pull)) / 2, found.error <= error

    def deviations(self, is_rough: bool = False) -> np.ndarray:
        """Return rows whose outer products add up to the covariance of the coefficients."""
        if not self._free.any():
            return np.zeros((0, self.design.size))
        units = np.eye(self.design.size)[self._free]
        pieces = np.array_split(
            units, min(len(units), 1 + len(units) * self._cells // _BATCH_CELLS)
        )
        normal = np.vstack([self._normal_times(x, is_rough) for x in pieces])[:, self._free]
        scales = np.where(normal.diagonal() > 0, normal.diagonal(), np.inf) ** -0.5
        values, vectors = np.linalg.eigh((normal + normal.T) / 2 * np.outer(scales, scales))
        kept = values > 1e-10 * values[-1]
        return (vectors[:, kept] / np.sqrt(values[kept])).T * scales @ units

    @property
    def _cells(self) -> int:
        return sum(prod(map(len, box)) for sample in self.samples for box in sample.labels)

    @cached_property
    def _preconditioner(self) -> Callable[[np.ndarray], np.ndarray]:
        size = int(self._free.sum())
        if size * max(self._cells, size**2 // 100) <= limits.GENERALISED_WORK:
            half = self.deviations(is_rough=True)
            return lambda rows: rows @ half.T @ half
        # With many columns, weighted least squares stands in for the inverse.
        normals = [
            self.design.normal(*self.design.scattered(weights, labels))
            for sample in self.samples
            for weights, labels in zip(sample.diagonal(), sample.labels, strict=True)
        ]
        solver = NormalSolver(
            self.design, Normal(*(np.sum(x, 0) for x in zip(*normals, strict=True)))
        )
        return lambda rows: np.array(list(map(solver.solve, rows * self._free))) * self._free

    def _normal_times(self, rows: np.ndarray, is_rough: bool = False) -> np.ndarray:
        weights = []
        for sample in self.samples:
            columns = np.array(
                [[self.design.at(row, box) for box in sample.labels] for row in rows]
            )
            weights.append((sample.roughly if is_rough else sample.weigh)(columns))
        return self._projected(weights)

    def _projected(self, batches: Sequence[np.ndarray]) -> np.ndarray:
        products = np.zeros((len(batches[0]), self.design.size))
        for sample, batch in zip(self.samples, batches, strict=True):
            for row, boxes in zip(products, batch, strict=True):
                for box, labels in zip(boxes, sample.labels, strict=True):
                    row += self.design.project(*self.design.scattered(box, labels))
        return products * self._free
