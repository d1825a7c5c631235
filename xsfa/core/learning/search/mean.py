"""The mean of a sum: by plain regression, and then by generalised least squares."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from xsfa.core.conditioning.iterative.base import Solver
from xsfa.core.conditioning.iterative.dense import DenseSolver
from xsfa.core.conditioning.observations import Cells
from xsfa.core.linalg.tensor import Region, along, other_axes
from xsfa.core.mean.design import Design, Normal
from xsfa.core.mean.least_squares import Solver as Regression
from xsfa.core.runtime.blocks import reduce_blocks

_FAINT = 1e-8  # the weight of a gap, which settles only what no observed cell bears on
_POISSON_PASSES = 5
_BATCH_CELLS = 2**21
_MOST_STEPS, _SETTLED = 12, 0.01  # the latter is a gain in the log-likelihood

Picker = Callable[[np.ndarray], np.ndarray]


def plain_mean(cells: Cells, design: Design) -> np.ndarray:
    """Regress as if cells were independent. A label without data gets the average effect."""
    if not design.size:
        return np.zeros(0)
    arrays = [cells.values] if cells.exposure is None else [cells.values, cells.exposure]
    stacked = arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
    linked = cells.linked
    total, count = reduce_blocks(_total, linked)
    coefficients = None
    for _ in range(2 if cells.exposure is None else _POISSON_PASSES):
        *normal, products = reduce_blocks(
            _equations, _whole_first(stacked), design, coefficients, total / count, whole=[0]
        )
        step = Regression(design, Normal(*normal)).solve(products)
        coefficients = step if coefficients is None else coefficients + step
    assert coefficients is not None
    return coefficients


def doubts(design: Design, coefficients: np.ndarray, seen: list[np.ndarray]) -> list[np.ndarray]:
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


def generalised_change(
    design: Design, solver: Solver, weights: np.ndarray, pick: Picker
) -> np.ndarray:
    """Return the change in the mean that takes it to its optimum, given the residuals' weights.

    `pick` takes arrays of the design's shape to the solver's.
    """
    places = pick(np.arange(np.prod(design.shape)).reshape(1, *design.shape)).ravel()

    def project(x: np.ndarray) -> np.ndarray:
        whole = np.zeros(design.shape)
        whole.flat[places] = np.where(solver.missing, 0, x).ravel()
        return design.project(whole)

    half = _inverse_half(design, solver.rough, pick)
    pull, change = half @ project(weights), np.zeros(len(half))
    direction = pull
    for _ in range(_MOST_STEPS):  # conjugate gradients, of which an exact solver needs one
        if pull @ pull < _SETTLED * (not isinstance(solver, DenseSolver) or 1e-20):
            break
        mean = pick(design.expand(direction @ half)[None])
        product = half @ project(
            solver.solve(mean, 1e-3 * np.sqrt(pull @ pull / mean.size), 200).weights[0]
        )
        length = pull @ pull / (direction @ product)
        change, before, pull = change + length * direction, pull, pull - length * product
        direction = pull + (pull @ pull) / (before @ before) * direction
    return design.expand(change @ half)


def coefficient_deviations(design: Design, solver: Solver, pick: Picker) -> np.ndarray:
    """Return rows whose outer products add up to the covariance of the generalised estimates."""
    if not design.size:
        return np.zeros((0, 0))

    def weigh(columns: np.ndarray) -> np.ndarray:
        sizes = np.sqrt((columns**2 * solver.local_precision).mean(tuple(range(1, columns.ndim))))
        sizes = np.where(sizes > 0, sizes, 1).reshape(-1, *[1] * (columns.ndim - 1))
        return solver.solve(columns / sizes, 1e-5, 500).weights * sizes

    return _inverse_half(design, weigh, pick)


def _inverse_half(
    design: Design, weigh: Callable[[np.ndarray], np.ndarray], pick: Picker
) -> np.ndarray:
    places = pick(np.arange(np.prod(design.shape)).reshape(1, *design.shape)).ravel()
    whole, rows = np.zeros(design.shape), []
    for columns in _columns(design):
        for weights in weigh(pick(columns)):
            whole.flat[places] = weights.ravel()
            rows.append(design.project(whole))
    normal = (np.array(rows) + np.transpose(rows)) / 2
    scales = np.where(normal.diagonal() > 0, normal.diagonal(), np.inf) ** -0.5
    values, vectors = np.linalg.eigh(normal * np.outer(scales, scales))
    kept = values > 1e-10 * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales


def _columns(design: Design) -> Iterator[np.ndarray]:
    step, units = max(1, _BATCH_CELLS // int(np.prod(design.shape))), np.eye(design.size)
    for start in range(0, design.size, step):
        yield np.array([design.expand(unit) for unit in units[start : start + step]])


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
        weights, errors = block[0] + 0.5, Cells(block[0], None, block[1]).linked
    elif len(block) > 1:
        weights = np.maximum(block[1] * np.exp(mean), 1e-6)
        errors = np.minimum(block[0] / weights - 1, 30)
    weights = np.where(seen, weights, _FAINT)
    products = design.project(weights * np.where(seen, errors, usual - mean), region)
    return *design.normal(weights, region), products
