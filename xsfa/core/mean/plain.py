"""The mean that a search starts from, which exists whatever the gaps, and for counts too."""

from typing import Any

import numpy as np

from xsfa.core.linalg.tensor import Region, along, other_axes
from xsfa.core.mean.design import Design, Normal
from xsfa.core.mean.least_squares import NormalSolver
from xsfa.core.runtime.blocks import reduce_blocks

_FAINT = 1e-8  # the weight of a gap, which settles only what no observed cell bears on
_POISSON_PASSES = 5


def plain_mean(values: Any, design: Design, exposure: Any = None) -> np.ndarray:
    """Regress as if cells were independent. A label without data gets the average effect."""
    if not design.size:
        return np.zeros(0)
    stacked = values[None] if exposure is None else np.stack([values, exposure])
    total, count = reduce_blocks(_total, values if exposure is None else _logs(values, exposure))
    coefficients = None
    for _ in range(2 if exposure is None else _POISSON_PASSES):
        *normal, products = reduce_blocks(
            _equations, _whole_first(stacked), design, coefficients, total / count, whole=[0]
        )
        step = NormalSolver(design, Normal(*normal)).solve(products)
        coefficients = step if coefficients is None else coefficients + step
    assert coefficients is not None
    return coefficients


def effect_variances(
    design: Design, coefficients: np.ndarray, seen: list[np.ndarray]
) -> list[np.ndarray]:
    """Return, by axis, the variance of each label's effect: that of the others if it is unseen."""
    found = [np.zeros(size) for size in design.shape]
    for axis in (axis for axis in design.varying_axes if not seen[axis].all()):
        region = tuple(slice(None if a == axis else 8) for a in range(len(seen)))
        effects = design.expand(coefficients, region)
        probe = np.random.default_rng(0).normal(size=effects.shape)
        # Columns that are zero at every seen label are those of an effect, and not of a curve.
        idle = design.project(probe * along(seen[axis], axis, effects.ndim), region) == 0
        is_open = design.expand(1.0 * idle, region).any(other_axes(axis, effects.ndim))
        spread = effects.compress(seen[axis], axis).var(axis).mean()
        found[axis][is_open & ~seen[axis]] = spread * (1 + 3 / seen[axis].sum())
    return found


def _logs(counts: Any, exposure: Any) -> Any:
    return np.log((counts + 0.5) / exposure)


def _whole_first(stacked: Any) -> Any:
    return stacked if isinstance(stacked, np.ndarray) else stacked.rechunk({0: -1})


def _total(block: np.ndarray, region: Region) -> tuple[float, int]:
    return float(np.nansum(block)), int(np.count_nonzero(~np.isnan(block)))


def _equations(
    block: np.ndarray, region: Region, design: Design, coefficients: np.ndarray | None, usual: float
) -> tuple[np.ndarray, ...]:
    """Return the normal equations of one step, which for counts is Fisher's."""
    region, seen = region[1:], ~np.isnan(block[0])
    mean = 0.0 if coefficients is None else design.expand(coefficients, region)
    weights, errors = np.ones(seen.shape), block[0] - mean
    if len(block) > 1 and coefficients is None:
        weights, errors = block[0] + 0.5, _logs(*block)
    elif len(block) > 1:
        weights = np.maximum(block[1] * np.exp(mean), 1e-6)
        errors = np.minimum(block[0] / weights - 1, 30)
    weights = np.where(seen, weights, _FAINT)
    products = design.project(weights * np.where(seen, errors, usual - mean), region)
    return *design.normal(weights, region), products
