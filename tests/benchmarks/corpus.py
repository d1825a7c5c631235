"""The corpus of real arrays, and the scores that filling and forecasting share.

A *series* runs along an array's time dim, or along its last dim if it has none. Each error is
divided by its series' scale, so that a small series counts as much as a large one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.timing import hmd_folder

LEVEL = 0.8
QUANTILES = {"lower": 0.1, "estimate": 0.5, "upper": 0.9}
_ON_A_BOUND = 1e-3  # in a series' scale


@dataclass(frozen=True)
class Panel:
    """One array. Its `horizon` is zero if it has no time to forecast along."""

    name: str
    y: xr.DataArray
    along: str
    season: int
    horizon: int

    def matrix(self, array):
        """The values of an array with these dims, by (step, series)."""
        others = [dim for dim in self.y.dims if dim != self.along]
        return array.transpose(self.along, *others).values.reshape(array.sizes[self.along], -1)

    def labelled(self, matrix):
        """The inverse of `matrix`, on the whole array's labels."""
        first = self.y.transpose(self.along, ...)
        return first.copy(data=matrix.reshape(first.shape)).transpose(*self.y.dims)


def folder():
    return hmd_folder().parent / "corpus"


def names():
    """The arrays, from the smallest file to the largest."""
    return [path.stem for path in sorted(folder().glob("*.nc"), key=lambda p: p.stat().st_size)]


def load(name):
    data = xr.load_dataset(folder() / f"{name}.nc")
    y, attrs = data.y.drop_attrs().astype(float), data.attrs
    if not attrs["time_dim"]:
        return Panel(name, y, y.dims[-1], int(attrs["season"]), 0)
    return Panel(name, y, attrs["time_dim"], int(attrs["season"]), int(attrs["horizon"]))


def peers():
    """A column of scores for each peer, by (array, task)."""
    return pd.read_table(folder() / "peers.tsv").set_index(["array", "task"])


def scales(matrix, lag=1):
    """Each series' mean absolute change over `lag` steps, or NaN if it shows none.

    A series that hardly moves would outweigh the rest, so a tenth of the lower quartile is a floor.
    """
    sizes = pd.DataFrame(matrix).diff(lag).abs()
    means = sizes.mean().where((sizes.count() > 1) & (sizes.max() > 0))
    return means.clip(lower=means.quantile(0.25) / 10).to_numpy()


def quantile_scores(panel, predicted, truth, scale, scored):
    """The quantile `loss`, the median's absolute `error` and the `coverage` of a prediction.

    `truth` is a matrix by (step, series), `scale` is by series, and `scored` broadcasts to both.
    """
    cells = scored & ~np.isnan(truth / scale)
    misses = {name: ((truth - panel.matrix(predicted[name])) / scale)[cells] for name in QUANTILES}
    losses = [2 * np.mean(miss * (QUANTILES[name] - (miss < 0))) for name, miss in misses.items()]
    is_inside = (misses["lower"] > -_ON_A_BOUND) & (misses["upper"] < _ON_A_BOUND)
    return {
        "loss": float(np.mean(losses)),
        "error": float(np.mean(abs(misses["estimate"]))),
        "coverage": float(is_inside.mean()),
    }


def geometric_mean(ratios):
    """The mean of those ratios that are known."""
    logs = np.log(np.asarray(ratios, float))
    return float(np.exp(np.nanmean(logs))) if np.isfinite(logs).any() else np.nan
