"""Ordinary arrays whose truth is known, and the error of a fill."""

import numpy as np
import pandas as pd
import xarray as xr


def wandering(rng, steps, series, rho=0.95):
    values = rng.standard_normal((steps, series))
    for step in range(1, steps):
        values[step] = rho * values[step - 1] + np.sqrt(1 - rho**2) * values[step]
    return values


def gauges(rng, steps=80, count=5):
    """Daily series that move together, each about its own level."""
    values = 4 * wandering(rng, steps, 1) + wandering(rng, steps, count)
    values += rng.normal(0, 0.3, values.shape) + rng.normal(0, 3, count)
    time = pd.date_range("2021-01-01", periods=steps)
    return xr.DataArray(values, {"time": time, "gauge": [f"g{n}" for n in range(count)]})


def at_random(y, share, rng):
    return y.copy(data=rng.random(y.shape) < share)


def error(filled, truth, hidden):
    return float(np.sqrt(((filled - truth) ** 2).where(hidden).mean()))


def coverage(predicted, truth, hidden):
    return float(((predicted.lower <= truth) & (truth <= predicted.upper)).where(hidden).mean())
