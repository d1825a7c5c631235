"""Small series with a known future."""

import warnings

import numpy as np
import xarray as xr

import xsfa


def walks(units=4, length=12, seed=0, drift=0.3, noise=0.3):
    """Random walks that share a drift and some of their steps, by (unit, t)."""
    rng = np.random.default_rng(seed)
    steps = drift + 0.3 * rng.normal(size=length) + 0.3 * rng.normal(size=(units, length))
    values = rng.normal(size=(units, 1)) + steps.cumsum(1) + noise * rng.normal(size=steps.shape)
    labels = {"unit": [f"u{n}" for n in range(units)], "t": 2000 + np.arange(length)}
    return xr.DataArray(values, labels, name="y")


def rough_fit(data, ranks, **arguments):
    """Any parameters serve to check a forecast's arithmetic, so the search is cut short."""
    steps = {} if arguments.get("method") == "bayes" else {"max_sweeps": 4}
    with warnings.catch_warnings(action="ignore", category=xsfa.errors.XsfaWarning):
        return data.sfa.fit(ranks, **steps, **arguments)
