# %% [markdown]
# # Quickstart: fill the gaps in a table of death rates
#
# Some countries' series start late. We fit one model to all countries, and use it to estimate the
# missing death rates and the life expectancy that follows from them.
#
#     python tutorials/quickstart.py [FOLDER_OR_ZIP] [--small]
#
# The folder or zip holds the Human Mortality Database's `fltper_5x5` and `mltper_5x5` life tables.
# Without one, the data are synthetic. In a notebook, set `source` below.

# %%
import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import xsfa

parser = argparse.ArgumentParser(description="Fill the gaps in a table of death rates.")
parser.add_argument("source", nargs="?", help="a folder or zip of the HMD's 5x5 life tables")
parser.add_argument("--small", action="store_true", help="a quicker, rougher run")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, small = arguments.source, arguments.small

# %% [markdown]
# ## The array
#
# Log death rates by country, period, sex and age, with NaN where there is no record.

# %%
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

print(" x ".join(f"{size} {dim}" for dim, size in y.sizes.items()), end=", ")
print(f"with {int(y.isnull().sum())} cells missing.\n")

# %% [markdown]
# ## The fit
#
# `ranks` gives each dim a number of factors, or `"full"` for an unrestricted covariance. For the
# real data these are the ranks of Fosdick and Hoff (2014). Leave them out to have them selected.
#
# With this many factors, some labels are explained by the factors alone. That is expected here, and
# the summary names them, so we silence the warning.

# %%
factors = {"country": 9, "period": 4, "age": 10}
if source is None or small:
    factors = {"country": 3, "period": 3, "age": 3}
ranks = {dim: min(rank, y.sizes[dim] // 2) for dim, rank in factors.items()} | {"sex": "full"}

warnings.simplefilter("ignore", xsfa.errors.HeywoodWarning)
fit = y.sfa.fit(ranks, mean=xsfa.hmd.mortality_mean())
print(fit)

# %% [markdown]
# ## Which countries move together?

# %%
pairs = fit.correlation("country").to_series().rename("correlation")
pairs = pairs[[first < second for first, second in pairs.index]]
print("\nThe countries whose departures from the mean are most alike:")
print(pairs.nlargest(5).round(2).reset_index().to_string(index=False))

# %% [markdown]
# ## The gaps, filled
#
# `predict` gives every cell an estimate and an interval. We show the country with the most gaps, in
# the last period that it lacks.

# %%
has_gap = y.isnull().any(["sex", "age"])
country = has_gap.sum("period").idxmax().item()
gaps = y.period[has_gap.sel(country=country)].values
period = gaps[-1] if len(gaps) else y.period.values[-1]

predicted = fit.predict().sel(country=country, period=period, sex="female", drop=True)
rates = 1000 * np.exp(predicted[["estimate", "lower", "upper"]].reset_coords(drop=True))
print(f"\nDeaths per 1,000 women a year, {country}, {period}-{period + 4}, with 95% intervals:")
print(rates.sel(age=[0, 1, 20, 40, 60, 80]).to_dataframe().round(2).to_string())

# %% [markdown]
# ## Life expectancy
#
# Life expectancy depends on all ages at once, so its interval comes from whole completed arrays.

# %%
completed = fit.imputations(50 if small else 400).sel(country=country, drop=True)
e0 = xsfa.hmd.life_expectancy(np.exp(completed))
lower, median, upper = e0.quantile([0.025, 0.5, 0.975], "draw")

table = pd.DataFrame(index=y.indexes["period"])
for sex in y.sex.values:
    table[sex] = [
        f"{middle:.1f} ({low:.1f} to {high:.1f})" if low < high else f"{middle:.1f}"
        for low, middle, high in zip(*(x.sel(sex=sex) for x in (lower, median, upper)), strict=True)
    ]
table["rates"] = np.where(has_gap.sel(country=country), "filled in", "observed")
print(f"\nLife expectancy at birth, {country}, with 95% intervals:")
print(table.to_string())

print(
    "\nThese intervals take the fitted model as true, so over long gaps they are too narrow."
    "\nA country that caught up with the others before its records began is placed too high."
    "\ny.sfa.predict() takes longer, and calibrates its intervals: see docs/gaps.md."
)
