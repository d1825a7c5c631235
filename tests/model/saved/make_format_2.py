"""Build the kept files of format 2, and the answers that they gave.

They were written once, with the package as it was at commit 82ef407:

    python -m tests.model.saved.make_format_2

Never build them again with newer code.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xsfa
from tests.model.saved.answers import answers_of_a_sum, as_json
from xsfa.structures import Seasonal, Smooth, Trend

HERE = Path(__file__).parent / "format_2"


def panel(steps=24, sites=5, gaps=0.1, seed=0):
    rng = np.random.default_rng(seed)
    shared = np.cumsum(rng.normal(0.2, 0.5, (steps, 1)), 0)
    values = 10 + shared + np.cumsum(rng.normal(0, 0.3, (steps, sites)), 0)
    values = (values + rng.normal(0, 0.3, values.shape)).round(3)
    values[rng.random(values.shape) < gaps] = np.nan
    coords = {"time": np.arange(steps), "site": [f"s{number}" for number in range(sites)]}
    return xr.DataArray(values, coords, name="level", attrs={"units": "m"})


def deaths(units=4, steps=30):
    rng = np.random.default_rng(1)
    coords = {
        "unit": list("abcd")[:units],
        "time": 1990 + np.arange(steps),
        "age": 40 + 5 * np.arange(10),
    }
    logs = -7 + 0.45 * np.arange(10) - 0.015 * np.arange(steps)[:, None]
    logs = logs + np.cumsum(rng.normal(0, 0.02, (units, steps, 1)), 1)
    exposure = xr.DataArray(np.full(logs.shape, 5000.0), coords)
    counts = exposure.copy(data=1.0 * rng.poisson(exposure * np.exp(logs)))
    counts[0, :4] = np.nan
    return counts.rename("deaths"), exposure


def fits():
    y, (counts, exposure) = panel(), deaths()
    ranks = [
        {"site": "common", "time": (Trend(6), Seasonal(4))},
        {"site": 0, "time": Smooth(5)},
        {"site": 1, "time": "walk"},
    ]
    yield "sum", y.sfa.fit(ranks, noise=True)
    ranks = [
        {"unit": "common", "time": "trend", "age": "smooth"},
        {"time": "walk", "age": "smooth"},
    ]
    mean = xsfa.terms.effect("age")
    yield "counts", counts[:, :12].sfa.fit(ranks, mean=mean, exposure=exposure, noise=True)
    variance = xr.DataArray([0.05, 0.1, 0.2, 0.1, 0.3], {"site": y.site})
    yield "variances", y.sfa.fit({"time": "walk", "site": 1}, variance=variance)
    both = xr.Dataset({"level": y, "flow": np.exp(panel(seed=1) / 5).assign_attrs(units="l/s")})
    ranks = [{"variable": "full", "time": "walk"}, {"variable": 0, "site": 0}]
    yield "dataset", both.sfa.fit(ranks, transform={"flow": "log"})
    long = panel(700, 2).assign_coords(time=pd.date_range("2020", periods=700, unit="ns"))
    yield "tiled", long.sfa.fit([{"time": "ar1", "site": "full"}, {"site": 0}])
    yield "default_for_gaps", y.sfa.fit(**y.sfa.recommend())
    arguments = counts.sfa.recommend(forecast="time", exposure=exposure)
    yield "default_for_forecasts", counts.sfa.fit(**arguments)


def main():
    warnings.simplefilter("ignore", xsfa.errors.XsfaWarning)
    HERE.mkdir()
    for name, fit in fits():
        fit.save(HERE / f"{name}.nc")
        answers = json.dumps(as_json(answers_of_a_sum(fit), digits=8))
        (HERE / f"{name}.nc.json").write_text(answers + "\n")


if __name__ == "__main__":
    main()
