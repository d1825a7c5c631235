"""A covariance to start from, made to suit a first look at the residuals."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Common, Structure
from xsfa.core.covariance.structures.diagonal import label_variances
from xsfa.core.learning.search.sample import Stack
from xsfa.core.learning.search.wandering import shocks, variances_by_changes, walk_order
from xsfa.core.linalg.tensor import along, unfold

_MOST_FIBRES = 2000
_NOISE_SHARE = 0.05

Tiles = list[tuple[list[np.ndarray], np.ndarray]]


def informed_start(
    covariance: Covariance, stacks: Sequence[Stack], residuals: Sequence[np.ndarray]
) -> Covariance:
    """Let each mode see some fibres, and share the residuals' variance between the components."""
    if all(m.has_own_scale or not m.is_free for c in covariance.components for m in c.modes):
        return covariance
    tiles = [
        tile
        for stack, x in zip(stacks, residuals, strict=True)
        for tile in zip(stack.labels, x, strict=True)
    ]
    variance = float(np.nanmean(np.concatenate([x.ravel() for x in residuals]) ** 2)) or 1.0
    shape, turns = covariance.shape, Counter[tuple[int, str]]()
    own = [
        a
        for a, modes in enumerate(modes_by_axis(covariance))
        if any(m.has_label_variances for m in modes)
    ]
    # Labels in large units must not decide what the other axes see.
    units = {axis: np.sqrt(label_variances(_fibres(tiles, axis, shape[axis]))) for axis in own}
    widest = max(own, key=lambda axis: np.log(units[axis]).std(), default=None)
    even = tiles
    if widest is not None:
        even = [(at, x / along(units[widest][at[widest]], widest, x.ndim)) for at, x in tiles]

    walks = list(map(walk_order, modes_by_axis(covariance)))

    def informed(axis: int, mode: Structure, replicated: Sequence[int]) -> Structure:
        if not mode.is_free or mode.has_own_scale:
            return mode
        turns[axis, mode.kind] += 1
        seen = [(at, _centred(x, replicated)) for at, x in (tiles if axis == widest else even)]
        rows = _fibres(seen, axis, mode.size)
        if (order := walks[axis]) is not None and mode.has_label_variances:
            rows = shocks(rows, order)
        mode = mode.informed(rows, turns[axis, mode.kind] - 1)
        return mode.scaled(1 / mode.variances.mean())

    # Factors that start from what another component has in common would never give it back.
    common = [a for a, modes in enumerate(modes_by_axis(covariance)) if any(map(_is_common, modes))]
    components = covariance.with_modes(
        [
            informed(axis, mode, [a for a in common if not part.modes[a].couples_labels])
            for axis, mode in enumerate(part.modes)
        ]
        for part in covariance.components
    ).components
    # Later components start weaker, and noise is seldom much of the variance.
    shares = [
        1 / (1 + n) if part.coupled_axes else _NOISE_SHARE for n, part in enumerate(components)
    ]
    if len(components) == 2:
        shares[1] = min(shares[1], 4 * _NOISE_SHARE)
    sizes = variance * np.array(shares) / sum(shares)
    for axis, order in enumerate(walks):
        if order is not None:
            modes = [part.modes[axis] for part in components]
            fitting = variances_by_changes(modes, _fibres(tiles, axis, shape[axis]), order)
            sizes = np.minimum(sizes, fitting)
    return covariance.with_modes(
        [
            mode.scaled(size ** (1 / len(part.free_axes)))
            if mode.is_free and not mode.has_own_scale
            else mode
            for mode in part.modes
        ]
        for part, size in zip(components, sizes, strict=True)
    )


def _is_common(mode: Structure) -> bool:
    return isinstance(mode, Common) and mode.size > 1


def _centred(x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    for axis in axes:
        counts = (~np.isnan(x)).sum(axis, keepdims=True)
        x = x - np.nansum(x, axis, keepdims=True) / counts.clip(1) * (counts > 1)
    return x


def _fibres(tiles: Tiles, axis: int, size: int) -> np.ndarray:
    """Return fibres along an axis as columns, with NaN at labels that their tile lacks."""
    columns = np.full((size, min(_MOST_FIBRES, sum(x.size for _, x in tiles) // size + 1)), np.nan)
    used, rng = np.zeros(size, int), np.random.default_rng(0)
    for labels, tile in tiles:
        rows, start = unfold(tile, axis), used[labels[axis]].max()
        picks = rng.permutation(np.flatnonzero(~np.isnan(rows).all(0)))[: columns.shape[1] - start]
        columns[labels[axis], start : start + len(picks)] = rows[:, picks]
        used[labels[axis]] = start + len(picks)
    return columns[:, : used.max()]
