"""Nearly whitening a rotated array: cell by cell, or exactly along each fibre of one axis."""

from math import prod

import numpy as np
from scipy.linalg import lapack

from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import diagonal, square
from xsfa.core.linalg.tensor import outer

_AT_ONCE = 2**21  # entries of the blocks that are factored together


class CellWhitening:
    """By the rotated variances, with what is common to the shared labels kept exactly."""

    def __init__(self, basis: JointBasis) -> None:
        self._shared, self._scales = basis.shared, (basis.own**-0.5).astype(SINGLE)
        self.logdet = basis.logdet + float(np.log(basis.own).sum())
        if self._shared is not None:
            total = (1 / basis.own).sum(self._shared, keepdims=True)
            shrunk = (1 - (1 + basis.common * total) ** -0.5) / total
            self._removed = (self._scales * shrunk).astype(SINGLE)
            self.logdet += float(np.log1p(basis.common * total).sum())

    def __call__(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        if self._shared is None:
            return x * self._scales
        x = x if transpose else x * self._scales
        x = x - self._removed * (x * self._scales).sum(self._shared + 1, keepdims=True)
        return x * self._scales if transpose else x


class FibreWhitening:
    """By a Cholesky factor of each fibre along `axis`, which leaves out the cells in `absent`.

    Those must take whole slices along the other rotated axes.
    """

    def __init__(
        self, basis: JointBasis, box: Box, noise: np.ndarray, axis: int, absent: np.ndarray
    ) -> None:
        last = [axis] if basis.shared is None else [basis.shared, axis]
        self._order = [*(a for a in range(noise.ndim) if a not in last), *last]
        self._moved = [noise.shape[a] for a in self._order]
        size, count = noise.shape[axis], prod(noise.shape[a] for a in last[:-1])

        def arranged(x: np.ndarray) -> np.ndarray:
            return np.broadcast_to(x, noise.shape).transpose(self._order).reshape(-1, count, size)

        matrices = np.array([square(factors[axis]) for factors in box.coupled])
        weights = np.array(
            [
                arranged(outer([np.ones(1) if a == axis else diagonal(x) for a, x in enumerate(f)]))
                for f in basis.components
            ]
        )[..., 0]
        is_common = np.array(list(map(basis.is_common, basis.components)))
        variances, absent = arranged(basis.along_axes(noise, np.square, [axis])), arranged(absent)
        self._halves = np.empty((len(variances), count, size, size), SINGLE)
        self._common = np.empty_like(self._halves) if is_common.any() else None
        self._shrunk = np.empty((len(variances), size, 1), SINGLE)
        # Whole slices are absent from the rotations' determinant too.
        self.logdet = _rotated_logdet(basis, axis, absent.mean())
        step = max(1, _AT_ONCE // (count * size**2))
        for some in (slice(start, start + step) for start in range(0, len(variances), step)):
            blocks = np.tensordot(weights[~is_common, some], matrices[~is_common], (0, 0))
            halves = self._inverse_roots(blocks, variances[some], absent[some])
            self._halves[some] = (halves.reshape(-1, size) @ basis.inverses[axis]).reshape(
                halves.shape
            )
            if self._common is not None:
                common = np.tensordot(weights[is_common, some, 0], matrices[is_common], (0, 0))
                self._keep_common(halves.reshape(len(halves), -1, size), common, some)

    def __call__(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Whiten a batch. The whitened arrays have their cells in an order of their own."""
        fibres = (*self._halves.shape[:3], len(x))
        if transpose:
            y = self._less_common(np.ascontiguousarray(x.reshape(len(x), -1).T).reshape(fibres))
            y = (self._halves.swapaxes(2, 3) @ y).reshape(*self._moved, len(x))
            return np.ascontiguousarray(y.transpose(-1, *np.argsort(self._order)))
        y = np.ascontiguousarray(x.transpose(*(a + 1 for a in self._order), 0)).reshape(fibres)
        return self._less_common(self._halves @ y).reshape(-1, len(x)).T.reshape(x.shape)

    def _less_common(self, y: np.ndarray) -> np.ndarray:
        if self._common is None:
            return y
        directions = self._common.reshape(len(y), -1, y.shape[2])
        shares = directions.swapaxes(1, 2) @ y.reshape(len(y), -1, y.shape[3])
        return y - (directions @ (shares * self._shrunk)).reshape(y.shape)

    def _inverse_roots(
        self, blocks: np.ndarray, variances: np.ndarray, absent: np.ndarray
    ) -> np.ndarray:
        labels = np.arange(blocks.shape[-1])
        diagonals = np.where(absent, 1, blocks[..., labels, labels] * (1 + 1e-13) + variances)
        blocks[absent], blocks.swapaxes(2, 3)[absent] = 0, 0
        blocks[..., labels, labels] = diagonals
        for block in blocks.reshape(-1, len(labels), len(labels)):  # in place, as Fortran sees it
            if lapack.dpotrf(block.T, overwrite_a=1)[1] or lapack.dtrtri(block.T, overwrite_c=1)[1]:
                raise np.linalg.LinAlgError("a fibre's covariance is singular")
        self.logdet -= 2 * float(np.log(blocks[..., labels, labels]).sum())
        blocks[absent] = 0
        return blocks

    def _keep_common(self, halves: np.ndarray, common: np.ndarray, some: slice) -> None:
        """Find the directions that the common part has in the whitened fibres, and its sizes."""
        assert self._common is not None
        gram = halves.swapaxes(1, 2) @ halves
        labels = np.arange(gram.shape[1])
        gram[:, labels, labels] += 1e-13 * gram[:, labels, labels].max(1, keepdims=True)
        lower = np.linalg.cholesky(gram)
        sizes, vectors = np.linalg.eigh(lower.swapaxes(1, 2) @ common @ lower)
        directions = halves @ np.linalg.solve(lower.swapaxes(1, 2), vectors)
        self._common[some] = directions.reshape(self._common[some].shape)
        self._shrunk[some, :, 0] = 1 - (1 + sizes.clip(0)) ** -0.5
        self.logdet += float(np.log1p(sizes.clip(0)).sum())


def _rotated_logdet(basis: JointBasis, axis: int, absent_share: float) -> float:
    others = (a for a in basis.axes if a != axis)
    sizes = (np.linalg.slogdet(basis.rotations[a])[1] / basis.shape[a] for a in others)
    return -2 * prod(basis.shape) * (1 - absent_share) * float(sum(sizes))
