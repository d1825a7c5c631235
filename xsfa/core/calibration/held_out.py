"""Hiding observed cells from a sum, to calibrate its intervals and to see that it is of use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from xsfa.core import limits
from xsfa.core.calibration.baselines import Check, baseline_errors
from xsfa.core.calibration.calibration import NORMAL_DF, Calibration, neighbourhoods
from xsfa.core.calibration.pseudo_gaps import clustered_cells, scattered_masks, shifted_masks
from xsfa.core.calibration.scale_regression import Spread, fit_spread
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import Posterior, draws_for
from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.learning.search.fitting import climbed, tiles_of, without_wild
from xsfa.core.learning.search.sample import Stack, sample_stacks
from xsfa.core.model import Model

_TRIED_CELLS = 2**17  # of a sample of tiles
_LONE_CELLS, _MOST_LONE_TRIALS = 1500, 4
_BLOCK_TRIALS = 8
_FITTED_ERRORS = 8000
_REFIT_STEPS, _BLOCK_REFIT_STEPS = 4, 5  # a label's own factors take longer to forget its block
_MOST_DRAWS = 40
_OPTIMISTIC = 0.012  # parameters for each cell, above which a trial must refit
_NEIGHBOUR_PRIOR = 3.0  # cells of average roughness added to every neighbourhood
_WINDOW = 9
_MOST_LABELS = 120  # along an axis whose labels get scales of their own

Labels = Sequence[np.ndarray]


class _Errors(NamedTuple):
    """Standardised errors, with their features, their labels' columns, and dependent groups."""

    errors: np.ndarray
    features: np.ndarray
    columns: np.ndarray
    groups: np.ndarray


def held_out(
    cells: Cells,
    model: Model,
    robust: bool,
    calibrate: bool,
    seed: int,
    on_trial: Callable[[], object],
) -> tuple[Check | None, Calibration | None]:
    """Predict pseudo-gaps in a sample of the array, and check on the kind that it has most of."""
    rng, size = np.random.default_rng([seed, 1]), cells.values.size
    # Few parameters have not learned the hidden cells, and trials without a refit can be larger.
    is_optimistic = model.covariance.n_parameters > _OPTIMISTIC * min(size, _TRIED_CELLS)
    stack = _tried(cells, model, robust, 2 if calibrate and not is_optimistic else 1, rng)
    values, missing = stack.cells.values, np.isnan(stack.cells.values)
    reference = np.array([0.0, np.nanmean(values), np.nanstd(values) or 1.0])
    in_blocks = 2 * clustered_cells(missing).sum() > missing.sum()
    found: tuple[list[_Errors], list[_Errors]] = [], []
    losses, unit_axis = [], None
    for hidden, axis in _masks(missing, in_blocks, calibrate, rng):
        training, refit = stack.hiding(hidden), model
        if is_optimistic:
            steps = _BLOCK_REFIT_STEPS if in_blocks and axis is not None else _REFIT_STEPS
            summit = climbed(model, [training], 0.0, steps, rng)
            refit = replace(model, covariance=summit.covariance)
        # Lone gaps are nearly independent, so a part of the sample has enough of them.
        count = None if axis is not None else ceil(_TRIED_CELLS / 2 / values[0].size)
        draws = min(draws_for(8 * values.size), _MOST_DRAWS)
        for tile, given in enumerate(islice(tiles_of(refit, training), count)):
            truth, wanted = values[tile], hidden[tile]
            estimate = given.estimate(given.whole())
            if in_blocks == (axis is not None):
                losses.append(baseline_errors(given, estimate, truth, wanted))
            if calibrate and wanted.any():
                sd = np.zeros(wanted.shape)
                known = 0 if given.cells.variance is None else given.cells.variance[wanted]
                sd[wanted] = np.sqrt(given.variances(given.whole(), wanted, draws, rng) + known)
                errors = (truth - estimate)[wanted] / sd[wanted].clip(1e-300)
                rows = _features(model, given, stack.labels[tile], estimate, sd, wanted, reference)
                found[axis is not None].append(_Errors(errors, *rows, _groups(wanted, axis)))
        unit_axis = axis
        on_trial()
    # Where most gaps are labels with no data, which trials leave out, a line may not reach them.
    is_mostly_outer = (
        len(values) == 1 and size < limits.SAMPLED_CELLS and size - values.size > missing.sum()
    )
    check = Check.of(losses, interpolating=not is_mostly_outer)
    if not calibrate:
        return check, None
    fits = _spread(model, found[0], None, rng), _spread(model, found[1], unit_axis, rng)
    slopes, df = map(np.array, zip(*fits, strict=True))
    tried = sum(len(each.errors) for some in found for each in some)
    return check, Calibration(tried, slopes, df, reference)


