"""
Quickstart
==========

Understand a table of death rates, fill its gaps, and forecast it.

For real data, append a folder or zip with the Human Mortality Database's ``fltper_5x5`` and
``mltper_5x5`` life tables to ``python tutorials/quickstart.py``.
"""

import argparse
import sys
import warnings

import numpy as np

import xsfa

parser = argparse.ArgumentParser(description="Understand, fill and forecast death rates.")
parser.add_argument("source", nargs="?", help="a folder or zip of the HMD's 5x5 life tables")
parser.add_argument("--small", action="store_true", help="a quicker run, on ten countries")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, small = arguments.source, arguments.small

# %%
# The array holds log death rates, with NaN where there is no record.

if source is None:
    print("These data are SYNTHETIC. For real ones, pass a folder or zip of HMD life tables.")
    y = xsfa.datasets.synthetic_mortality()
else:
    print(f"Data: Human Mortality Database (mortality.org), read from {source}.")
    try:
        tables = xsfa.hmd.read(source, ["fltper_5x5", "mltper_5x5"])
    except (OSError, ValueError) as error:
        sys.exit(f"The quickstart needs the life tables fltper_5x5 and mltper_5x5. {error}")
    y = xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))
    # The database has some populations twice, so keep to the paper's where we have enough of them.
    in_paper = y.country.isin(xsfa.hmd.PAPER_COUNTRIES)
    y = y.sel(country=in_paper) if in_paper.sum() > 2 else y
    y = y.dropna("country", how="all").dropna("period", how="all")

gaps = y.isnull().sum(["period", "sex", "age"])
country = gaps.idxmax().item()
y = y.sortby(gaps)[-10:] if small else y
print(f"{dict(y.sizes)}: {int(gaps.sum())} cells are missing, most of them in {country}.")

# %%
# Understand
# ----------
# Each dim gets a number of factors, or ``"full"`` for an unstructured covariance.

ranks = {dim: min(3, y.sizes[dim] // 2) for dim in ("country", "period", "age")} | {"sex": "full"}
warnings.simplefilter("ignore", xsfa.errors.HeywoodWarning)  # the summary says it too
fit = y.sfa.fit(ranks, mean=xsfa.hmd.mortality_mean())
print(f"\n{fit}")

alike = fit.correlation("country").sel(country=country).to_series().drop(country).nlargest(3)
print(f"\nMost correlated with {country}:", ", ".join(f"{c} {r:.2f}" for c, r in alike.items()))

# %%
# Fill
# ----
# ``y.sfa.predict()`` would give every cell an interval. Life expectancy depends on all ages at
# once, so its interval comes from whole completed arrays, drawn from the same model.

filling = y.sfa.fit(**y.sfa.recommend())
rates = np.exp(filling.imputations(200).sel(country=country))
e0 = xsfa.hmd.life_expectancy(rates).quantile([0.025, 0.5, 0.975], "draw")

print(f"\nLife expectancy at birth, {country}. Where the quantiles agree, the rates were observed.")
print(e0.to_series().unstack(["sex", "quantile"]).sort_index(axis=1).round(1))

# %%
# Forecast
# --------
# ``paths`` are joint draws of the future, and go through the same life table.

ahead = y.sfa.forecast({"period": 4}, draws=200)
rates = np.exp(ahead.paths.sel(country=country))
e0 = xsfa.hmd.life_expectancy(rates).quantile([0.025, 0.5, 0.975], "draw")

print(f"\nLife expectancy at birth, {country}, forecast:")
print(e0.to_series().unstack(["sex", "quantile"]).sort_index(axis=1).round(1))
