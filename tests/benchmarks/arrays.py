"""The arrays that the benchmarks fit, made without the package's help."""

import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.timing import hmd_folder


def factor_noise(sizes, ranks, seed=0, spread=0.3):
    """A draw with these factor ranks. Every seed has the same loadings and uniquenesses."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal([size + ranks.get(dim, 0) for dim, size in sizes.items()])
    for axis, (dim, size) in enumerate(sizes.items()):
        if dim in ranks:
            fixed = np.random.default_rng([axis, size])
            loadings = 0.6 * fixed.standard_normal((size, ranks[dim]))
            own, shared = np.split(np.moveaxis(values, axis, -1), [size], axis=-1)
            own = own * fixed.uniform(0.9 - spread, 0.9 + spread, size) + np.tensordot(
                shared, loadings, (-1, 1)
            )
            values = np.moveaxis(own, -1, axis)
    return xr.DataArray(np.ascontiguousarray(values), dims=list(sizes), name="y")


def shape_text(array):
    return " × ".join(f"{size:,}" for size in array.shape)  # noqa: RUF001


def mortality(gaps=False):
    """The complete 38 by 9 by 2 by 23 array of log death rates, or that with Chile and Taiwan."""
    countries = [code for code in xsfa.hmd.PAPER_COUNTRIES if gaps or code not in ("CHL", "TWN")]
    tables = xsfa.hmd.read(hmd_folder() / "5x5", ["fltper_5x5", "mltper_5x5"], countries)
    return xsfa.hmd.log_rates(tables.sel(period=slice(1960, 2000), age=slice(0, 105)))
