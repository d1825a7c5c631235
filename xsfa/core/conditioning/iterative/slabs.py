"""The exact covariance of gaps that take a few whole slices, as those of late starters do."""

from functools import reduce

import numpy as np

from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.linalg.factors import Product

_MOST_WORK = 5e8  # cells times slices squared


class Slabs:
    """The slices along `axes` that are wholly missing. Rotated along those axes, they decouple.

    `places` are their cells' numbers among all gaps, by slice. Rows are in units of each gap's
    standard deviation alone, and `gains` holds their variances.
    """

    def __init__(
        self, basis: JointBasis, missing: np.ndarray, precision: np.ndarray, axes: tuple[int, ...]
    ) -> None:
        others = [axis for axis in range(missing.ndim) if axis not in axes]
        order, shape = [*others, *axes], [missing.shape[axis] for axis in axes]
        slices = np.nonzero(missing.all(axes))
        numbers = (np.cumsum(missing) - 1).reshape(missing.shape)
        self.places = numbers.transpose(order)[slices].reshape(len(slices[0]), -1)
        self._units = np.sqrt(precision[missing][self.places]).astype(SINGLE)

        columns = [
            (np.eye(missing.shape[a]) if basis.rotations[a] is None else basis.rotations[a])[:, at]
            for a, at in zip(others, slices, strict=True)
        ]
        rotated = reduce(lambda x, y: (x[:, None] * y).reshape(-1, x.shape[1]), columns)
        precisions = basis.precisions.transpose(order).reshape(len(rotated), -1)
        blocks = np.linalg.inv([rotated.T * weights @ rotated for weights in precisions.T])
        inverses = [basis.inverses[axis] for axis in axes]
        self._blocks = blocks.astype(SINGLE)
        self._up = Product(inverses, shape, SINGLE)
        self._down = Product([inverse.T for inverse in inverses], shape, SINGLE)
        variances = Product([inverse**2 for inverse in inverses], shape)(blocks.diagonal(0, 1, 2).T)
        self.gains = variances.reshape(self.places.shape) * self._units**2

    @staticmethod
    def are_affordable(missing: np.ndarray, axes: tuple[int, ...]) -> bool:
        """Say whether there are such slices, and few enough."""
        whole = missing.all(axes)
        count, longest = np.count_nonzero(whole), max(whole.shape, default=0)
        return bool(0 < missing.size * count**2 <= _MOST_WORK and 1000 * longest**2 <= _MOST_WORK)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        shape = len(rows), *self.places.shape
        x = self._down((rows[:, self.places] * self._units).reshape(-1, shape[2])).reshape(shape)
        x = (self._blocks @ x.T).T
        result = rows.copy()
        result[:, self.places] = self._up(x.reshape(-1, shape[2])).reshape(shape) * self._units
        return result
