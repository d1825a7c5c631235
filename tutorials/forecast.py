"""
From counts of deaths to a fan chart
====================================

Forecast several countries together from their deaths and exposures, check the method on the past,
and draw life expectancy.

For real data, append a folder with the Human Mortality Database's ``Deaths_1x1`` and
``Exposures_1x1`` to ``python tutorials/forecast.py``.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np

import xsfa

parser = argparse.ArgumentParser(description="Forecast life expectancy from counts of deaths.")
parser.add_argument("source", nargs="?", help="a folder of the HMD's 1x1 deaths and exposures")
parser.add_argument("--countries", nargs="+", default=["SWE", "DNK", "NOR", "ISL"])
parser.add_argument("--small", action="store_true", help="a quicker run, on fewer years")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, countries, small = arguments.source, arguments.countries, arguments.small

# %%
# The counts
# ----------
# A small country has years in which no child of some age dies. Such a rate has no logarithm, but as
# a count it is data.

if source is None:
    print("These data are SYNTHETIC.")
    tables = xsfa.datasets.synthetic_deaths()
else:
    print(f"Data: Human Mortality Database (mortality.org), read from {source}.")
    tables = xsfa.hmd.read(source, ["Deaths_1x1", "Exposures_1x1"], countries)
    tables = tables.sel(sex=["female", "male"], period=slice(1970, 2019))
    tables = xsfa.hmd.collapse_ages(tables, [0, 1, *range(5, 100, 5)])

tables = tables.tail(period=25) if small else tables
deaths, exposure = tables.deaths, tables.exposure
print(f"{dict(deaths.sizes)}, with {int((deaths == 0).sum())} zeros.")

# %%
# Would it have worked?
# ---------------------
# A backtest fits the years up to an origin, and scores the next ten beside two simple rules. The
# errors are those of log rates, and ``coverage`` should be near 0.95.

scores = deaths.sfa.backtest({"period": 10}, deaths.period.values[[-11]], exposure=exposure)
print(scores.mean(["origin", "step"]).to_dataframe().round(3))

# %%
# Twenty years ahead
# ------------------
# The forecast is of the underlying rate, so a small country's observed rates scatter more widely
# than its band.

ahead = deaths.sfa.forecast({"period": 20}, exposure=exposure, draws=500)

observed = (deaths / exposure).rename("death rate")
ends = deaths.country.values[[0, -1]]
xsfa.plot.forecast(ahead, observed, country=ends, sex="male", age=70, draws=5)

# %%
# Life expectancy
# ---------------
# Each path gives one life table a year, and their quantiles give the fan.

e0 = xsfa.hmd.life_expectancy(ahead.paths)
past = xsfa.hmd.life_expectancy(observed)
last = e0.isel(period=-1).quantile([0.025, 0.5, 0.975], "draw")
print(f"\nLife expectancy at birth in {e0.period.values[-1]}:")
print(last.to_series().unstack("quantile").round(1))

_, axes = plt.subplots(1, len(ends), figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, country in zip(axes, ends, strict=True):
    for sex, colour in {"female": "C1", "male": "C0"}.items():
        draws = e0.sel(country=country, sex=sex)
        for level in 0.5, 0.8, 0.95:
            band = draws.quantile(0.5 + np.array([-level, level]) / 2, "draw")
            ax.fill_between(draws.period, *band, color=colour, alpha=0.2, linewidth=0)
        ax.plot(past.period, past.sel(country=country, sex=sex), ".", color=colour, label=sex)
    ax.set(title=f"{country}: 50, 80 and 95% intervals", xlabel="year")
axes[0].set_ylabel("life expectancy at birth")
axes[0].legend()

plt.show()
# sphinx_gallery_thumbnail_number = 2
