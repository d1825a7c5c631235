"""The components of the default forecast: a short list of shapes, at each level of sharing.

Each series has its own sum of the shapes, and so has what the units share. Where a dim such as age
is a curve, so has each unit's curve. The data weigh them all. Their priors are in units of a
typical change, and matter where the past is short, as it always is for what lasts long.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from xsfa.core.covariance.structures import Shape
from xsfa.model.defaults.reading.past import Past
from xsfa.model.defaults.shocks import RECOVERY, find_shocks, usual_size
from xsfa.structures import Cohort, _Shapes

Component = dict[Hashable, Any]

# How far a log standard deviation may stray from its prior's. A past says much of what is quick,
# and little of what is slow.
_LOOSE, _FIRM, _FIXED = 1.5, 0.4, 0.02
_KEPT = 0.6  # of a shock at each step. The actuaries' CMI model keeps a half of the pandemic's.
_SHARED = 0.3  # the size to expect of a level of sharing, beside one that is always needed
_LEAST_SHARE = 0.01  # of a change, that is not seasonal
_LEAST_CHANGE = 0.01  # of a log rate in a step, which Poisson noise can hide
# A curve moves as a whole, bends gently, or bends sharply toward its start: (size, length, tilt).
_BENDS = (1.0, 2.0, 0.0), (0.3, 1.5, 0.0), (0.3, 0.25, 1.0)


def forecast_components(past: Past) -> list[Component]:
    """Return the sum."""
    size = 1.0 if past.is_standardized else _typical_change(past)
    # The units of the longest dim share a part for each label of the others, and all share one.
    sharing: list[Component] = [{unit: "common"} for unit in past.units[:1]]
    sharing += [dict.fromkeys(past.units, "common")] * (len(past.units) > 1)
    return (_of_series if past.curve is None else _of_curves)(past, size, sharing)


def _of_series(past: Past, size: float, sharing: list[Component]) -> list[Component]:
    level, seasons = _level(past, size), _seasons(past, size)
    size *= _beyond_seasons(past)
    moves = [
        level,
        Shape("noise", 0.7 * size, (), _LOOSE),
        Shape("decay", 0.4 * size, (1.5,)),
        Shape("decay", 0.4 * size, (6.0,)),
        Shape("slope", 0.2 * size, (2.0,)),
        Shape("decay", 0.8 * size, (20.0,)),
        *_shocks(past),
        Shape("walk", 0.4 * size),
    ]
    trends = [Shape("slope", 0.1 * size, (15.0,)), Shape("drift", 0.2 * size, (), _LOOSE)]
    groups = [group for group in (moves, trends, seasons) if group]
    every = [shape for group in groups for shape in group]
    shared = [{**each, past.dim: _along(past, every, _SHARED)} for each in sharing]
    if past.is_standardized and (kinds := past.units[1:]):
        # One measure is mostly season and another mostly trend, so each weighs the groups itself.
        return [*({**dict.fromkeys(kinds, 0), past.dim: _along(past, x)} for x in groups), *shared]
    return [{**_own_variances(past), past.dim: _along(past, every)}, *shared]


def _of_curves(past: Past, size: float, sharing: list[Component]) -> list[Component]:
    """Return a sum in which what lasts is shared, so that units do not drift apart for ever."""
    bends = tuple(Shape("curve", sd, (*form, *past.knots), _FIRM) for sd, *form in _BENDS)
    curve = _Shapes(bends, stride=past.stride if past.has_cohorts else 1)

    def curves(units: Component, shapes: Sequence[Shape], share: float = 1.0) -> Component:
        return {**units, past.curve: curve, past.dim: _along(past, shapes, share)}

    level, seasons, own = _level(past, size), _seasons(past, size), _own_variances(past)
    noise, walk = Shape("noise", 0.7 * size, (), _LOOSE), Shape("walk", 0.2 * size)
    passing = [noise, *seasons, *_shocks(past)]
    alone = [level, noise._replace(sd=0.2 * size), walk._replace(sd=0.1 * size), *seasons]
    components = [{**own, past.curve: 0, past.dim: _along(past, alone)}]
    if sharing:
        straying = Shape("decay", size, (6.0,))
        components += [curves(own, passing), curves(own, [level, walk, straying])]
    lasting = [level, walk, Shape("slope", 0.2 * size, (5.0,), _FIRM / 2)]
    *middle, top = sharing or [{}]
    components += [curves(each, x, _SHARED) for each in middle for x in (passing, lasting)]
    components += [curves(top, passing), curves(top, lasting), curves(top, [_drift(past, size)])]
    if past.has_cohorts:
        cohorts = (
            Shape("noise", _rounded(0.3 * size)),
            Shape("decay", _rounded(4 * size), (30.0,)),
            Shape("slope", _rounded(size), (20.0,), _FIRM),
        )
        components.append({Cohort(past.dim, past.curve): _Shapes(cohorts)})
    return components


def _own_variances(past: Past) -> Component:
    """Give each unit a variance, unless each series is on its own scale already."""
    return {} if past.is_standardized else dict.fromkeys(past.units, 0)


def _along(past: Past, shapes: Sequence[Shape], share: float = 1.0) -> _Shapes:
    scaled = (shape._replace(sd=_rounded(shape.sd * share)) for shape in shapes)
    return _Shapes(tuple(scaled), past.window, past.stride)


def _rounded(sd: float) -> float:
    """Keep the digits that no order of the labels can change."""
    return float(f"{sd:.3g}")


def _seasons(past: Past, size: float) -> list[Shape]:
    """Return for each period the patterns that stay and that change, both sharp and smooth."""
    shapes = []
    for period in past.seasons:
        sharp, smooth = 0.4, max(0.4, 0.08 * period)  # the width of a detail, in steps
        # A size, a width, and the cycles for which it lasts
        kinds = [(0.3, sharp, 1000), (0.15, sharp, 3), (0.3, smooth, 20)]
        if period > 8:  # a shorter one has no room to be smooth
            kinds.append((max(0.5, _amplitude(past, period) / size), smooth, 1000))
        shapes += [
            Shape("season", sd * size, (period, width, cycles * period), _LOOSE)
            for sd, width, cycles in kinds
        ]
    return shapes


def _beyond_seasons(past: Past) -> float:
    """Return the share of a step's change that is not the same as a cycle before."""
    changes, shares = np.ma.masked_invalid(np.diff(past.rows, axis=0)), [1.0]
    for lag in (round(period) for period in past.seasons if 2 * period <= len(changes)):
        shares.append(abs(changes[lag:] - changes[:-lag]).mean() / abs(changes).mean() / 2**0.5)
    return max(_LEAST_SHARE, min(np.ma.masked_invalid(np.ma.hstack(shares)).compressed()))


