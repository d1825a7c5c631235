"""The `horizon` argument: the labels that are asked for, and their places on the fitted line."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._labels import listing
from xsfa._positions import calendar_positions, like_labels, next_labels
from xsfa.errors import InputError, TooLargeError
from xsfa.model.boundary.form import Data, without_units
from xsfa.model.boundary.units import converted_labels, is_pint
from xsfa.model.layout import line_of, relabelled
from xsfa.model.spec.options import checked_count

HorizonArgument = Mapping[Any, Any]

MOST_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Horizon:
    """New `labels` of a dim with their `positions`, and the positions of the `fitted` ones."""

    dim: Hashable
    labels: pd.Index
    positions: np.ndarray
    fitted: np.ndarray

    def frame(self, like: xr.DataArray) -> xr.DataArray:
        """Return an empty array with these labels. Other coordinates along the dim are dropped."""
        along = [name for name, coord in like.coords.items() if self.dim in coord.dims]
        frame = relabelled(np.broadcast_to(np.nan, like.shape), like).drop_vars(along)
        frame = frame.isel({self.dim: np.zeros(len(self.labels), int)})
        frame = frame.assign_coords({self.dim: self.labels.rename(self.dim)})
        frame[self.dim].attrs = dict(like[self.dim].attrs)
        return frame


def named_dim(horizon: Any, array: Data) -> tuple[Hashable, Any]:
    """Return the one dim that a horizon names, and what it asks of it."""
    if not isinstance(horizon, Mapping):
        raise TypeError(
            "horizon must map one dim to a number of steps or to labels, as in {'time': 10}; got "
            f"{horizon!r}."
        )
    if len(horizon) != 1:
        raise InputError(
            f"horizon must name one dim, and it names {listing(horizon) or 'none'}. Forecast along "
            "one at a time."
        )
    ((dim, wanted),) = horizon.items()
    line_of(array, dim)
    if _is_count(wanted) and wanted > MOST_STEPS:
        raise TooLargeError(
            f"A horizon of {wanted:,} steps along {dim!r} is above the limit of {MOST_STEPS:,}. "
            f"Ask for fewer, or give just the labels that you need, as in {{{dim!r}: [...]}}."
        )
    return dim, wanted


def parse_horizon(horizon: Any, array: Data) -> Horizon:
    """Check the argument. Steps go on from the highest label, whatever the labels' order."""
    dim, wanted = named_dim(horizon, array)
    array = without_units(array[dim].rename(None))[0]
    index = array.get_index(dim)
    if _is_count(wanted):
        labels = _steps(index, dim, wanted)
    else:
        labels = _labels(index, dim, given_labels(wanted, array, dim))
    positions = calendar_positions(index, labels)
    if positions is None or not np.isfinite(positions).all() or not labels.is_unique:
        raise InputError(
            f"The horizon's labels of {dim!r} must be distinct and valid, and none missing; got "
            f"{listing(labels)}."
        )
    return Horizon(dim, labels, positions, line_of(array, dim))


def _is_count(wanted: Any) -> bool:
    return isinstance(wanted, Integral | float) and not isinstance(wanted, np.timedelta64)


def _steps(index: pd.Index, dim: Hashable, wanted: Any) -> pd.Index:
    count = checked_count(f"The number of steps along {dim!r}", wanted)
    if len(index) < 2:
        raise InputError(f"{dim!r} has one label, so it has no step. Give the horizon as labels.")
    if index.dtype.kind in "iuf" and 10 * len(index) < index.min() <= count < 1.2 * index.max():
        raise InputError(
            f"A horizon of {count} means that many steps along {dim!r}, but looks like a label. "
            f"Give labels as a list, as in {{{dim!r}: [{count}]}}."
        )
    try:
        labels = next_labels(index, count)
    except OverflowError:
        raise TooLargeError(
            f"{count:,} steps along {dim!r} go past the last label of its type, which for dates is "
            "in the year 9999. Ask for fewer."
        ) from None
    if labels is None:
        raise InputError(
            f"The labels of {dim!r}, which include {listing(index[-4:])}, do not show clearly "
            f"which come next. Give the horizon as labels, as in {{{dim!r}: [...]}}."
        )
    return labels


def given_labels(given: Any, array: Data, dim: Hashable) -> list[Any]:
    """Return one label or several as a list, in the units of a dim of plain data."""
    if isinstance(given, xr.DataArray):
        if is_pint(given.data, "Quantity"):
            given = given.data
        else:
            given = given.to_index() if given.ndim == 1 else given.values.ravel()
    several = np.ravel(given) if is_pint(given, "Quantity") else given
    unit, owner = array[dim].attrs.get("units", ""), f"the labels for {dim!r}"
    return [
        converted_labels(label, unit, owner).item() if is_pint(label, "Quantity") else label
        for label in (several if pd.api.types.is_list_like(several) else [several])
    ]


def _labels(index: pd.Index, dim: Hashable, wanted: list[Any]) -> pd.Index:
    labels = like_labels(wanted, index)
    if labels is None or not len(labels):
        raise InputError(
            f"The horizon must hold a number of steps, or labels like those of {dim!r} "
            f"({listing(index, 2)}); got {listing(wanted) or 'none'}."
        )
    return labels
