"""Generalised least squares, from the small normal equations of a `Design`."""

import numpy as np
from scipy.linalg import lapack

from xsfa.core.covariance import Covariance
from xsfa.core.mean.design import Design, Normal


class NormalSolver:
    """Factored normal equations. Redundant columns get a coefficient of zero."""

    def __init__(self, design: Design, normal: Normal) -> None:
        self.design = design
        own, shared = design.independent
        self.own_half = _inverse_half(normal.own, own)
        self.cross = self.own_half @ normal.cross
        self._stacked = self.cross.reshape(len(self.cross) * len(own), len(normal.shared))
        self.remainder = normal.shared - self._stacked.T @ self._stacked
        self.shared_half = _inverse_half(self.remainder[None], shared)[0]

    def solve(self, products: np.ndarray) -> np.ndarray:
        """Return the coefficients, given the transposed design times the data."""
        own, shared = self.design.split(products)
        own = (self.own_half @ own[:, :, None]).ravel()
        shared = self.shared_half @ (shared - own @ self._stacked) @ self.shared_half
        own = (own - self._stacked @ shared).reshape(len(self.cross), 1, self.cross.shape[1])
        return np.concatenate([(own @ self.own_half).ravel(), shared])


class LeastSquares:
    """The mean's regression under one covariance, on arrays that it has rotated."""

    def __init__(
        self, design: Design, covariance: Covariance, normal: Normal | None = None
    ) -> None:
        self.basis = covariance.eigenbasis
        self.whitened = design.whitened(self.basis.roots)
        self.solver = NormalSolver(design, normal or self.whitened.normal(self.basis.weights))

    def remove(self, rotated: np.ndarray, shocks: np.ndarray | None = None) -> np.ndarray:
        """Subtract the fitted mean in place, and return its whitened coefficients.

        With `shocks`, a rotated draw of the errors, the coefficients are a posterior draw.
        """
        target = rotated if shocks is None else rotated - shocks
        coefficients = self.solver.solve(self.whitened.project(self.basis.weigh(target)))
        self.whitened.add(-coefficients, rotated)
        return coefficients

    def unwhitened(self, coefficients: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return the design's coefficients, given the whitened design's."""
        coefficients = coefficients.copy()
        own, _ = self.whitened.split(coefficients)
        if own.size:
            own[...] = self.basis.roots[self.whitened.axis].color(own, -2, transpose)
        return coefficients


def null_direction(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """Return the part of some coefficients that adds nothing to the mean of any cell."""
    normal, (own, shared) = design.normal(), design.split(coefficients)
    products = np.append(
        own @ normal.own[0] + normal.cross @ shared,
        np.tensordot(own, normal.cross) + normal.shared @ shared,
    )
    return coefficients - NormalSolver(design, normal).solve(products)


def _inverse_half(matrices: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return ``H`` with ``H.T @ H`` the inverse on the kept columns, and zero elsewhere."""
    halves = np.zeros((len(matrices), len(kept), matrices.shape[-1]))
    if not len(kept):
        return halves
    blocks = matrices.take(kept, 1).take(kept, 2)
    try:
        lowers = np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        # Rounding has hidden some directions, which then stay where they are.
        values, vectors = np.linalg.eigh(blocks)
        values = np.where(values > 1e-14 * np.abs(values[:, -1:]), values, np.inf)
        halves[:, :, kept] = vectors.swapaxes(1, 2) / np.sqrt(values)[:, :, None]
    else:
        many = len(lowers) > 1
        halves[:, :, kept] = np.linalg.inv(lowers) if many else lapack.dtrtri(lowers[0], lower=1)[0]
    return halves
