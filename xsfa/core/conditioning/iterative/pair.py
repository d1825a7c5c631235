"""The solver for one or two components, whose precision is known but for the gaps."""

from weakref import WeakKeyDictionary

import numpy as np

from xsfa.core.conditioning.iterative.iterative import GAIN_OF_A_ROUND, IterativeSolver
from xsfa.core.conditioning.iterative.preconditioner import Plan
from xsfa.core.conditioning.iterative.rotations import SINGLE, JointBasis
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import is_column
from xsfa.core.linalg.krylov import conjugate_gradients, log_forms
from xsfa.core.linalg.tensor import other_axes

# A box is often solved again with other gaps, and its basis does not depend on them.
_BASES: WeakKeyDictionary[Box, tuple[JointBasis, float]] = WeakKeyDictionary()


class PairSolver(IterativeSolver):
    """Conjugate gradients on the gaps' block of the precision."""

    knows_precision = True

    def __init__(self, box: Box, missing: np.ndarray, plan: Plan = None) -> None:
        self._box, self.missing = box, missing
        if box not in _BASES:
            unitless, unit = box.in_units()
            _BASES[box] = JointBasis(unitless), unit
        super().__init__(*_BASES[box], missing, plan)
        self._single = self._basis.precisions.astype(SINGLE)

    def complete_slopes(self) -> list[list[np.ndarray]]:
        """Return the mean of `Box.slopes` over the weights of complete arrays from the model."""
        basis, slopes = self._basis, []
        for factors, variances in zip(self._box.components, basis.variances, strict=True):
            shares = basis.precisions
            for axis, vector in enumerate(variances):
                shares = shares * vector.reshape(-1, *[1] * (shares.ndim - 1 - axis))
            slopes.append(
                [
                    self._slope(factor, shares.sum(other_axes(axis, shares.ndim)), axis)
                    for axis, factor in enumerate(factors)
                ]
            )
        return slopes

    def _slope(self, factor: np.ndarray, shares: np.ndarray, axis: int) -> np.ndarray:
        """Return the slope in a factor, given the share of the rotated variances that it has."""
        if is_column(factor):
            return np.array(shares.sum())
        if (rotation := self._basis.rotations[axis]) is None:
            return shares / factor
        rotated = rotation * factor if factor.ndim == 1 else rotation @ factor
        variances = np.vecdot(rotated, rotation)
        weights = shares / np.maximum(variances, 1e-16 * variances.max())
        return weights @ rotation**2 if factor.ndim == 1 else rotation.T * weights @ rotation

    def _settle(self, filled: np.ndarray, tolerance: float, steps: int) -> tuple[np.ndarray, float]:
        weights, error = self._nearly_solved(filled), np.inf if len(self._gaps) else 0.0
        while error > tolerance and steps > 0:
            pull = -self._in_gaps(weights).astype(SINGLE)
            change, taken, before, left = conjugate_gradients(
                self._gap_precision, pull, self.preconditioner, tolerance, GAIN_OF_A_ROUND, steps
            )
            if taken:
                weights = self._nearly_solved(self._add_to_gaps(filled, change))
            error, steps = max(left, GAIN_OF_A_ROUND * before), steps - taken - 1
            self.products += taken
        return weights, error

    def _nearly_solved(self, x: np.ndarray) -> np.ndarray:
        precisions = self._single if x.dtype == SINGLE else self._basis.precisions
        return self._basis.rotate(self._basis.rotate(x) * precisions, transpose=True)

    def _gap_precision(self, rows: np.ndarray) -> np.ndarray:
        arrays = np.zeros((len(rows), self.missing.size), rows.dtype)
        for array, row in zip(arrays, rows * self._gap_sd, strict=True):
            array[self._gaps] = row
        return self._in_gaps(self._nearly_solved(arrays))

    def _logdet(self, rng: np.random.Generator, probes: int) -> tuple[float, float]:
        complete = self._basis.logdet + float(np.log(self._basis.own).sum())
        if not len(self._gaps):
            return complete, 0.0
        signs = rng.choice([-1.0, 1.0], (probes, len(self._gaps)))
        forms, unfinished = log_forms(self._gap_precision, signs)
        return complete + forms.mean(), forms.var(ddof=1) / probes + unfinished.mean() ** 2