def _tried(cells: Cells, model: Model, robust: bool, share: int, rng: np.random.Generator) -> Stack:
    stacks = sample_stacks(cells, model.covariance, rng, share)
    stack = max(stacks, key=lambda stack: stack.cells.values.size)
    count = ceil(share**2 * _TRIED_CELLS / stack.cells.values[0].size)
    stack = Stack(stack.cells.mapped(lambda x: x[:count]), stack.labels[:count])
    return without_wild(model, stack) if robust else stack


def _groups(hidden: np.ndarray, axis: int | None) -> np.ndarray:
    """Return numbers that are mostly alike for the cells of one block, moved along `axis`."""
    if axis is None:
        return np.flatnonzero(hidden)
    return np.nonzero(hidden)[axis] * min(hidden.shape[axis], 40) // hidden.shape[axis]


def spreads(
    calibration: Calibration,
    model: Model,
    given: Posterior,
    labels: Labels,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the gaps, their scales as multiples of `sd`, and their tails."""
    missing = np.isnan(given.cells.values)
    is_outer = given.is_outer
    if not (wanted := missing & (sd > 0)).any() or is_outer.all():
        return None
    kinds, inner = np.ones(missing.shape, int), np.ix_(*given.inner)
    kinds[inner] = clustered_cells(missing[inner])
    kinds = kinds[wanted]
    features, columns = _features(model, given, labels, estimate, sd, wanted, calibration.reference)
    general, by_label = np.split(calibration.slopes, [features.shape[1]], 1)
    logs = (features @ general.T)[np.arange(len(kinds)), kinds]
    logs += by_label[kinds[:, None], columns].sum(1)
    # Trials say little of a label with no data at all, so there they may only widen an interval.
    scales, df = np.exp(logs), calibration.df[kinds]
    least = (ndtri(0.975) / stdtrit(calibration.df, 0.975))[kinds]
    return wanted, np.where(is_outer[wanted], np.maximum(scales, least), scales), df


def _masks(
    missing: np.ndarray, in_blocks: bool, calibrate: bool, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, int | None]]:
    """Yield masks for a stack, and for those in blocks the axis along which they were moved.

    The kind of gap that the array has fewer of gets less of the work.
    """
    wanted = _LONE_CELLS if calibrate and not in_blocks else _LONE_CELLS // 5
    lone = min(ceil(10 * wanted / np.count_nonzero(~missing)), _MOST_LONE_TRIALS)
    blocks = int(np.clip(2 * _TRIED_CELLS // missing.size, 3, _BLOCK_TRIALS if in_blocks else 3))
    if in_blocks:
        lone, blocks = min(lone, 2) * calibrate, blocks if calibrate else 2
    for mask in islice(scattered_masks(missing, rng), lone):
        if mask.any():
            yield mask, None
    shifted = shifted_masks(missing, range(1, missing.ndim), rng)
    for mask, axis in islice(shifted, blocks * (calibrate or in_blocks)):
        if mask.any():
            yield mask, axis - 1


def _spread(
    model: Model, found: list[_Errors], unit_axis: int | None, rng: np.random.Generator
) -> Spread:
    shape, axes = model.covariance.shape, _labelled_axes(model)
    # One label's blocks say nothing of another's.
    by_label = [np.full(shape[axis], 1e9 if axis == unit_axis else 1.0) for axis in axes]
    stiffness = np.hstack([0, np.full(_feature_count(len(shape)) - 1, 0.3), *by_label])
    if not found:  # with nothing to learn from, the model's own intervals stand
        return Spread(np.zeros(len(stiffness)), NORMAL_DF)
    errors, features, columns, groups = map(np.concatenate, zip(*found, strict=True))
    picks = rng.permutation(len(errors))[:_FITTED_ERRORS]
    indicators = np.zeros((len(picks), len(stiffness) - features.shape[1]))
    np.put_along_axis(indicators, columns[picks], 1, 1)
    features = np.hstack([features[picks], indicators])
    return fit_spread(errors[picks], features, stiffness, groups[picks], indicators.shape[1])


def _features(
    model: Model,
    given: Posterior,
    labels: Labels,
    estimate: np.ndarray,
    sd: np.ndarray,
    wanted: np.ndarray,
    reference: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each `wanted` cell, and the columns of its labels' own scales."""
    from scipy.ndimage import uniform_filter  # slow to import

    places, prior = np.nonzero(wanted), np.sqrt(given.box.variances[wanted])
    cells = [some[at] for some, at in zip(labels, places, strict=True)]
    level = np.clip((estimate[wanted] - reference[1]) / reference[2], -3, 3)
    unusual = np.clip((estimate - given.mean)[wanted] / prior, -3, 3)
    log_sd = np.log(np.clip(sd[wanted] / prior, 1e-3, 1)) + 1
    columns = [
        np.ones(len(level)),
        log_sd,
        level / 2,
        abs(level) - 0.8,
        unusual / 2,
        abs(unusual) - 0.5,
    ]

    # A product of variances, one for each label, misses how they interact.
    logs = [np.log(mode.variances) for mode in model.covariance.components[-1].modes]
    logs = [((x - x.mean()) / (0.5 + x.std()))[at] for x, at in zip(logs, cells, strict=True)]
    columns += [*logs, *(a * b for a, b in combinations(logs, 2))]

    errors = given.errors
    seen, sizes = (~np.isnan(errors)).astype(float), np.nan_to_num(abs(errors)).clip(max=6)
    window = [
        _WINDOW if any(m.is_ordered for m in modes) else 1
        for modes in modes_by_axis(model.covariance)
    ]
    sums = [
        (sizes.sum(axes, keepdims=True), seen.sum(axes, keepdims=True))
        for axes in neighbourhoods(len(window))
    ]
    near = [uniform_filter(x, window, mode="constant") * np.prod(window) for x in (sizes, seen)]
    unordered = tuple(axis for axis, size in enumerate(window) if size == 1)
    sums += [
        (near[0], near[1]),
        (near[0].sum(unordered, keepdims=True), near[1].sum(unordered, keepdims=True)),
    ]
    for total, count in sums:
        local = (total / 0.75 + _NEIGHBOUR_PRIOR) / (count + _NEIGHBOUR_PRIOR)
        columns.append(np.log(np.broadcast_to(local, wanted.shape)[places]))

    axes, shape = _labelled_axes(model), model.covariance.shape
    starts = np.cumsum([0, *(shape[axis] for axis in axes)])
    own = np.array([start + cells[axis] for start, axis in zip(starts, axes, strict=False)], int)
    return np.column_stack(columns), own.reshape(len(axes), len(level)).T


def _feature_count(ndim: int) -> int:
    return 8 + ndim * (ndim + 1) // 2 + len(neighbourhoods(ndim))


def _labelled_axes(model: Model) -> list[int]:
    by_axis = enumerate(modes_by_axis(model.covariance))
    return [
        a
        for a, modes in by_axis
        if modes[0].size <= _MOST_LABELS and any(m.has_label_variances for m in modes)
    ]
