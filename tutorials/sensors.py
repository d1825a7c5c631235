"""
A network of sensors
====================

Air-quality stations measure three pollutants each day, and one breaks down for a while. The array
is simulated, so a model of our own can be checked against the truth.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xsfa
from xsfa.terms import covariate, effect

parser = argparse.ArgumentParser(description="Separable factor analysis of a sensor network.")
parser.add_argument("--small", action="store_true", help="a quicker run, on fewer days")
small = parser.parse_args([] if "ipykernel" in sys.modules else None).small

# %%
# The data
# --------
# Stations share two factors, one for the whole city and one for its roads. Days follow an
# autoregression, and wind clears the air.

rng = np.random.default_rng(1)
days = pd.date_range("2024-01-01", periods=60 if small else 180)
stations = [f"{kind} {number}" for kind in ("road", "park") for number in range(1, 6)]
pollutants = ["NO2", "PM10", "O3"]

loadings = np.column_stack([rng.uniform(0.7, 1.0, 10), np.repeat([0.8, 0.0], 5)])
lags = np.abs(np.subtract.outer(np.arange(len(days)), np.arange(len(days))))
covariances = {
    "day": 0.7**lags,
    "station": loadings @ loadings.T + 0.15 * np.eye(10),
    "pollutant": 0.05 * np.array([[1, 0.6, -0.5], [0.6, 1, -0.3], [-0.5, -0.3, 1]]),
}
wind = xr.DataArray(rng.gamma(4, 1, len(days)), coords={"day": days}, name="wind")
level = xr.DataArray([3.2, 2.9, 3.8], coords={"pollutant": pollutants})

truth = xsfa.simulate(covariances, mean=level - 0.08 * wind, seed=1)
truth = truth.assign_coords(station=stations).rename("concentration")
truth.attrs = {"long_name": "log concentration"}

y = truth.where(rng.random(truth.shape) > 0.03)
y.loc[{"station": "road 2", "day": days[20:35]}] = np.nan
print(f"These data are SYNTHETIC: {dict(y.sizes)}, with {int(y.isnull().sum())} cells missing.\n")

# %%
# The fit
# -------
# We know what suits days and pollutants, and let the tests find the stations' rank.

mean = effect("station") * effect("pollutant") + covariate(wind)
ranks = {"day": "ar1", "station": "auto", "pollutant": "full"}
fit = y.sfa.fit(ranks, mean=mean)
print(fit)

# %%
# What it found
# -------------
# The varimax rotation gives each factor to a few stations.

slope = fit.coefficients.sel(term="wind")
print(f"\nWind: {slope.estimate:.3f} with standard error {slope.se:.3f} (true: -0.08)")
print(f"Correlation from one day to the next: {fit.correlation('day')[0, 1]:.2f} (true: 0.7)")
print(f"\n{fit.loadings('station', 'varimax').to_pandas().round(2)}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
fit.plot.correlation("station", ax=left)
fit.plot.residuals(ax=right)

# %%
# The gaps, against the truth
# ---------------------------

predicted, missing = fit.predict(), y.isnull()
print("\nRoot mean squared error in the gaps:")
guesses = {"interpolation": y.interpolate_na("day"), "xsfa": predicted.estimate}
for name, guess in guesses.items():
    print(f"  {name:14}{np.sqrt(((guess - truth) ** 2).where(missing).mean()):.3f}")

inside = (predicted.lower <= truth) & (truth <= predicted.upper)
print(f"The 95% intervals hold {inside.where(missing).mean():.0%} of the true values.")

fit.plot.prediction("day", station="road 2", pollutant="NO2", day=slice(days[5], days[50]))

# %%
# Without the truth
# -----------------
# On real data, cross-validation says whether a model earns its parameters.

models = {
    "independent": {"ranks": {}, "mean": mean},
    "days alone": {"ranks": {"day": "ar1"}, "mean": mean},
    "all three": {"ranks": fit.ranks, "mean": mean},
}
scores = y.sfa.cross_validate(models, holdout=0.1, repeats=1 if small else 5)
print(f"\n{scores.mean('repeat').to_dataframe().round(3).to_string()}")

# %%
# Keeping the fit
# ---------------

with tempfile.TemporaryDirectory() as folder:
    fit.save(Path(folder, "air.nc"))
    loaded = xsfa.load(Path(folder, "air.nc"))
print(f"\nThe loaded fit fills the gaps identically: {loaded.impute().identical(fit.impute())}")

plt.show()
