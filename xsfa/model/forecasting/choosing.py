"""The model that a forecast uses when the user names none."""

from collections.abc import Hashable, Mapping
from functools import reduce
from math import prod
from operator import mul
from typing import Any

import xarray as xr

from xsfa._positions import calendar_positions
from xsfa.core.covariance.structures.ordered.seasonal import find_cycles
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.core.linalg.tensor import unfold
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import take_in
from xsfa.model.forecasting.horizon import line_of
from xsfa.structures import Seasonal, Smooth, Trend
from xsfa.terms import Term, constant, effect

_MOST_UNSTRUCTURED = 4  # labels of a dim whose every correlation is learned in each component
_FEWEST_UNEVEN = 10  # labels of a curve whose length and spread may change along it
_MOST_CROSSED = 256  # effects for the combinations of labels, above which only main ones are fitted
_DAMPING = 10  # steps


def forecast_arguments(data: Data, dim: Hashable, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, and unless they hold ranks, a choice for the rest."""
    positions = line_of(data, dim)
    if given.get("ranks") is not None:
        return dict(given)
    array = take_in(data, given.get("where"), given.get("transform")).array
    others = [other for other in array.dims if other != dim and array.sizes[other] > 1]
    curves = [
        other
        for other in others
        if array.sizes[other] > _MOST_UNSTRUCTURED
        and other in array.indexes
        and calendar_positions(array.get_index(other)) is not None
    ]
    unit = max(set(others) - set(curves), key=array.sizes.__getitem__, default=None)
    within = {other: _within(array, other, other in curves) for other in others if other != unit}
    steps, step = in_steps(positions)
    step = step if array.get_index(dim).dtype.kind in "iufb" else 1
    cycle = find_cycles(unfold(array.values, array.dims.index(dim)), steps)[0]
    seasons = [Seasonal(cycle.period * step)] * (cycle.evidence > 0)
    shared: list[Any] = ["trend", ("walk", 0), *seasons]
    own: list[Any] = [Trend(_DAMPING * step, drift=False), ("walk", "spherical"), *seasons]
    ranks = [{dim: rank, **within} for rank in shared]
    if unit is not None:
        ranks = [{unit: "common", **component} for component in ranks]
        ranks += [{unit: 0, dim: rank, **within} for rank in own]
        ranks += [{unit: "spherical", dim: "common", **within}]
    return {**{"mean": _mean(array, list(within)), "noise": True}, **given, "ranks": ranks}


def _within(array: xr.DataArray, dim: Hashable, is_curve: bool) -> Any:
    if is_curve:
        return Smooth(uneven=True) if array.sizes[dim] >= _FEWEST_UNEVEN else "smooth"
    return "full" if array.sizes[dim] <= _MOST_UNSTRUCTURED else ("common", 0)


def _mean(array: xr.DataArray, dims: list[Hashable]) -> Term:
    if dims and prod(array.sizes[dim] for dim in dims) <= _MOST_CROSSED:
        return reduce(mul, map(effect, dims))
    return sum(map(effect, dims), constant())
