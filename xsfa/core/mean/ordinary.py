"""Ordinary least squares on the observed cells, and what it shows about the mean."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.failures import Inestimable
from xsfa.core.linalg.tensor import Region, replaced
from xsfa.core.mean.design import Design, Normal, subtract_mean
from xsfa.core.mean.least_squares import NormalSolver
from xsfa.core.runtime.blocks import reduce_blocks, regions

_UNINFORMED = 1e-11


class Ordinary(NamedTuple):
    """The coefficients, and the mean squared residual."""

    coefficients: np.ndarray
    variance: float


def ordinary_least_squares(values: Any, design: Design, observed: int) -> Ordinary:
    """Fit the mean in two passes. Raises `Inestimable` if it leaves a gap's mean open."""
    solver = NormalSolver(design, design.normal())
    if observed < values.size and design.size:
        masked = observed_normal(values, design)
        complete, solver = solver, NormalSolver(design, masked)
        if (direction := _open_direction(complete, solver, masked)) is not None:
            raise Inestimable(_largest_cell(design, direction, regions(values)))
    # The second pass mends the rounding of the first, which matters under a large offset.
    coefficients = solver.solve(reduce_blocks(_project, values, design, None)[0])
    products, squares = reduce_blocks(_project, values, design, coefficients)
    step = solver.solve(products)
    return Ordinary(coefficients + step, max(0.0, squares - step @ products) / observed)


def observed_normal(values: Any, design: Design) -> Normal:
    """Return the design's cross-products over the observed cells."""
    return Normal(*reduce_blocks(_masked_normal, values, design))


def saturated_labels(values: Any, design: Design, axis: int, observed: np.ndarray) -> list[int]:
    """Return labels along `axis` whose observed cells the mean fits exactly, whatever they are."""
    suspects = np.flatnonzero((observed > 0) & (observed <= _rank_within_label(design, axis)))
    # Labels with the fewest cells are the likeliest, and a few are enough to name.
    suspects = suspects[np.argsort(observed[suspects], kind="stable")][:6]
    whole = tuple(slice(0, size) for size in design.shape)
    found = []
    for label in suspects.tolist():
        region = replaced(whole, axis, slice(label, label + 1))
        if _fits_anything(design, region, ~np.isnan(np.asarray(values[region]))):
            found.append(label)
    return sorted(found)


def _rank_within_label(design: Design, axis: int) -> int:
    """Return a bound on the rank of the design's rows for one label."""
    total = 0
    for block in design.own + design.shared:
        width = prod(basis.width for basis in block.bases if basis.axes != (axis,))
        by_label = block in design.own and axis != design.axis
        total += width * design.shape[design.axis] if by_label else width
    return min(total, design.rank)


def _fits_anything(design: Design, region: Region, observed: np.ndarray) -> bool:
    noise = np.random.default_rng(0).standard_normal(observed.shape) * observed
    normal = design.normal(observed.astype(float), region)
    ridge = [
        1e-12 * np.eye(m.shape[-1]) * np.abs(m).max(initial=1) for m in (normal.own, normal.shared)
    ]
    solver = NormalSolver(
        design, Normal(normal.own + ridge[0], normal.cross, normal.shared + ridge[1])
    )
    for _ in range(3):
        noise -= observed * design.expand(solver.solve(design.project(noise, region)), region)
    return np.vdot(noise, noise) < 1e-8


def _masked_normal(block: np.ndarray, region: Region, design: Design) -> tuple[np.ndarray, ...]:
    return tuple(design.normal((~np.isnan(block)).astype(float), region))


def _project(
    block: np.ndarray, region: Region, design: Design, coefficients: np.ndarray | None
) -> tuple[np.ndarray, float]:
    residuals = (
        block if coefficients is None else subtract_mean(block, region, design, coefficients)
    )
    if np.isnan(squares := np.vdot(residuals, residuals)):
        residuals = np.nan_to_num(residuals)
        squares = np.vdot(residuals, residuals)
    return design.project(residuals, region), float(squares)


def _open_direction(
    complete: NormalSolver, masked: NormalSolver, normal: Normal
) -> np.ndarray | None:
    """Return coefficients whose mean is zero in every observed cell but not in every gap."""
    direction = np.zeros(complete.design.size)
    own, shared = complete.design.split(direction)
    half = complete.own_half[0]
    if len(half):
        shares, vectors = np.linalg.eigh(half @ normal.own @ half.T)
        if shares[label := shares[:, 0].argmin(), 0] < _UNINFORMED:
            own[label] = vectors[label, :, 0] @ half
            return direction
    half = complete.shared_half
    if len(half):
        shares, vectors = np.linalg.eigh(half @ masked.remainder @ half.T)
        if shares[0] < _UNINFORMED:
            shared[...] = vectors[:, 0] @ half
            own[...] = -((masked.cross @ shared)[:, None] @ masked.own_half)[:, 0]
            return direction
    return None


def _largest_cell(design: Design, direction: np.ndarray, boxes: list[Region]) -> tuple[int, ...]:
    candidates = []
    for region in boxes:
        sizes = np.abs(design.expand(direction, region))
        index = np.add(
            np.unravel_index(sizes.argmax(), sizes.shape), [part.start for part in region]
        )
        candidates.append((sizes.max(), tuple(index.tolist())))
    return max(candidates)[1]