def _amplitude(past: Past, period: float) -> float:
    """Return a smooth season's usual size, from changes over half a cycle and over a whole one.

    A search that starts far below it takes the season for a slope, and stays there.
    """
    rows = np.ma.masked_invalid(past.rows)
    half, whole = (
        np.mean((rows[n:] - rows[:-n]) ** 2, 0) for n in (round(period / 2), round(period))
    )
    variances = np.ma.compressed((half - whole) / 4)
    return float(np.median(variances).clip(0) ** 0.5) if len(variances) else 0.0


def _shocks(past: Past) -> list[Shape]:
    """Return the part of any shocks that fades, and a smaller one that stays."""
    if not (shocks := find_shocks(past.changes, past.steps)):
        return []
    shapes = [Shape("shocks", 0.7, (_KEPT, *shocks), _FIRM)]
    # While a shock lasts, no data can say that it will stay.
    over = len(shocks) - 2 * (shocks[-2] >= -RECOVERY)
    for some, spread in (shocks[:over], 1.0), (shocks[over:], _FIXED):
        shapes += [Shape("shocks", 0.4, (1.0, *some), spread)] * bool(some)
    return shapes


def _drift(past: Past, size: float) -> Shape:
    """Return one so wide that it is hardly shrunk, or slopes that fade would take its place."""
    changes = np.diff(past.rows, axis=0)
    usual = np.nansum(changes) / max(1, np.isfinite(changes).sum())
    return Shape("drift", float(np.hypot(2 * usual, 0.2 * size)), (), _FIRM / 2)


def _typical_change(past: Past) -> float:
    """Return a step's usual change, in one series or, if those are noisy counts, in all."""
    if past.counts is None:
        return usual_size(np.diff(past.rows, axis=0)) or 1.0
    return float(np.hypot(usual_size(past.changes), _LEAST_CHANGE))


def _level(past: Past, size: float) -> Shape:
    """Return how far the series' last values lie from the mean. Only rates learn it from others."""
    rows = past.rows if past.is_standardized else past.rows - np.nanmean(past.rows)
    spread = float(np.hypot(np.sqrt(np.nanmean(rows**2)), size))
    if past.counts is None:
        return Shape("level", 3 * spread, (), _FIXED)
    return Shape("level", 0.1 * spread, (), 2.0)
