"""The components of the default forecast: one list of shapes, at each level of sharing.

Each series has its own sum of the shapes. So has each unit's curve, if a dim such as age is one,
and so has what the units share. The data weigh them all. Their priors are in units of a typical
change, and matter where the past is short, as it always is for what lasts long.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xsfa.core.covariance.structures import Shape
from xsfa.model.defaults.reading.past import Past
from xsfa.model.defaults.shocks import find_shocks, usual_size
from xsfa.structures import Cohort, _Shapes

Component = dict[Hashable, Any]

_KEPT = 0.6  # of a shock at each step. The actuaries' CMI model keeps a half of the pandemic's.
_LASTING = 15  # steps, for which a change of slope lasts


def forecast_components(past: Past) -> list[Component]:
    """Return the sum."""
    dim, curve, units = past.dim, past.curve, past.units
    size = 1.0 if past.is_standardized else _typical_change(past)
    shocks = find_shocks(past.changes, past.steps)
    passing, lasting = _passing(past, size, shocks), _lasting(size)
    level = Shape("level", _level(past, size), (), 2.0 if past.counts is not None else 0.02)

    def along(shapes: list[Shape], share: float = 1.0) -> _Shapes:
        scaled = (s._replace(sd=float(f"{s.sd * share:.2g}")) for s in shapes)
        return _Shapes(tuple(scaled), past.window)

    # Series on their own scales need no further variances.
    own: Component = {} if past.is_standardized else dict.fromkeys(units, 0)
    # The units of the longest dim share a part for each label of the others, and all share one.
    sharing: list[Component] = [{unit: "common"} for unit in units[:1]]
    sharing += [dict.fromkeys(units, "common")] * (len(units) > 1)
    if curve is None:
        shared = [{**each, dim: along([level, *passing, *lasting], 0.3)} for each in sharing]
        return [{**own, dim: along([level, *passing, *lasting])}, *shared]

    curves = _Shapes(tuple(Shape("curve", sd, (*x, *past.knots)) for sd, x in _CURVES))
    components = [
        {
            **own,
            curve: 0,
            dim: along(
                [
                    level._replace(sd=level.sd),
                    *(s._replace(sd=s.sd * 0.3) for s in passing[:1] + lasting[:1]),
                    *[s for s in passing if s.form == "season"],
                ]
            ),
        },
        {**own, curve: curves, dim: along(passing)},
        {**own, curve: curves, dim: along([*lasting, level])},
    ]
    for each in sharing:
        components += [{**each, curve: curves, dim: along(x)} for x in (passing, [*lasting, level])]
    if past.has_cohorts:
        components.append({Cohort(dim, curve): _Shapes(tuple(_cohorts(size)))})
    return components


_CURVES = [(1.0, (2.0, 0.0)), (0.3, (0.4, 0.0)), (0.3, (0.4, 1.0))]


def _passing(past: Past, size: float, shocks: tuple[float, ...]) -> list[Shape]:
    """Return the shapes that leave no trace in the long run."""
    shapes = [
        Shape("noise", 0.7 * size, (), 1.5),
        Shape("decay", 0.4 * size, (1.5,)),
        Shape("decay", 0.4 * size, (8.0,)),
    ]
    for period in past.seasons:
        shapes += [
            Shape("season", 0.3 * size, (period, 0.4, 50 * period), 1.5),
            Shape("season", 0.15 * size, (period, 0.4, 3 * period), 1.5),
        ]
        if period > 8:
            shapes.append(Shape("season", 0.5 * size, (period, 0.08 * period, 20 * period), 1.5))
    if shocks:
        shapes += [
            Shape("shocks", 0.7, (_KEPT, *shocks), 0.5),
            Shape("shocks", 0.2, (1.0, *shocks)),
        ]
    return shapes


def _lasting(size: float) -> list[Shape]:
    return [
        Shape("walk", 0.4 * size),
        Shape("slope", 0.1 * size, (_LASTING,), 1),
        Shape("drift", 0.2 * size, (), 1.5),
    ]


def _cohorts(size: float) -> list[Shape]:
    return [
        Shape("noise", 0.3 * size),
        Shape("decay", 1.5 * size, (30.0,)),
        Shape("slope", 0.1 * size, (8.0,)),
    ]


def _typical_change(past: Past) -> float:
    """Return a step's usual change, in one series or, if those are noisy counts, in all."""
    if past.counts is None:
        return usual_size(np.diff(past.rows, axis=0)) or 1.0
    return float(np.hypot(usual_size(past.changes), 0.01))


def _level(past: Past, size: float) -> float:
    """Return how far the series' last values may lie from the mean."""
    rows = past.rows if past.is_standardized else past.rows - np.nanmean(past.rows)
    return float(np.hypot(np.sqrt(np.nanmean(rows**2)), size)) * (3 if past.counts is None else 0.1)
