"""What a fit with no ranks leaves out, so that its likelihood has a maximum."""

from dataclasses import replace

import numpy as np

from xsfa.core.census import Tally, take_census
from xsfa.core.mean.ordinary import saturated_labels
from xsfa.model.boundary.existing import existing
from xsfa.model.layout import Key, Layout
from xsfa.model.spec.mean import parse_mean
from xsfa.model.spec.problem import Request
from xsfa.model.spec.refusals import check_values


def trimmed(request: Request, is_unbounded: bool) -> tuple[Request, str] | None:
    """Return a request with one dim mended, and a note that says how.

    Labels that are constant or repeated are left out. So are those with too few cells, unless
    their dim can hold replicates instead, which loses no data.
    """
    layout, values = request.layout, request.layout.values(request.intake.array)
    check_values(census := take_census(values, request.axes), layout)
    axes = sorted(request.axes, key=lambda axis: -layout.shape[axis])
    for axis in axes:
        key, tally = layout.keys[axis], census.tallies[axis]
        varying = tally.observed * (tally.lowest < tally.highest)
        sparse = np.flatnonzero(tally.observed == 0).tolist()
        sparse = sparse or saturated_labels(values, request.mean.design, axis, varying)
        if sparse and len(axes) > 2 and axis == axes[0]:
            labels = layout.labels_text(axis, sparse, 3)
            return _as_replicates(request, key, f"there are too few cells at {labels}")
        if 0 < len(faulty := sorted({*sparse, *_redundant(tally)})) < layout.shape[axis] - 1:
            kept = {axis: layout.places(axis, np.delete(range(layout.shape[axis]), faulty))}
            return _with(request, Layout(request.intake.data, layout.keys, layout.kept | kept)), (
                f"The fit leaves out {layout.labels_text(axis, faulty)} of {key!r}. Each is "
                "constant, repeats another label, or has too few cells."
            )
    if is_unbounded and len(axes) > 2:
        return _as_replicates(request, layout.keys[axes[0]], "the likelihood has no maximum")
    return None


def _as_replicates(request: Request, key: Key, reason: str) -> tuple[Request, str]:
    ranks = {other: rank for other, rank in request.ranks.items() if other != key}
    note = f"{key!r} holds replicates, since with a covariance for it {reason}."
    return _with(replace(request, ranks=ranks), request.layout), note


def _redundant(tally: Tally) -> list[int]:
    constant = np.flatnonzero(tally.lowest == tally.highest).tolist()
    return constant + [label for group in tally.twins() for label in group[1:]]


def _with(request: Request, layout: Layout) -> Request:
    exists, outside = layout.present, 0
    if (where := request.intake.scale.where) is not None:
        exists = exists & existing(where, layout.frame)
        outside = int((layout.present & ~exists).sum()) * (layout.frame.size // exists.size)
    modes = [(dim,) for dim in request.ranks]
    mean = parse_mean("effects", layout, modes, exists, request.mean.added)
    return replace(request, layout=layout, outside=outside, mean=mean)
