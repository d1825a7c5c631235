"""Square roots of one mode's covariance, each stored in the form that is cheapest to apply."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from xsfa.core.linalg.tensor import along, kron, mode_product

_FUSED = 32


class Root(ABC):
    """A matrix ``W`` for which ``W @ covariance @ W.T`` is the identity."""

    couples_labels = True
    logdet: float  # of the covariance

    @abstractmethod
    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        """Apply ``W``, or its transpose, along an axis."""

    @abstractmethod
    def color(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        """Apply the inverse of ``W``, or its transpose, along an axis."""

    @abstractmethod
    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return entries of ``W.T @ W``; the two index arrays broadcast."""

    def precision_times(self, x: np.ndarray, axis: int) -> np.ndarray:
        """Apply ``W.T @ W`` along an axis."""
        return self.whiten(self.whiten(x, axis), axis, transpose=True)

    def restricted(self, labels: slice) -> "Root":
        """Keep a run of labels. A root that couples its labels is only ever kept whole."""
        return self


class UnitRoot(Root):
    """The identity, of any size."""

    couples_labels = False
    logdet = 0.0

    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return x

    color = whiten

    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows == columns).astype(float)


UNIT = UnitRoot()


class DiagonalRoot(Root):
    """Division by standard deviations."""

    couples_labels = False

    def __init__(self, variances: np.ndarray) -> None:
        self._sd = np.sqrt(variances)
        self.logdet = float(np.log(variances).sum())

    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return x * along(1 / self._sd, axis, x.ndim)

    def color(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return x * along(self._sd, axis, x.ndim)

    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows == columns) / self._sd[rows] ** 2

    def restricted(self, labels: slice) -> Root:
        return DiagonalRoot(self._sd[labels] ** 2)


