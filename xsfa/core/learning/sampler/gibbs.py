"""One sweep of the sampler. The mean's coefficients have a flat prior.

Gaps are drawn all at once, and jointly with the coefficients when they lie in blocks. Three more
moves speed up mixing and leave the posterior as it is: one moves a mode's scores and loadings
together, one trades scale between modes, and one is that of `late_labels`.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import exp
from typing import NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.conditional import WITHIN_NOISE, Conditional
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import Precision
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Prior, Structure
from xsfa.core.covariance.structures.base import slice_step
from xsfa.core.learning.sampler.late_labels import Holes
from xsfa.core.linalg.tensor import unfold
from xsfa.core.mean.design import Design
from xsfa.core.mean.least_squares import LeastSquares

Priors = Sequence[Sequence[Prior]]  # by component, then by axis


class State(NamedTuple):
    """A point of the chain."""

    covariance: Covariance
    coefficients: np.ndarray
    missing: np.ndarray


class Gibbs:
    """The sampler for one array."""

    def __init__(
        self, values: np.ndarray, design: Design, like: Covariance, priors: Priors
    ) -> None:
        self._values, self._design, self._priors = values, design, priors
        self._gaps = Gaps(np.isnan(values), like.coupled_axes)
        self._holes = {axis: Holes(self._gaps.mask, design, axis) for axis in like.free_axes}

    def sweep(self, state: State, rng: np.random.Generator) -> tuple[State, Covariance]:
        """Draw the mean and the gaps, and then the covariance that the next sweep starts from."""
        state, rotated = self._draw_mean_and_gaps(state, rng)
        covariance = state.covariance
        parts = zip(
            covariance.draw_components(rotated, rng),
            covariance.components,
            self._priors,
            strict=True,
        )
        # The move for holes integrates out the mean's effects, so only one component may make it.
        return state, covariance.with_modes(
            draw_modes(part, component.modes, priors, {} if number else self._holes, rng)
            for number, (part, component, priors) in enumerate(parts)
        )

    def _draw_mean_and_gaps(
        self, state: State, rng: np.random.Generator
    ) -> tuple[State, np.ndarray]:
        (covariance, coefficients, missing), gaps = state, self._gaps
        regression = LeastSquares(self._design, covariance)
        residuals = self._values.copy()
        residuals[gaps.mask] = missing
        self._design.add(-coefficients, residuals)
        shocks = regression.basis.rotated_draw(rng.standard_normal(residuals.shape))
        if len(gaps):
            # Scattered gaps barely tie the mean down, and drawing the two in turn is cheaper.
            jointly = bool(gaps.clusters[1]) or any(self._holes.values())
            conditional = Conditional(Precision(covariance, gaps), limits.SWEEP_EFFORT)
            # A cluster's sum matters too, and errors along it would add up.
            tolerance, mean = (WITHIN_NOISE / 3, regression) if jointly else (WITHIN_NOISE, None)
            step, _ = conditional.settle(residuals, tolerance, mean, shocks)
            residuals[gaps.mask] += step
            missing = missing + step
            if not jointly:
                shocks = regression.basis.rotated_draw(rng.standard_normal(residuals.shape))
        rotated = regression.basis.rotate(residuals)
        coefficients = coefficients + regression.unwhitened(regression.remove(rotated, shocks))
        return State(covariance, coefficients, missing), rotated


def draw_modes(
    whitened: np.ndarray,
    modes: Sequence[Structure],
    priors: Sequence[Prior],
    holes: Mapping[int, Holes],
    rng: np.random.Generator,
) -> tuple[Structure, ...]:
    """Draw each mode of a Kronecker product in turn, given an array that it has whitened."""
    modes, shape = list(modes), whitened.shape
    free = [axis for axis, mode in enumerate(modes) if mode.is_free]
    for axis in free:
        roots = [mode.root for mode in modes]
        rows = np.array(roots[axis].color(unfold(whitened, axis), 0))
        whitened_holes = holes[axis].whitened(roots) if axis in holes else []
        modes[axis] = modes[axis].draw(rows, priors[axis], rng, whitened_holes)
        if axis != free[-1]:
            rows = modes[axis].root.whiten(rows, 0)
            whitened = np.moveaxis(rows.reshape(-1, *shape[:axis], *shape[axis + 1 :]), 0, axis)
    return trade_scales(modes, priors, rng)


def trade_scales(
    modes: Sequence[Structure], priors: Sequence[Prior], rng: np.random.Generator
) -> tuple[Structure, ...]:
    """Move scale between modes, which only the priors can see and Gibbs steps barely do."""
    free = [axis for axis, mode in enumerate(modes) if mode.is_free]
    terms = {axis: modes[axis].scale_prior(priors[axis]) for axis in free}
    logs = dict.fromkeys(free, 0.0)
    for gains, loses in pairwise(free):
        shift = _draw_shift(terms[gains], logs[gains], terms[loses], logs[loses], rng)
        logs[gains] += shift
        logs[loses] -= shift
    return tuple(mode.scaled(exp(logs[a])) if logs.get(a) else mode for a, mode in enumerate(modes))


def _draw_shift(
    first: tuple[float, float],
    first_log: float,
    second: tuple[float, float],
    second_log: float,
    rng: np.random.Generator,
) -> float:
    def log_density(shift: float) -> float:
        rates = first[1] * exp(-first_log - shift) + second[1] * exp(shift - second_log)
        return (second[0] - first[0]) * shift - rates

    low = -rng.uniform(0, 4)
    return slice_step(log_density, 0.0, low, low + 4, rng)
