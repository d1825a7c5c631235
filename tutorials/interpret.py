"""
Interpreting a fit
==================

What do measurements of cell nuclei have in common, and how sure is that? This goes from the first
call to loadings with intervals, and to the tests that a referee will ask for. The array is the
Wisconsin breast cancer data of Wolberg, Street and Mangasarian, which scikit-learn ships.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.datasets import load_breast_cancer

from xsfa.terms import effect

parser = argparse.ArgumentParser(description="Interpret a factor analysis of real data.")
parser.add_argument("--small", action="store_true", help="a quicker run, with fewer resamples")
resamples = 19 if parser.parse_args([] if "ipykernel" in sys.modules else None).small else 99

# %%
# The data
# --------
# Each of 569 tumours has ten features of its nuclei, summarized in three ways. Perimeter and area
# only repeat the radius, so they are dropped. Logs make the values more nearly normal, and the few
# zeros become gaps.

table = load_breast_cancer()
coords = {
    "tumour": [f"T{number}" for number in range(len(table.data))],
    "diagnosis": ("tumour", table.target_names[table.target]),
    "summary": ["mean", "error", "worst"],
    "feature": [name.removeprefix("mean ") for name in table.feature_names[:10]],
}
values = xr.DataArray(table.data.reshape(-1, 3, 10), coords, ["tumour", "summary", "feature"])
y = np.log(values.where(values > 0)).drop_sel(feature=["perimeter", "area"]).rename("log value")

# %%
# The first call
# --------------
# Start with the matrix of means. ``fit()`` takes the tumours as replicates, and selects a number
# of factors. The summary names the features that load most on each.

means = y.sel(summary="mean", drop=True)
print(means.sfa.fit())

# %%
# A model to report
# -----------------
# Malignant tumours differ in nearly everything, and that alone would make a factor. Put what you
# already know in the mean, so that the factors describe the rest. The adjusted test then says
# whether they are enough.

mean = effect("feature") * effect("diagnosis")
for rank in (1, 2, 3):
    fit = means.sfa.fit({"feature": rank}, mean=mean)
    test = fit.mode_tests().sel(mode="feature")
    print(
        f"{rank}: statistic {test.statistic:.1f} on {test.df_adjusted:d} degrees of freedom, "
        f"p = {test.pvalue_adjusted:.1g}, BIC {fit.bic:.0f}"
    )

# %%
# Loadings with intervals
# -----------------------
# The test rejects all three, as it often does with many replicates. The second factor brings most
# of the gain, and the third leaves a uniqueness at zero. So we describe two, as an approximation.
#
# Standardized loadings do not depend on a feature's units. An oblique rotation lets the factors
# correlate, so that each feature can load on few of them. The intervals come from fitting the
# model again to arrays drawn from it.

fit = means.sfa.fit({"feature": 2}, mean=mean)
view = {"rotation": "oblimin", "standardized": True}
loadings = fit.interval("loadings", "feature", **view)
print(loadings.to_dataframe(["factor", "feature"]).round(2))

between = fit.interval("factor_correlation", "feature", **view).sel(factor=0, factor2=1)
print(f"The factors correlate {between.estimate:.2f} ({between.lower:.2f} to {between.upper:.2f}).")

fit.plot.loadings("feature", level=0.95, **view)

# %%
# The first factor is how dented the outline is. The second sets small, rough nuclei against large
# ones. Texture belongs to neither: both of its intervals hold zero.
#
# Is the whole array separable?
# -----------------------------
# With all three summaries, a separable model says that two features are equally correlated in
# each of them.

whole = y.dropna("tumour").sfa.fit({"feature": 2, "summary": "full"}, mean=mean * effect("summary"))
print(whole.separability_test(resamples=resamples).to_dataframe())

pair = whole.residuals().sel(feature=["radius", "fractal dimension"])
for summary in y.summary.values:
    print(f"{summary:6}{pair.sel(summary=summary).sfa.correlation('feature')[0, 1]:5.2f}")

# %%
# No simulated array departs as far from separability as the data do, and the correlations of
# radius and fractal dimension show one reason. So the loadings of ``whole`` are only an average
# over the summaries. Report each summary apart, as above, or merge the two dims with
# ``{("summary", "feature"): "auto"}``, which assumes no product.

plt.show()
