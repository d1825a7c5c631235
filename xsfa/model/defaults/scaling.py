"""The transform and the bounds that a forecast uses when the user gives none."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.linalg.tensor import unfold
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.array import Reading

_STRETCH = 12  # steps, over which a series has one level and one size of change
_FOR_A_ROOT, _FOR_A_LOG = 0.25, 0.6  # powers of the level with which changes grow


def scale_arguments(
    array: xr.DataArray, dim: Hashable, is_dataset: bool, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a transform, and the bounds that the data touch. A trend may well pass any other."""
    reading, chosen = Reading(array), dict[str, Any]()
    if not given.keys() & {"transform", "mean"} and given.get("variance") is None:
        if is_dataset:
            names = array[VARIABLE].values.tolist()
            found = {name: _transform(Reading(array.sel({VARIABLE: name})), dim) for name in names}
            chosen["transform"] = {name: x for name, x in found.items() if x} or None
        else:
            chosen["transform"] = _transform(reading, dim)
    if "bounds" not in given and reading.bounds is not None:
        bounds = tuple(x if _will_hold(x, array, dim) else None for x in reading.bounds)
        chosen["bounds"] = bounds if any(bound is not None for bound in bounds) else None
    return {name: value for name, value in chosen.items() if value is not None}


def _will_hold(bound: Any, array: xr.DataArray, dim: Hashable) -> bool:
    is_lasting = bound is not None and dim not in getattr(bound, "dims", ())
    return is_lasting and bool((array == bound).any())


def _transform(reading: Reading, dim: Hashable) -> str | None:
    """Return the transform under which changes are as large at every level (Guerrero, 1993)."""
    if not (lowest := float(reading.array.min())) >= 0:
        return None
    rows = unfold(reading.sample.values, reading.sample.dims.index(dim))
    stretches = np.array_split(rows, max(1, len(rows) // _STRETCH))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty stretches
        levels = np.log([np.nanmean(x, 0) for x in stretches])
        changes = np.log([np.nanmean(abs(np.diff(x, axis=0)), 0) for x in stretches])
    is_usable = np.isfinite(levels + changes)
    levels, changes = levels[is_usable], changes[is_usable]
    if len(levels) < 4 or not np.ptp(levels):
        return None
    levels, changes = levels - levels.mean(), changes - changes.mean()
    power = levels @ changes / (levels @ levels)
    error = np.sqrt(((changes - power * levels) ** 2).sum() / (len(levels) - 2) / (levels @ levels))
    if power < max(_FOR_A_ROOT, 2.5 * error):
        return None
    return "log" if lowest > 0 and power > _FOR_A_LOG else "sqrt"
