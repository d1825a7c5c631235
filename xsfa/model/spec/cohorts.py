"""A `Cohort` among the keys of a component. Within a fit, each of its two dims holds it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._labels import listing
from xsfa._positions import calendar_positions, calendar_seasons
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.errors import InputError
from xsfa.structures import Cohort


@dataclass(frozen=True)
class OfCohort:
    """The rank of a dim that is one of a `cohort`'s two."""

    cohort: Cohort
    rank: Any


def by_dim(component: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a component with its dims in place of any cohort."""
    result: dict[Any, Any] = {}
    for key, rank in component.items():
        pairs = [(key, rank)]
        if isinstance(key, Cohort):
            pairs = [(dim, OfCohort(key, rank)) for dim in (key.later, key.earlier)]
        for dim, value in pairs:
            if result.setdefault(dim, value) is not value:
                raise InputError(
                    f"Dim {dim!r} is in a Cohort and has another key in the same component. Give "
                    "the cohort a component of its own, in a list."
                )
    if len({rank.cohort for rank in result.values() if isinstance(rank, OfCohort)}) > 1:
        raise InputError("A component can hold one Cohort. Give each its own, in a list.")
    return result


def as_given(component: Mapping[Any, Any]) -> dict[Any, Any]:
    """Undo `by_dim`."""
    pairs = (
        (x.cohort, x.rank) if isinstance(x, OfCohort) else (key, x) for key, x in component.items()
    )
    return dict(pairs)


def lines(array: xr.DataArray, cohort: Cohort) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the two dims' positions in the earlier one's units, and the later one's scale."""
    dims = cohort.later, cohort.earlier
    later, earlier = (_line(array, dim, cohort) for dim in dims)
    is_time = [array.get_index(dim).dtype.kind not in "iufb" for dim in dims]
    if is_time == [False, True]:
        raise InputError(
            f"{cohort!r} cannot take times from numbers. Swap the dims, or give both the same kind "
            "of labels."
        )
    scale = 1.0
    if is_time == [True, False]:
        step, index = in_steps(later)[1], array.get_index(cohort.later)
        is_yearly = not (calendar_seasons(index) or isinstance(index, pd.TimedeltaIndex))
        scale = (max(1, round(step / 365.25)) if is_yearly else 1) / step
    return later * scale, earlier, scale


def _line(array: xr.DataArray, dim: Hashable, cohort: Cohort) -> np.ndarray:
    positions = calendar_positions(index := array.get_index(dim))
    if positions is None or not np.isfinite(positions).all():
        raise InputError(
            f"{cohort!r} needs numbers or times along {dim!r}, and its labels are "
            f"{listing(index, 3)}. Assign such labels."
        )
    return positions
