"""The exact covariance of each fibre's gaps, were the gaps of all other fibres known."""

from collections.abc import Iterator

import numpy as np

from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis

_MOST_ENTRIES = 40  # of all the blocks, for each cell
_GROWTH = 1.25  # from one width of blocks to the next
_TRIED = 16  # fibres that show what an axis is good for
_BATCH_ENTRIES = 2**21


class Fibres:
    """Block Jacobi along one axis, for series so smooth that any two gaps in one are tied.

    Rows are in units of each gap's standard deviation alone, and `gains` holds their variances.
    """

    def __init__(self, basis: JointBasis, missing: np.ndarray, axis: int) -> None:
        self._groups = list(_inverses(basis, missing, axis))
        gains = np.ones(np.count_nonzero(missing) + 1)
        for places, blocks in self._groups:
            gains[places] = blocks.diagonal(0, 1, 2)
        self.gains = gains[:-1]

    @staticmethod
    def rise(basis: JointBasis, missing: np.ndarray, axis: int) -> float:
        """Return about the mean log of the `gains`, or zero if the blocks would be too large."""
        if (missing.sum(axis) ** 2).sum() > _MOST_ENTRIES * missing.size:
            return 0.0
        groups = _inverses(basis, missing, axis, _TRIED)
        logs = [np.log(blocks.diagonal(0, 1, 2)[places >= 0]) for places, blocks in groups]
        return float(np.concatenate(logs).mean())

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        columns = np.zeros((rows.shape[1] + 1, len(rows)), rows.dtype)
        columns[:-1] = rows.T
        for places, blocks in self._groups:
            columns[places] = blocks @ columns.take(places, 0)
        return np.ascontiguousarray(columns[:-1].T)


def _inverses(
    basis: JointBasis, missing: np.ndarray, axis: int, most: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield fibres with about as many gaps: the gaps' numbers, padded with -1, and their blocks."""

    def by_fibre(x: np.ndarray) -> np.ndarray:
        return np.moveaxis(x, axis, -1).reshape(-1, missing.shape[axis])

    numbers = by_fibre(np.where(missing, np.cumsum(missing).reshape(missing.shape) - 1, -1))
    roots, counts = np.sqrt(by_fibre(basis.local_precision([axis]))), (numbers >= 0).sum(1)
    fibres = np.flatnonzero(counts)
    fibres = fibres[:: 1 + len(fibres) // most] if most else fibres
    kinds = np.ceil(np.log(counts[fibres].clip(4)) / np.log(_GROWTH))
    for alike in (fibres[kinds == kind] for kind in np.unique(kinds)):
        width = counts[alike].max()
        batches = -(-len(alike) * width * missing.shape[axis] // _BATCH_ENTRIES)
        for some in np.array_split(alike, min(len(alike), batches)):
            labels = np.argsort(numbers[some] < 0, kind="stable")[:, :width]
            places = np.take_along_axis(numbers[some], labels, 1)
            halves = basis.rotations[axis].T[labels] * roots[some, None]
            halves *= ((places >= 0) / np.sqrt(np.vecdot(halves, halves)))[..., None]
            blocks = halves @ halves.swapaxes(1, 2)
            # A little above one, so that single precision keeps the inverse definite.
            blocks[:, range(width), range(width)] = 1 + 1e-6
            yield places, np.linalg.inv(blocks).astype(SINGLE)
