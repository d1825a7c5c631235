"""What the size of a gap's error may depend on: its labels, its level and its surroundings."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xsfa.core.conditioning.posterior import SumPosterior
from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.model import Model

_NEIGHBOUR_PRIOR = 3.0  # cells of average roughness added to every neighbourhood
_USUAL_SIZE = 0.75  # of a standardised error
_WINDOW = 9
_MOST_LABELS = 120  # along an axis whose labels get scales of their own

Labels = Sequence[np.ndarray]


class Features(NamedTuple):
    """By cell, the `general` features, and which `columns` of the labels' indicators are one.

    `axes` holds the axis of each such column.
    """

    general: np.ndarray
    columns: np.ndarray
    axes: np.ndarray


def of_a_sum(
    model: Model,
    given: SumPosterior,
    labels: Labels,
    estimate: np.ndarray,
    sd: np.ndarray,
    wanted: np.ndarray,
    reference: np.ndarray,
) -> Features:
    """Describe the `wanted` cells of a tile, which has these `labels`."""
    from scipy.ndimage import uniform_filter  # slow to import

    by_axis, prior = modes_by_axis(model.covariance), np.sqrt(given.box.variances[wanted])
    unusual = np.clip((estimate - given.mean)[wanted] / prior, -3, 3)
    own = [
        np.log(np.clip(sd[wanted] / prior, 1e-3, 1)) + 1,
        *_level(estimate[wanted], reference),
        unusual / 2,
        abs(unusual) - 0.5,
    ]
    errors = given.errors
    both = np.stack([np.nan_to_num(abs(errors)).clip(max=6) / _USUAL_SIZE, ~np.isnan(errors)])
    window = [_WINDOW if any(m.is_ordered for m in modes) else 1 for modes in by_axis]
    near = uniform_filter(both, [1, *window], mode="constant") * np.prod(window)
    unordered = tuple(axis for axis, size in enumerate(window, 1) if size == 1)
    sums = [*_along_axes(both), near, near.sum(unordered, keepdims=True)]
    return _features(model, labels, wanted, own, sums, scaled_labels(model, True))


def of_a_product(
    model: Model,
    unseen: np.ndarray,
    estimate: np.ndarray,
    sd: np.ndarray,
    wanted: np.ndarray,
    reference: np.ndarray,
) -> Features:
    """Describe the `wanted` cells of a whole array, from those that are not `unseen`."""
    own = [np.clip(np.log(sd[wanted]) - reference[0], -4, 4), *_level(estimate[wanted], reference)]
    weights = model.covariance.solve(model.residuals(estimate))
    sizes = ~unseen * abs(weights) / np.sqrt(model.covariance.eigenbasis.local_precision(()))
    both = np.stack([sizes / (sizes.sum() / (~unseen).sum() or 1.0), ~unseen])
    labels = list(map(np.arange, unseen.shape))
    return _features(model, labels, wanted, own, _along_axes(both), scaled_labels(model, False))


def scaled_labels(model: Model, is_a_sum: bool) -> np.ndarray:
    """Return, by axis, how many labels get scales of their own: all or none."""
    has_scales = [mode.n_parameters > 1 for mode in model.modes]
    if is_a_sum:
        has_scales = [
            any(m.has_label_variances for m in x) for x in modes_by_axis(model.covariance)
        ]
    shape = np.array(model.covariance.shape)
    return shape * has_scales * (shape <= _MOST_LABELS)


def _level(estimates: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    level = np.clip((estimates - reference[1]) / reference[2], -3, 3)
    return level / 2, abs(level) - 0.8


def _along_axes(both: np.ndarray) -> list[np.ndarray]:
    """Sum errors and their counts over the sets of axes along which a cell's neighbours lie."""
    ndim = both.ndim - 1
    sizes = sorted({1, min(2, ndim), max(1, ndim - 1)} - {ndim})
    sets = (axes for size in sizes for axes in combinations(range(1, both.ndim), size))
    return [both.sum(axes, keepdims=True) for axes in sets]


def _features(
    model: Model,
    labels: Labels,
    wanted: np.ndarray,
    own: list[np.ndarray],
    sums: list[np.ndarray],
    counts: np.ndarray,
) -> Features:
    """Add to a cell's `own` features. `sums` hold its neighbours' errors and their number."""
    cells = [some[at] for some, at in zip(labels, np.nonzero(wanted), strict=True)]
    # A product of variances, one for each label, misses how they interact.
    logs = [np.log(mode.variances) for mode in model.covariance.components[-1].modes]
    logs = [((x - x.mean()) / (0.5 + x.std()))[at] for x, at in zip(logs, cells, strict=True)]
    general = [np.ones(len(cells[0])), *own, *logs, *(a * b for a, b in combinations(logs, 2))]
    for total, count in sums:
        local = (total + _NEIGHBOUR_PRIOR) / (count + _NEIGHBOUR_PRIOR)
        general.append(np.log(np.broadcast_to(local, wanted.shape)[wanted]))

    columns = np.column_stack(cells) + counts.cumsum() - counts
    axes = np.repeat(range(len(counts)), counts)
    return Features(np.column_stack(general), columns[:, counts > 0], axes)
