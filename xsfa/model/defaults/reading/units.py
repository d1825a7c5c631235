"""Which dims have labels in units of their own."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xsfa.core.linalg.tensor import unfold

_FEWEST = 8  # cells of a label, for its level and spread to mean something
_APART = 10.0  # the ratio of spreads, or of the levels' range to a spread, that makes them units


def dims_in_own_units(sample: xr.DataArray) -> list[Hashable]:
    """Return the dims whose labels differ far more in level or spread than their cells do."""
    found = []
    for axis, dim in enumerate(sample.dims):
        rows = unfold(sample.values, axis)
        rows = rows[(~np.isnan(rows)).sum(1) >= _FEWEST]
        if len(rows) < 2:
            continue
        low, level, high = _quantiles(rows, (0.1, 0.5, 0.9))
        spreads = (high - low)[high > low] / 2.5
        if len(spreads) and max(np.ptp(level), spreads.max()) > _APART * np.quantile(
            spreads, 0.1, method="lower"
        ):
            found.append(dim)
    return found


def is_near_zero(sample: xr.DataArray, dim: Hashable) -> bool:
    """Say whether each label has data, and a level within a few of its spreads above zero."""
    low, level, high = _quantiles(unfold(sample.values, sample.dims.index(dim)), (0.1, 0.5, 0.9))
    return bool(((level >= 0) & (level <= _APART * (high - low) / 2.5)).all())


def _quantiles(rows: np.ndarray, levels: Sequence[float]) -> list[np.ndarray]:
    ordered, last = np.sort(rows, 1), (~np.isnan(rows)).sum(1) - 1
    return [ordered[np.arange(len(rows)), (level * last).round().astype(int)] for level in levels]
