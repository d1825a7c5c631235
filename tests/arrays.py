"""Small labelled arrays for the tests, drawn without the package's help."""

import numpy as np
import pandas as pd
import xarray as xr

from tests import dense

RANKS = {"site": 1, "year": "ar1", "sex": "full"}


def normal(seed=0, **covariances):
    """An unlabelled array. Each dim has a covariance matrix or a number of replicates."""
    matrices = [np.eye(c) if np.ndim(c) == 0 else np.asarray(c) for c in covariances.values()]
    values = np.random.default_rng(seed).standard_normal([len(matrix) for matrix in matrices])
    for axis, matrix in enumerate(matrices):
        values = np.moveaxis(np.tensordot(np.linalg.cholesky(matrix), values, (1, axis)), 0, axis)
    return xr.DataArray(values, dims=list(covariances))


def one_factor(size, strength=1.0):
    loadings = strength * np.linspace(0.7, 1.3, size)
    return np.outer(loadings, loadings) + np.diag(np.linspace(1.2, 0.6, size))


def survey(seed=0, plots=4):
    """An array of 5 sites, 6 uneven years, 2 sexes and some replicates, to fit with `RANKS`."""
    years = np.array([1990, 1991, 1993, 1994, 1998, 2000])
    y = normal(
        seed,
        site=one_factor(5),
        year=dense.ar1_matrix(years, 0.7),
        sex=[[1, 0.5], [0.5, 2]],
        plot=plots,
    )
    y = y.assign_coords(site=list("dabec"), year=years, sex=["f", "m"])
    y = y + xr.DataArray([3.0, 1, 4, 1, 5], dims="site")
    return y.rename("height").assign_attrs(units="cm")


def with_gaps(y, share=0.15, seed=0):
    return y.where(np.random.default_rng(seed).random(y.shape) >= share)


_Y = with_gaps(survey(), 0.1)
_DATES = pd.date_range("2001-01-01", periods=5)[[3, 0, 4, 1, 2]]

# One array, under the kinds of label that users bring.
RELABELLED = {
    "reversed dims": _Y.T,
    "shuffled dims": _Y.transpose("sex", "plot", "site", "year"),
    "shuffled labels": _Y.isel(site=[4, 2, 0, 1, 3], year=[2, 0, 5, 1, 4, 3]),
    "no labels": _Y.drop_vars(["site", "sex"]),
    "objects": _Y.assign_coords(site=np.array([1, "a", 2.5, "b", 7], object)),
    "datetimes": _Y.assign_coords(site=_DATES),
    "time zones": _Y.assign_coords(site=_DATES.tz_localize("Asia/Tokyo")),
    "cftimes": _Y.assign_coords(
        site=xr.date_range("2001", periods=5, calendar="noleap", use_cftime=True)
    ),
    "categories": _Y.assign_coords(site=pd.CategoricalIndex(list("dabec"))),
    "intervals": _Y.assign_coords(site=pd.interval_range(0, 5)),
    "multi-index": _Y.drop_vars("site")
    .assign_coords(river=("site", list("xxyyz")), bank=("site", [1, 0, 1, 0, 0]))
    .set_index(site=["river", "bank"]),
    "other coordinates": _Y.assign_coords(
        region=("site", list("nnsns"), {"note": "coarse"}),
        effort=(("year", "site"), np.arange(30).reshape(6, 5)),
        source="census",
    ),
    "a dim of one": _Y.expand_dims(level=[850], axis=2),
}
