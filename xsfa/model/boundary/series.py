"""The `standardize` argument, which puts each series on its own scale."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from xsfa._columns import bare
from xsfa.model.boundary.scale import Scale
from xsfa.model.layout import dims_of, line_of


def by_series(scale: Scale, array: xr.DataArray, dims: Any, centred: bool) -> Scale:
    """Add the step that takes off each series' mean, and divides by its mean absolute change.

    Series run along the first of `dims`, and those along any others have one scale.
    """
    along, *pooled = dims_of(dims, array.dims)
    order = np.argsort(line_of(array, along))
    values = scale.inward(array).variable.isel({along: order}).astype(float)
    values = values.where(np.isfinite(values))
    counts = values.count([along])
    centre = values.sum([along]) / counts.clip(1)
    changes = abs(values.isel({along: slice(1, None)}) - values.isel({along: slice(-1)}))
    distances = abs(values - centre)
    sums = [(x.sum([along, *pooled]), x.count([along, *pooled])) for x in (changes, distances)]
    counts, centre, sums = dask.compute(counts, centre, sums)
    usual, far = (total / count.clip(1) for total, count in sums)

    # A series with no data lies where its labels' other series do.
    centre = centre.where(counts > 0)
    guess = overall = centre.sum() / centre.count()
    for dim in centre.dims:
        others = [other for other in centre.dims if other != dim]
        guess = guess + (centre - overall).fillna(0).sum(others) / centre.count(others).clip(1)
    centre = centre.fillna(guess)

    size = abs(centre).mean(pooled)
    spread = usual.where(usual > 1e-13 * size, far).where(far > 1e-13 * size)
    spread = spread.fillna(_for_constants(spread, size, sums[1][1]))
    labels = array.isel({along: 0}, drop=True)
    return replace(
        scale,
        centre=bare(xr.DataArray(centre * centred, {d: labels[d] for d in labels.dims})),
        spread=bare(xr.DataArray(spread, {d: labels[d] for d in spread.dims})),
        along=along,
    )


def _for_constants(spread: xr.Variable, size: xr.Variable, counts: xr.Variable) -> xr.Variable:
    """Return the change to expect of a series that has shown none, as if the next step had one."""
    varies = spread.notnull().values
    if not varies.any():
        return size.where(size > 0, 1) / (counts + 1)
    # It is no larger than usual, nor for its size, which may be in other units.
    shares = (spread / size.clip(spread)).values[varies]
    usual = size.where(size > 0, np.inf) * np.median(shares)
    typical = np.median(spread.values[varies])
    return usual.clip(max=typical).where(counts > 0, typical) / (counts + 1) ** 0.5
