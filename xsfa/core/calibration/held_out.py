"""Trials of a sum on a sample of its tiles, to calibrate it and to see that it is of use."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from xsfa.core import limits
from xsfa.core.calibration.baselines import Check, baseline_errors
from xsfa.core.calibration.calibration import Calibration, HeldOut, Spreads
from xsfa.core.calibration.features import Labels, of_a_sum
from xsfa.core.calibration.pseudo_gaps import clustered_cells
from xsfa.core.calibration.trials import planned_trials
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import SumPosterior, draws_for
from xsfa.core.learning.search.fitting import climbed, tiles_of, without_outliers
from xsfa.core.learning.search.sample import Stack, sample_stacks
from xsfa.core.model import Model

_TRIED_CELLS = 2**17  # of a sample of tiles
_REFIT_STEPS, _BLOCK_REFIT_STEPS = 4, 5  # a label's own factors take longer to forget its block
_MOST_DRAWS = 20
# Parameters for each cell, above which a trial must refit. Without that, its errors are too small
# by about this share (Akaike's final prediction error).
_OPTIMISTIC = 0.025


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
    draws, found, losses = min(draws_for(8 * values.size), _MOST_DRAWS), [], []
    for whole in planned_trials(missing, range(1, missing.ndim), calibrate, rng, is_optimistic):
        training, refit = stack.hiding(whole.hidden), model
        if is_optimistic:
            steps = _BLOCK_REFIT_STEPS if in_blocks else _REFIT_STEPS
            refit = replace(model, covariance=climbed(model, [training], 0, steps, rng).covariance)
        for tile, given in enumerate(tiles_of(refit, training)):
            truth, trial = values[tile], whole.of_tile(tile)
            estimate, wanted = given.estimate(given.whole()), trial.hidden
            checked = wanted & (trial.blocks == in_blocks)
            losses.append(baseline_errors(given, estimate, truth, checked))
            if calibrate and wanted.any():
                sd = np.zeros(wanted.shape)
                known = 0 if given.cells.variance is None else given.cells.variance[wanted]
                sd[wanted] = np.sqrt(given.variances(given.whole(), wanted, draws, rng) + known)
                errors = (truth - estimate)[wanted] / sd[wanted].clip(1e-300)
                rows = of_a_sum(model, given, stack.labels[tile], estimate, sd, wanted, reference)
                found.append(HeldOut(trial, errors, rows))
        on_trial()
    # Where most gaps are labels with no data, which trials leave out, a line may not reach them.
    is_mostly_outer = (
        len(values) == 1 and size < limits.SAMPLED_CELLS and size - values.size > missing.sum()
    )
    return Check.of(losses, not is_mostly_outer), Calibration.of(found, reference, rng)


def _tried(cells: Cells, model: Model, robust: bool, share: int, rng: np.random.Generator) -> Stack:
    stacks = sample_stacks(cells, model.covariance, rng, share)
    stack = max(stacks, key=lambda stack: stack.cells.values.size)
    count = ceil(share**2 * _TRIED_CELLS / stack.cells.values[0].size)
    stack = Stack(stack.cells.mapped(lambda x: x[:count]), stack.labels[:count])
    return without_outliers(model, stack) if robust else stack


def spreads(
    calibration: Calibration,
    model: Model,
    given: SumPosterior,
    labels: Labels,
    estimate: np.ndarray,
    sd: np.ndarray,
) -> Spreads | None:
    """Return the errors of a tile's gaps. No trial hides all that a label has."""
    missing, is_outer = np.isnan(given.cells.values), given.is_outer
    if not (wanted := missing & (sd > 0)).any() or is_outer.all():
        return None
    in_blocks, inner = np.ones(missing.shape, bool), np.ix_(*given.inner)
    in_blocks[inner] = clustered_cells(missing[inner])
    features = of_a_sum(model, given, labels, estimate, sd, wanted, calibration.reference)
    return calibration.spreads(wanted, features, in_blocks[wanted], is_outer[wanted])
