"""From predictions of rates to those of counts."""

from functools import partial

import numpy as np
import xarray as xr


def with_poisson_noise(rates: xr.Dataset, exposure: xr.DataArray, level: float) -> xr.Dataset:
    """Turn predicted rates into counts, whose bounds are those of a negative binomial."""
    from scipy.stats import nbinom  # slow to import

    expected = rates["estimate"] * exposure
    size = (rates["estimate"] / rates["sd"].clip(min=1e-6 * rates["estimate"])) ** 2
    lower, upper = (
        xr.apply_ufunc(
            partial(nbinom.ppf, share),
            size.astype(float),
            (size / (size + expected)).astype(float),
            dask="parallelized",
            output_dtypes=[float],
        )
        for share in ((1 - level) / 2, (1 + level) / 2)
    )
    sd = np.sqrt(expected + expected**2 / size)
    return rates.assign(estimate=expected, sd=sd, lower=lower, upper=upper)
