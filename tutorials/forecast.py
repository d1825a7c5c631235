"""
From counts of deaths to the price of a pension
===============================================

Forecast one population from its latest deaths and exposures, under a long-term rate of
improvement. Then follow a cohort through the paths, to its life expectancy and an annuity.

For real data, append a folder with the Human Mortality Database's ``Deaths_1x1`` and
``Exposures_1x1`` to ``python tutorials/forecast.py``.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np

import xsfa

parser = argparse.ArgumentParser(description="Price a pension from counts of deaths.")
parser.add_argument("source", nargs="?", help="a folder of the HMD's 1x1 deaths and exposures")
parser.add_argument("--country", default="GBRTENW")
parser.add_argument("--small", action="store_true", help="a quicker run, on fewer years")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, country, small = arguments.source, arguments.country, arguments.small

# %%
# The counts
# ----------
# These are men from 55 to 94, up to the latest year. A pandemic among the last years may stay in:
# the forecast takes it for a shock that fades.

if source is None:
    print("These data are SYNTHETIC.")
    tables = xsfa.hmd.split_ages(xsfa.datasets.synthetic_deaths()[["deaths", "exposure"]])
    tables = tables.sel(country="large")
    born = tables.period - tables.age
    expected = tables.deaths * (1 - 0.15 * np.tanh((born - 1930) / 2))  # a lucky generation
    tables["deaths"] = expected.copy(data=np.random.default_rng(0).poisson(expected))
else:
    print(f"Data: Human Mortality Database (mortality.org), read from {source}.")
    tables = xsfa.hmd.read(source, ["Deaths_1x1", "Exposures_1x1"], [country]).sel(country=country)

tables = tables.sel(sex="male", age=slice(55, 94)).tail(period=30 if small else 55)
deaths, exposure, latest = tables.deaths, tables.exposure, int(tables.period[-1])
observed = (deaths / exposure).rename("death rate")

# %%
# Would it have worked?
# ---------------------
# A backtest fits the years up to an origin, and scores the next ten beside two simple rules. The
# errors are those of log rates, and ``coverage`` should be near 0.95. These ten years end before
# the pandemic, which no past foretold.

scores = deaths.sfa.backtest({"period": 10}, [2009], exposure=exposure)
print(scores.mean(["origin", "step"]).to_dataframe().round(3))

# %%
# A long-term rate
# ----------------
# No past can tell how fast rates will fall in forty years, so a board sets that by judgement. With
# ``drift``, the forecast starts at today's slope and turns to a fall of 1.25% a year.

fit = deaths.sfa.fit(**deaths.sfa.recommend(forecast="period", exposure=exposure))
ahead = fit.forecast({"period": 40}, drift=-0.0125, draws=400 if small else 4000)
xsfa.plot.forecast(ahead, observed, age=[65, 85], draws=5)

# %%
# Rates of improvement
# --------------------
# This is the yearly fall in the fitted rates, and then in the forecast ones. A single year shows as
# an upright stripe. A generation that is healthier than the one before shows as a diagonal.

rates = fit.predict().estimate.combine_first(ahead.estimate)
improvement = -100 * np.log(rates).diff("period").rename("improvement (% a year)")

_, ax = plt.subplots(figsize=(9, 4), layout="constrained")
improvement.plot(x="period", y="age", ax=ax, vmin=-5, vmax=5, cmap="RdBu")
ax.axvline(latest + 0.5, color="black", linewidth=1)
ax.set_title("fitted, and then forecast")

# %%
# A cohort and its pension
# ------------------------
# Those who are 65 next year will meet the rates of later and later years. Each path gives one life
# table for them, which ``last_group="closed"`` continues above 94, and one price. Capital for all
# but one future in 200 is the 99.5% quantile.

cohort = xsfa.hmd.cohort_rates(ahead.paths).sel(cohort=latest + 1 - 65, age=slice(65, None))
results = {
    "life expectancy at 65": xsfa.hmd.life_expectancy(cohort, 65, last_group="closed"),
    "annuity at 3%": xsfa.hmd.annuity(cohort, 65, interest=0.03, last_group="closed"),
}
for name, draws in results.items():
    low, middle, high, capital = np.quantile(draws, [0.025, 0.5, 0.975, 0.995])
    print(f"{name}: {middle:.2f} ({low:.2f} to {high:.2f}); the 99.5% quantile is {capital:.2f}")

today = xsfa.hmd.life_expectancy(ahead.estimate[0], 65, last_group="closed")
print(f"If rates stayed at next year's, life expectancy would be {today:.2f}.")

plt.show()
# sphinx_gallery_thumbnail_number = 2
