"""A small map through time, with a coast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

MAP = ("lat", "lon")
ATTRS = {"units": "K", "long_name": "heat", "standard_name": "heat", "source": "made up"}

on_numpy_and_dask = pytest.mark.parametrize(
    "held", [lambda x: x, lambda x: x.chunk(time=25, lon=3)], ids=["numpy", "dask"]
)


def field(gaps=0.05, seed=0, steps=50):
    rng = np.random.default_rng(seed)
    values = np.einsum("tk,kij->tij", rng.normal(size=(steps, 2)), rng.normal(size=(2, 4, 5)))
    values += rng.normal(size=values.shape) + rng.normal(size=(4, 5))
    values[rng.random(values.shape) < gaps] = np.nan
    time = pd.date_range("2001-01-01", periods=steps, freq="MS")
    coords = {"time": time, "lat": np.arange(4.0), "lon": np.arange(5.0)}
    return xr.DataArray(values, coords, name="sst", attrs=ATTRS)


Y = field()
SEA = (Y.lat + Y.lon > 2) & (Y.lat > 0)  # the first latitude is all land


def cell_outputs(fit):
    yield from (fit.impute(), fit.mean, fit.imputations(2), fit.simulate(2))
    yield from fit.predict().values()
