"""Intervals adjusted to the errors that a model makes on held-out cells.

A gap's error is taken to be its model standard deviation, times a scale, times a t variate. The
scale depends on the gap's labels, on its estimate, and on how rough the observed cells around it
are. Lone gaps and gaps in blocks each have their own scales and tails.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from xsfa.core.calibration.pseudo_gaps import block_axis, clustered_cells
from xsfa.core.calibration.scale_regression import Spread, fit_spread
from xsfa.core.model import Model

_NEIGHBOUR_PRIOR = 3.0  # cells of average roughness added to every neighbourhood
_MOST_LABELS = 120  # along an axis whose labels get scales of their own
_LABEL_STIFFNESS = 1.0
NORMAL_DF = 1e6


class Trial(NamedTuple):
    """A model's predictions for an array from which the cells in `hidden` were taken."""

    hidden: np.ndarray
    in_blocks: bool
    estimate: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True, eq=False)
class Calibration:
    """Row 0 of `slopes` and `df` is for lone gaps and row 1 for those in blocks.

    `reference` holds a typical log standard deviation, and the values' mean and spread.
    """

    cells: int
    slopes: np.ndarray
    df: np.ndarray
    reference: np.ndarray


def calibrate(values: np.ndarray, model: Model, trials: Sequence[Trial]) -> Calibration:
    """Learn the scales and tails from trials on `values`."""
    missing = np.isnan(values)
    typical = np.mean([np.log(trial.sd[trial.hidden]).mean() for trial in trials]) if trials else 0
    reference = np.array([typical, np.nanmean(values), np.nanstd(values)])
    axis = block_axis(clustered_cells(missing))
    spreads = []
    for in_blocks in False, True:
        errors, features, groups = [], [], []
        for trial in (trial for trial in trials if trial.in_blocks == in_blocks):
            unseen = missing | trial.hidden
            errors.append((values - trial.estimate)[trial.hidden] / trial.sd[trial.hidden])
            features.append(
                _features(model, trial.estimate, trial.sd, unseen, trial.hidden, reference)
            )
            groups.append(
                np.nonzero(trial.hidden)[axis] if in_blocks else np.flatnonzero(trial.hidden)
            )
        if errors:
            stiffness = _stiffness(model, axis if in_blocks else None)
            spreads.append(
                fit_spread(np.hstack(errors), np.vstack(features), stiffness, np.hstack(groups))
            )
        else:
            # With nothing to learn from, the model's own intervals stand.
            spreads.append(Spread(np.zeros(len(_stiffness(model, None))), NORMAL_DF))
    slopes, df = map(np.array, zip(*spreads, strict=True))
    return Calibration(int(sum(trial.hidden.sum() for trial in trials)), slopes, df, reference)


def gap_spreads(
    calibration: Calibration, model: Model, mask: np.ndarray, estimate: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each gap's scale, as a multiple of `sd`, and its degrees of freedom."""
    kinds = clustered_cells(mask)[mask].astype(int)
    features = _features(model, estimate, sd, mask, mask, calibration.reference)
    logs = (features @ calibration.slopes.T)[np.arange(len(kinds)), kinds]
    return np.exp(logs), calibration.df[kinds]


def _features(
    model: Model,
    estimate: np.ndarray,
    sd: np.ndarray,
    unseen: np.ndarray,
    wanted: np.ndarray,
    reference: np.ndarray,
) -> np.ndarray:
    """Return a row for each `wanted` cell, made from the cells that are not `unseen`."""
    covariance, cells = model.covariance, np.nonzero(wanted)
    level = np.clip((estimate[wanted] - reference[1]) / reference[2], -3, 3)
    log_sd = np.clip(np.log(sd[wanted]) - reference[0], -4, 4)
    columns = [np.ones(len(level)), log_sd, level / 2, np.abs(level) - 0.8]

    # A product of variances, one for each label, misses how they interact.
    logs = [np.log(mode.variances) for mode in covariance.components[-1].modes]
    logs = [((x - x.mean()) / (0.5 + x.std()))[at] for x, at in zip(logs, cells, strict=True)]
    columns += [*logs, *(a * b for a, b in combinations(logs, 2))]

    # Each observed cell's standardised error when predicted from all the others.
    surprise = covariance.solve(model.residuals(estimate))
    roughness = np.where(
        unseen, 0, np.abs(surprise) / np.sqrt(covariance.eigenbasis.local_precision(()))
    )
    prior = _NEIGHBOUR_PRIOR * (typical := roughness.sum() / (~unseen).sum() or 1.0)
    for axes in neighbourhoods(unseen.ndim):
        local = (roughness.sum(axes, keepdims=True) + prior) / (
            (~unseen).sum(axes, keepdims=True) + _NEIGHBOUR_PRIOR
        )
        columns.append(np.log(np.broadcast_to(local, unseen.shape)[cells] / typical))
    labels = [
        cells[axis][:, None] == np.arange(unseen.shape[axis]) for axis in _labelled_axes(model)
    ]
    return np.column_stack(columns + labels)


def _stiffness(model: Model, unit_axis: int | None) -> np.ndarray:
    """Return how much each feature is shrunk. One label's blocks say nothing of another's."""
    shape = model.covariance.shape
    count = 3 + comb(len(shape) + 1, 2) + len(neighbourhoods(len(shape)))
    general = np.append(0, np.full(count, 0.3))
    labels = [
        np.full(shape[a], 1e9 if a == unit_axis else _LABEL_STIFFNESS)
        for a in _labelled_axes(model)
    ]
    return np.hstack([general, *labels])


def neighbourhoods(ndim: int) -> list[tuple[int, ...]]:
    """Return the sets of axes along which a cell's neighbours lie."""
    sizes = sorted({1, min(2, ndim), max(1, ndim - 1)} - {ndim})
    return [axes for size in sizes for axes in combinations(range(ndim), size)]


def _labelled_axes(model: Model) -> list[int]:
    modes = enumerate(model.modes)
    return [axis for axis, mode in modes if mode.n_parameters > 1 and mode.size <= _MOST_LABELS]
