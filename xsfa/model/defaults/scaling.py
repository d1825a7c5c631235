"""The transform under which a series' changes are as large at every level."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.linalg.tensor import unfold
from xsfa.model.boundary.transforms import TRANSFORMS
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.array import Reading

# The gain in a cell's log-likelihood that makes it worth leaving the root. That lies between
# the other two, is nearly right for counts, and unlike a log cannot make an interval explode.
_CLEAR = 0.02
_MANY_ZEROS = 0.05


def steady_transform(reading: Reading, dim: Hashable, by_variable: bool) -> Any:
    """Return the argument of `fit`, which for a Dataset is a mapping."""
    others = [other for other in reading.array.dims if other != VARIABLE or not by_variable]
    lowest = reading.array.variable.fillna(np.inf).min(others).values
    if not by_variable:
        return _likeliest(reading.sample, dim, float(lowest))
    names = reading.array[VARIABLE].values.tolist()
    seen = [(x, low) for x, low in zip(names, lowest, strict=True) if x in reading.sample[VARIABLE]]
    found = {name: _likeliest(reading.sample.sel({VARIABLE: name}), dim, low) for name, low in seen}
    return {name: transform for name, transform in found.items() if transform} or None


def _likeliest(sample: xr.DataArray, dim: Hashable, lowest: float) -> str | None:
    """Compare transforms as Box and Cox (1964) did, on changes with a scale for each series."""
    if not lowest >= 0:
        return None
    rows = unfold(sample.values, sample.dims.index(dim))
    # The cube root leaves a gulf between zero and the least other value.
    is_used = np.nansum(rows, 0) > 0
    root = "sqrt" if (rows == 0)[:, is_used].sum() > _MANY_ZEROS * (rows >= 0).sum() else "cbrt"
    names = [None, root, "log"] if lowest > 0 else [None, root]
    gains = {name: _log_density(rows, name) - _CLEAR * (name != root) for name in names}
    return max(gains, key=gains.__getitem__)


def _log_density(rows: np.ndarray, name: str | None) -> float:
    """Return that of an average change, as Laplace's distribution about each series' drift."""
    before, after = rows[:-1], rows[1:]
    used = (before > 0) & (after > 0) & (before != after)
    before, after = np.where(used, before, 1), np.where(used, after, 1)
    steps, counts = after - before, used.sum(0)
    changes = (
        steps
        if name is None
        else TRANSFORMS[name].forward(after) - TRANSFORMS[name].forward(before)
    )
    drifts = changes.sum(0) / counts.clip(1)
    scales = (abs(changes - drifts) * used).sum(0) / counts.clip(1)
    used &= (counts > 3) & (changes != 0)
    slopes = changes[used] / steps[used]
    scales = np.broadcast_to(scales + 1e-9 * abs(drifts), used.shape)[used]
    return float(np.log(slopes / scales).mean()) if used.any() else 0.0
