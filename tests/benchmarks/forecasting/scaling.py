"""How a forecast's time and memory grow with the series, the steps and the horizon."""

import time

import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.timing import SMALL, allocated, report

TARGET = "at most 12 times each"


def walks(series, steps):
    rng = np.random.default_rng(0)
    changes = rng.normal(size=(steps, 1)) + rng.normal(size=(steps, series))
    values = changes.cumsum(0) + rng.normal(size=changes.shape)
    return xr.DataArray(
        np.where(rng.random(values.shape) < 0.02, np.nan, values), dims=["t", "unit"]
    )


def of_the_default(series=1000, steps=40, horizon=10):
    y = walks(series, steps)
    return lambda: xsfa.forecast(y, {"t": horizon})


def of_a_sum(series):
    """Each unit has variances of its own, and so needs a factor of its own."""
    y, ranks = walks(series, 40), [{"unit": "common", "t": "walk"}, {"unit": 0, "t": "walk"}]
    return lambda: y.sfa.fit(ranks, variance=1.0, calibrate=False).forecast({"t": 10})


def cost(work):
    start = time.process_time()
    work()
    return np.array([time.process_time() - start, allocated(work)])


def main():
    size = 100 if SMALL else 1000
    of_the_default(10)()  # the imports
    for name, make in {
        "series": lambda times: of_the_default(series=size * times),
        "steps": lambda times: of_the_default(series=10, steps=size * times),
        "horizon": lambda times: of_the_default(series=100, horizon=size * times // 10),
        "units of a sum with known variances": lambda times: of_a_sum(size * times // 10),
    }.items():
        figure = "{:.1f} times as long, {:.1f} times the memory"
        report(f"ten times the {name}", figure.format(*cost(make(10)) / cost(make(1))), TARGET)


if __name__ == "__main__":
    main()
