"""
The paper's analysis
====================

The mortality study of Fosdick and Hoff (2014): fit a mean, see what it leaves, select ranks,
compare predictions, and fill in a late starter's past.

For real data, append a folder or zip with the Human Mortality Database's ``fltper_5x5`` and
``mltper_5x5`` life tables to ``python tutorials/paper.py``. That takes a few minutes.
"""

import argparse
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import xsfa

parser = argparse.ArgumentParser(description="The mortality study of Fosdick and Hoff (2014).")
parser.add_argument("source", nargs="?", help="a folder or zip of the HMD's 5x5 life tables")
parser.add_argument("--small", action="store_true", help="a quicker, rougher run")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, small = arguments.source, arguments.small

# Uniquenesses at their floor are expected with these ranks, and each summary names them.
warnings.simplefilter("ignore", xsfa.errors.HeywoodWarning)

# %%
# The data
# --------
# The model is chosen on the countries that have no gaps. The late starters join at the end.

if source is None:
    print("These data are SYNTHETIC, so no figure below should match the paper's.")
    y = xsfa.datasets.synthetic_mortality()
    late, examples = "C23", ["C01", "C02"]
else:
    print(f"Data: Human Mortality Database (mortality.org), read from {source}.")
    tables = xsfa.hmd.read(source, ["fltper_5x5", "mltper_5x5"], xsfa.hmd.PAPER_COUNTRIES)
    y = xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))
    late, examples = "CHL", ["USA", "SWE"]

complete = y.dropna("country")
print(f"{complete.sizes['country']} of {y.sizes['country']} countries are complete.")

# %%
# The mean
# --------
# It is a piecewise polynomial in age, whose coefficients add up effects of country, period and sex.
# With no ranks, cells are independent and the fit is least squares.

mean = xsfa.hmd.mortality_mean()
ordinary = complete.sfa.fit({}, mean=mean)
residuals = ordinary.residuals()

explained = 1 - float((residuals**2).mean() / complete.var())
print(f"\nThe mean has {ordinary.coefficients.sizes['term']} coefficients; R2 = {explained:.4f}.")

early = {"country": examples, "period": slice(1960, 1975)}
ordinary.plot.curves("age", hue="period", row="sex", col="country", average="country", **early)

# %%
# What the mean leaves
# --------------------
# If the residuals were independent, one correlation in twenty would pass the 95th percentile of its
# null distribution.

print("\nResidual correlations above their 95th percentile under independence (5% expected):")
for dim, in_paper in {"country": 0.59, "period": 0.61, "age": 0.98}.items():
    matrix = residuals.sfa.correlation(dim).values
    correlations = matrix[np.triu_indices_from(matrix, 1)]
    n = residuals.size // residuals.sizes[dim]
    t = stats.t.ppf(0.95, n - 2)
    share = np.mean(correlations > t / np.sqrt(n - 2 + t**2))
    print(f"  {dim:8}{share:4.0%}   (the paper: {in_paper:.0%})")

print("Mean correlation between periods:")
by_period = residuals.sfa.correlation("period").values
for lag, in_paper in {1: 0.79, 2: 0.54, 3: 0.26}.items():
    print(f"  lag {lag}  {by_period.diagonal(lag).mean():5.2f}   (the paper: {in_paper})")

_, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
for dim, ax in zip(["country", "period", "age"], axes.flat, strict=False):
    ordinary.plot.components(dim, ax=ax)
ordinary.plot.lags("period", ax=axes[1, 1])

# %%
# The ranks (the paper's Table 1)
# -------------------------------
# Each dim gains a factor for as long as its statistic is above the critical value. The paper ended
# at 9 factors for country, 4 for period and 10 for age, with sex unstructured. The database has
# been revised since, so a test that was close can now go the other way.

open_ranks = {"country": 2, "period": "auto", "sex": "full", "age": 2} if small else "auto"
selection = complete.sfa.select_ranks(open_ranks, mean=mean)
ranks = selection.ranks
print(f"\n{selection}")

selection.fit.plot.rank_path()

# %%
# Whitening by the fitted covariance should leave little of the correlation that we saw above.

print("\nMean absolute correlation, of the mean's residuals and then of the whitened ones:")
for dim in ["country", "period", "age"]:
    sizes = []
    for values in (residuals, selection.fit.residuals(whiten=True)):
        matrix = values.sfa.correlation(dim).values
        sizes.append(np.abs(matrix[np.triu_indices_from(matrix, 1)]).mean())
    print(f"  {dim:8}{sizes[0]:5.2f} ->{sizes[1]:5.2f}")

# %%
# Does it predict better? (the paper's Table 2)
# ---------------------------------------------
# Hide a quarter of the cells, and predict them from the rest. The paper averaged 50 repeats, for
# mean squared errors of 0.02996, 0.00729 and 0.00385.

length = 25 if small else 300
sampler = {"method": "bayes", "prior": {"adaptive": False}}  # the paper's prior
short_chain = {**sampler, "chains": 1, "warmup": length, "draws": length}
models = {
    "independent": {"ranks": {}, "mean": mean},
    "period alone": {"ranks": {"period": "full"}, "mean": mean, **short_chain},
    "separable factors": {"ranks": ranks, "mean": mean, **short_chain},
}
scores = complete.sfa.cross_validate(models, holdout=0.25, repeats=1 if small else 2)
print(f"\n{scores.mean('repeat').to_dataframe().round(4).to_string()}")

xsfa.plot.cross_validation(scores)

# %%
# The late starters
# -----------------
# The sampler draws the missing cells along with the parameters, so its intervals allow for the
# uncertainty of both.

schedule = {"chains": 2, "warmup": length, "draws": 2 * length}  # a small run's will not mix
fit = y.sfa.fit(ranks, mean=mean, **sampler, **schedule)
print(f"\n{fit}")

closest = fit.correlation("country").sel(country=late).to_series().drop(late).nlargest(3)
print(f"\nMost correlated with {late}:", ", ".join(f"{c} {r:.2f}" for c, r in closest.items()))

last_gap = y.period[y.sel(country=late).isnull().any(["sex", "age"])].values[-1]
fit.plot.prediction("age", country=late, period=last_gap)
fit.plot.departures("country", "age", n=2, country=late, period=[last_gap, last_gap + 5])

# %%
# Life expectancy in the 1960s
# ----------------------------
# Each completed array gives one life table, and their spread gives the interval. These periods lie
# decades before the first record, where the model's own intervals are too narrow. Passing
# ``calibrate=True`` adjusts them to the errors made on gaps of the same shape.
#
# Even then, the model knows the country only from its recorded years. One that caught up with the
# others before its series began is placed too high, and nothing in this array can show that.

completed = fit.imputations(100 if small else 1000).sel(country=late, period=[1960, 1965])
e0 = xsfa.hmd.life_expectancy(np.exp(completed))

print(f"\nLife expectancy at birth in {late}, with 95% intervals:")
for period in e0.period.values:
    for sex in e0.sex.values:
        low, middle, high = np.quantile(e0.sel(period=period, sex=sex), [0.025, 0.5, 0.975])
        print(f"  {period}-{period + 4} {sex:7}{middle:5.1f} ({low:.1f} to {high:.1f})")
print(f"This assumes that {late} stood among the others then much as it does in its records.")

plt.show()
