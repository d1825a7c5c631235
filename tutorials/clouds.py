"""
A map with clouds
=================

A satellite sees the sea's temperature only where the sky is clear. Fill each day's map, leave the
land alone, and find the patterns that move together.

For real data, append a netCDF file to ``python tutorials/clouds.py``. Its variable, ``sst`` or the
one that ``--variable`` names, has time as the first of three dims, and NaN for clouds and land.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import xarray as xr

import xsfa

parser = argparse.ArgumentParser(description="Fill the clouds in daily maps of the sea.")
parser.add_argument("source", nargs="?", help="a netCDF file of maps by time")
parser.add_argument("--variable", default="sst")
parser.add_argument("--small", action="store_true", help="a quicker run, on a coarser grid")
arguments = parser.parse_args([] if "ipykernel" in sys.modules else None)
source, variable, small = arguments.source, arguments.variable, arguments.small

# %%
# Land and clouds
# ---------------
# Both are NaN, so we say which cells exist: those that were ever seen. To have a known truth, we
# also lay another day's clouds over the clearest day.

if source is None:
    print("These data are SYNTHETIC.")
    seen = xsfa.datasets.synthetic_sea().sst
else:
    seen = xr.load_dataset(source)[variable]
time, *space = seen.dims
if small:
    seen = seen.thin({dim: max(1, seen.sizes[dim] // 20) for dim in space})

sea = seen.notnull().any(time)
by_clearness = seen.count(space).values.argsort()
day, other = by_clearness[-1], by_clearness[len(by_clearness) // 2]
sst = seen.copy()
sst[day] = seen[day].where(seen[other].notnull().values)
print(f"{dict(sst.sizes)}; clouds cover {sst.isnull().where(sea).mean():.0%} of the sea.")

# %%
# Fill
# ----
# There is nothing to choose. The estimate is least certain deep inside a cloud.

filled = sst.sfa.predict(where=sea)

hidden = seen.notnull() & sst.isnull()
error = ((filled.estimate - seen) ** 2).where(hidden).mean() ** 0.5
inside = ((filled.lower <= seen) & (seen <= filled.upper)).where(hidden).mean()
print(f"In the {int(hidden.sum())} hidden cells, the root mean squared error is {error:.2f},")
print(f"and the 95% intervals hold {inside:.0%} of the true values.")

_, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
colours = {"vmin": seen[day].min(), "vmax": seen[day].max(), "cmap": "inferno"}
panels = {"given": sst, "filled": filled.estimate, "truth": seen, "standard deviation": filled.sd}
for ax, (title, maps) in zip(axes.flat, panels.items(), strict=True):
    style = {} if title == "standard deviation" else colours
    maps[day].plot(ax=ax, cbar_kwargs={"label": maps.attrs.get("units", "")}, **style)
    ax.set_title(title)
    ax.label_outer()

# %%
# Factor maps
# -----------
# Merging the two dims of space gives each factor a map, and its scores say how strong it was on
# each day. Here the filled cells count as data.

space = tuple(space)
fit = filled.estimate.sfa.fit({space: 2}, where=sea)
print("Shares of the variance:", fit.explained_variance(space).values.round(2))

fit.plot.loadings(space, "varimax")
_, ax = plt.subplots(figsize=(8, 2.8), layout="constrained")
fit.scores(space, "varimax").plot.line(x=time, ax=ax)

plt.show()
