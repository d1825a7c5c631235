"""
Weekly excess deaths
====================

How many more people died in 2020 than would have without the pandemic? Forecast the year from the
weeks before it, and subtract. Joint paths give the total an interval.

For real data, append a country's file of the Human Mortality Database's Short-Term Mortality
Fluctuations (STMF) to ``python tutorials/excess.py``.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xsfa

parser = argparse.ArgumentParser(description="Estimate the excess deaths of 2020.")
parser.add_argument("source", nargs="?", help="one country's STMF file, such as USAstmfout.csv")
parser.add_argument("--small", action="store_true", help="a quicker run, from fewer years")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, small = arguments.source, arguments.small

# %%
# The weeks
# ---------
# ``time`` is the Monday of each ISO week. The year 2020 has 53 of them.

if source is None:
    print("These data are SYNTHETIC.")
    rng, weeks = np.random.default_rng(0), xr.date_range("2015-01-05", "2020-12-28", freq="7D")
    time = xr.DataArray(weeks, {"time": weeks})
    usual = xr.DataArray([300, 500, 900], {"age": [65, 75, 85]})
    winter = 0.12 * np.cos(2 * np.pi * (time.dt.dayofyear - 20) / 365.25)
    wave = 0.6 * np.exp(-(((time - np.datetime64("2020-04-13")).dt.days / 25) ** 2))
    expected = usual * np.exp(winter + wave + 0.02 * rng.normal(size=len(weeks)))
    deaths = expected.copy(data=rng.poisson(expected)).rename("deaths")
else:
    print(f"Data: Human Mortality Database (mortality.org), read from {source}.")
    deaths = xsfa.hmd.read(source).deaths.isel(country=0).sel(sex="total", drop=True)

before = deaths.sel(time=slice("2017" if small else "2015", "2019-12-29"))
during = deaths.sel(time=slice("2019-12-30", "2020-12-28"))

# %%
# What was expected
# -----------------
# The forecast finds the year's season from the dates. It is of the deaths themselves, so its paths
# include the chance of each week, and of a bad winter.

ahead = before.sfa.forecast({"time": during.time}, draws=1000)
shown = deaths.sel(time=slice("2018", "2020-12-28"))
xsfa.plot.forecast(ahead, shown, age=deaths.age.values[-2:], figsize=(10, 3.6))

# %%
# The excess
# ----------
# Weeks and ages err together, so their intervals cannot be added up. Add up each path instead.

excess = (during - ahead.paths).sum("time")
print(excess.quantile([0.025, 0.5, 0.975], "draw").T.to_pandas().round())

low, middle, high = excess.sum("age").quantile([0.025, 0.5, 0.975], "draw").values
print(f"In all: {middle:,.0f} excess deaths, with a 95% interval of {low:,.0f} to {high:,.0f}.")

plt.show()
