"""The solver for any sum, with any known variances."""

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.iterative.iterative import GAIN_OF_A_ROUND, IterativeSolver
from xsfa.core.conditioning.iterative.preconditioner import Plan
from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.conditioning.iterative.whitening import CellWhitening, FibreWhitening
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import Component, is_column
from xsfa.core.linalg.krylov import log_forms, minimal_residuals
from xsfa.core.linalg.tensor import replaced

_WELL_CONDITIONED = 1.0  # the log condition number below which a fibre needs no factor of its own


class SaddleSolver(IterativeSolver):
    """Finds the weights and the gaps' values together.

    The covariance times the weights is the filled array, and the weights are zero in the gaps.
    Solved as one symmetric system, each half has a good preconditioner, where the observed cells'
    covariance alone has none.
    """

    def __init__(self, box: Box, known: np.ndarray, missing: np.ndarray, plan: Plan = None) -> None:
        self._box, unit = _with_common_apart(box).in_units()
        self._known, self.missing = known / unit**2, missing
        noise = self._box.cellwise + self._known
        basis, self._noise = JointBasis(self._box, noise), noise.astype(SINGLE)
        self._components = [Component(factors, SINGLE) for factors in basis.components]
        axis, self._absent = _factored_axis(basis, self._box, noise, missing)
        self._whiten = (
            CellWhitening(basis)
            if axis is None
            else FibreWhitening(basis, self._box, noise, axis, self._absent)
        )
        self._guess: np.ndarray | None = None
        super().__init__(basis, unit, missing & ~self._absent, plan)

    def expect(self, weights: np.ndarray) -> None:
        self._guess = weights * self._unit

    def _settle(self, filled: np.ndarray, tolerance: float, steps: int) -> tuple[np.ndarray, float]:
        weights, size, error = np.zeros(filled.shape), self.missing.size, np.inf
        residuals, guess, self._guess = self._residuals(filled, weights), self._guess, None
        if guess is not None:
            nearer = self._residuals(filled - self._fitted(guess), guess)
            is_better = np.vecdot(nearer, nearer) < np.vecdot(residuals, residuals)
            weights[is_better], residuals[is_better] = guess[is_better], nearer[is_better]
        while error > tolerance and steps > 0:
            change, taken, before, after = minimal_residuals(
                self._system, residuals, self._precondition, tolerance, GAIN_OF_A_ROUND, steps
            )
            weights += self._basis.rotate(self._rotated_weights(change).astype(float), True)
            weights[:, self._absent] = 0
            self._add_to_gaps(filled, change[:, size:])
            error, steps = max(after, GAIN_OF_A_ROUND * before), steps - taken - 1
            self.products += taken
            if error > tolerance or self._absent.any():
                fitted = self._fitted(weights)
                filled[:, self._absent] = fitted[:, self._absent]
                if error > tolerance:
                    residuals = self._residuals(filled - fitted, weights)
        return weights, error

    def _fitted(self, weights: np.ndarray) -> np.ndarray:
        return self._box.times(weights) + self._known * weights

    def _residuals(self, left: np.ndarray, weights: np.ndarray) -> np.ndarray:
        whitened = self._whiten(self._basis.rotate(left).astype(SINGLE)).reshape(len(left), -1)
        return np.hstack([whitened, self._in_gaps(weights)], dtype=SINGLE)

    def _nearly_solved(self, x: np.ndarray) -> np.ndarray:
        whitened = self._whiten(self._basis.rotate(x).astype(SINGLE))
        return self._basis.rotate(self._whiten(whitened, True).astype(float), True)

    def _logdet(self, rng: np.random.Generator, probes: int) -> tuple[float, float]:
        # The system's determinant is the covariance's times that of the gaps' precision.
        size = self.missing.size
        signs = rng.choice([-1.0, 1.0], (probes, size + len(self._gaps)))
        signs[:, :size] *= self._whiten(np.ones((1, *self.missing.shape), SINGLE)).ravel() != 0
        forms, unfinished = log_forms(lambda x: self._system(self._system(x.astype(SINGLE))), signs)
        variance = forms.var(ddof=1) / probes + unfinished.mean() ** 2
        return self._whiten.logdet + forms.mean() / 2, variance / 4

    def _system(self, rows: np.ndarray) -> np.ndarray:
        rotated = self._rotated_weights(rows)
        weights = self._basis.rotate(rotated, transpose=True)
        cellwise = np.multiply(weights, self._noise, order="C")
        product = self._basis.rotate(self._add_to_gaps(cellwise, -rows[:, self.missing.size :]))
        for component in self._components:
            product += component(rotated)
        return np.hstack([self._whiten(product).reshape(len(rows), -1), -self._in_gaps(weights)])

    def _rotated_weights(self, rows: np.ndarray) -> np.ndarray:
        whitened = rows[:, : self.missing.size].reshape(-1, *self.missing.shape)
        return self._whiten(whitened, transpose=True)

    def _precondition(self, rows: np.ndarray) -> np.ndarray:
        if not len(self._gaps) or self.preconditioner.plan == []:
            return rows
        return np.hstack(
            [rows[:, : self.missing.size], self.preconditioner(rows[:, self.missing.size :])]
        )


def _with_common_apart(box: Box) -> Box:
    """Split each component whose labels have a common part and their own, so that none rotates."""
    for axis, factors in enumerate(zip(*box.components, strict=True)):
        dense = [f for f in factors if f.ndim == 2 and not is_column(f)]
        if dense and any(map(is_column, factors)) and all(map(_is_common_and_own, dense)):
            components = []
            for component, f in zip(box.components, factors, strict=True):
                parts = [f]
                if f.ndim == 2 and not is_column(f):
                    parts = [np.full((len(f), 1), np.sqrt(f[0, 1])), f.diagonal() - f[0, 1]]
                components += [replaced(component, axis, part) for part in parts]
            return Box(components)
    return box


def _is_common_and_own(matrix: np.ndarray) -> bool:
    is_own, common = np.eye(len(matrix), dtype=bool), matrix[0, 1]
    return bool(common > 0 and np.where(is_own, matrix > common, matrix == common).all())


def _factored_axis(
    basis: JointBasis, box: Box, noise: np.ndarray, missing: np.ndarray
) -> tuple[int | None, np.ndarray]:
    """Return the axis whose fibres gain most from a factor each, and the gaps that those omit."""
    best = _WELL_CONDITIONED
    found: tuple[int | None, np.ndarray] = None, np.zeros_like(missing)
    for axis in basis.axes:
        size = missing.shape[axis]
        if size <= limits.LONGEST_FACTORED and size * missing.size <= limits.FACTORED_ENTRIES:
            others = tuple(other for other in basis.axes if other != axis)
            absent = np.broadcast_to(missing.all(others, keepdims=True), missing.shape)
            gain = basis.mismatch(box, noise, axis) + 4 * absent.sum() / (missing.sum() + 20)
            if gain > best:
                best, found = gain, (axis, absent)
    return found