class DenseRoot(Root):
    """A square matrix, kept with its inverse."""

    def __init__(self, matrix: np.ndarray, inverse: np.ndarray, logdet: float) -> None:
        self.matrix, self.inverse, self.logdet = matrix, inverse, logdet

    @classmethod
    def cholesky(cls, covariance: np.ndarray) -> "DenseRoot":
        """Return the lower triangular root."""
        lower = np.linalg.cholesky(covariance)
        return cls(lapack.dtrtri(lower, lower=1)[0], lower, 2 * np.log(lower.diagonal()).sum())

    @classmethod
    def symmetric(cls, covariance: np.ndarray) -> "DenseRoot":
        """Return the root that does not depend on the order of the labels."""
        left, sd, _ = np.linalg.svd(np.linalg.cholesky(covariance))
        return cls(left / sd @ left.T, left * sd @ left.T, 2 * np.log(sd).sum())

    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return mode_product(x, self.matrix.T if transpose else self.matrix, axis)

    def color(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return mode_product(x, self.inverse.T if transpose else self.inverse, axis)

    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if rows.ndim > 1 and rows.size == rows.shape[-2] and columns.size == columns.shape[-1]:
            # One block: two takes are several times faster than one gather.
            block = self._precision.take(columns.ravel(), 1).take(rows.ravel(), 0)
            return block.reshape(np.broadcast_shapes(rows.shape, columns.shape))
        return self._precision[rows, columns]

    def precision_times(self, x: np.ndarray, axis: int) -> np.ndarray:
        return mode_product(x, self._precision, axis)

    @cached_property
    def _precision(self) -> np.ndarray:
        return self.matrix.T @ self.matrix


class LowRankRoot(Root):
    """The root of loadings times their transpose plus a diagonal, with no square matrix."""

    def __init__(self, loadings: np.ndarray, uniquenesses: np.ndarray) -> None:
        self._sd = np.sqrt(uniquenesses)
        self._directions, sizes, _ = np.linalg.svd(
            loadings / self._sd[:, None], full_matrices=False
        )
        self._stretch = np.sqrt(1 + sizes**2)
        self.logdet = float(np.log(uniquenesses).sum() + 2 * np.log(self._stretch).sum())

    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return self._apply(x, axis, 1 / self._sd, 1 / self._stretch, scale_first=not transpose)

    def color(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        return self._apply(x, axis, self._sd, self._stretch, scale_first=transpose)

    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        uniquenesses, shared = self.precision_parts()
        low_rank = np.einsum("...k,...k->...", shared[rows], shared[columns])
        return (rows == columns) / uniquenesses[rows] - low_rank

    def precision_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ``d`` and ``V`` such that the precision is ``diag(1 / d) - V @ V.T``."""
        return self._sd**2, self._directions * np.sqrt(1 - self._stretch**-2) / self._sd[:, None]

    def _apply(
        self, x: np.ndarray, axis: int, scale: np.ndarray, stretch: np.ndarray, scale_first: bool
    ) -> np.ndarray:
        scaled = self._directions * scale[:, None]
        into, out_of = (scaled, self._directions) if scale_first else (self._directions, scaled)
        result = mode_product(mode_product(x, into.T, axis), out_of * (stretch - 1), axis)
        result += x * along(scale, axis, x.ndim)
        return result


class MarkovRoot(Root):
    """The innovations of a chain in which each label regresses on the one before it."""

    def __init__(self, order: np.ndarray, slopes: np.ndarray, variances: np.ndarray) -> None:
        # `slopes` and the innovations' `variances` follow `order`; the first slope is zero.
        self._order, self._rank = order, np.argsort(order)
        self._main = variances**-0.5
        self._below = np.append(-slopes[1:] * self._main[1:], 0.0)
        self.logdet = float(np.log(variances).sum())

    def whiten(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        chain = np.moveaxis(x, axis, -1)[..., self._order]
        result = chain * self._main
        if transpose:
            result[..., :-1] += chain[..., 1:] * self._below[:-1]
        else:
            result[..., 1:] += chain[..., :-1] * self._below[:-1]
        return np.moveaxis(result, -1, axis).take(self._rank, axis)

    def color(self, x: np.ndarray, axis: int, transpose: bool = False) -> np.ndarray:
        chain = np.moveaxis(x, axis, -1)[..., self._order]
        bands = np.stack([self._main, self._below])
        columns = chain.reshape(-1, len(self._order)).T
        solved, _ = lapack.dtbtrs(bands, columns, uplo="L", trans="T" if transpose else "N")
        return np.moveaxis(solved.T.reshape(chain.shape), -1, axis).take(self._rank, axis)

    def precision(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        i, j = self._rank[rows], self._rank[columns]
        on_diagonal = self._main**2 + self._below**2
        beside = self._below * np.roll(self._main, -1)
        return (i == j) * on_diagonal[i] + (abs(i - j) == 1) * beside[np.minimum(i, j)]

    def bands(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the weights of each label and of the one before it, if the chain runs that way."""
        return None if (np.diff(self._order) < 0).any() else (self._main, np.roll(self._below, 1))


def whiten_all(x: np.ndarray, roots: Sequence[Root], transpose: bool = False) -> np.ndarray:
    """Apply one root along each of the last axes."""
    for axis, root in enumerate(roots, -len(roots)):
        x = root.whiten(x, axis, transpose)
    return x


def color_all(x: np.ndarray, roots: Sequence[Root], transpose: bool = False) -> np.ndarray:
    """Undo `whiten_all`."""
    for axis, root in enumerate(roots, -len(roots)):
        x = root.color(x, axis, transpose)
    return x


class FusedRoots:
    """A root for each axis, with small neighbours multiplied out to save passes over the array."""

    def __init__(self, roots: Sequence[Root], shape: Sequence[int]) -> None:
        self._ndim = len(shape)
        self._roots: list[Root] = []
        self._shape: list[int] = []
        for root, size in zip(roots, shape, strict=True):
            last = self._roots[-1] if self._roots else None
            if (
                isinstance(last, DenseRoot)
                and isinstance(root, DenseRoot)
                and size * self._shape[-1] <= _FUSED
            ):
                self._roots[-1] = DenseRoot(
                    kron(last.matrix, root.matrix), kron(last.inverse, root.inverse), np.nan
                )
                self._shape[-1] *= size
            else:
                self._roots.append(root)
                self._shape.append(size)

    def apply(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Whiten along the last axes, or apply the transpose."""
        return whiten_all(self._regrouped(x), self._roots, transpose).reshape(x.shape)

    def undo(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Apply the inverse of `apply`."""
        return color_all(self._regrouped(x), self._roots, transpose).reshape(x.shape)

    def apply_twice(self, x: np.ndarray) -> np.ndarray:
        """Whiten, and then apply the transpose."""
        product = self._regrouped(x)
        for axis, root in enumerate(self._roots, -len(self._roots)):
            product = root.precision_times(product, axis)
        return product.reshape(x.shape)

    def _regrouped(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(*x.shape[: -self._ndim], *self._shape)
