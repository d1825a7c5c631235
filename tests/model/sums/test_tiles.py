"""Sums on arrays that are cut into tiles, in memory and on dask."""

import dask
import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.model.choose.made import at_random, coverage, error, gauges
from xsfa.core import limits
from xsfa.core.prediction.tiles import TilePredictor

RANKS = [{"time": "ar1", "gauge": 2}, {"time": ("ar1", "spherical"), "gauge": 0}]


@pytest.fixture(scope="module")
def long():
    rng = np.random.default_rng(0)
    y = gauges(rng, 900, 4)
    hidden = at_random(y, 0.15, rng)
    hidden[290:312] = True  # across the edge of two tiles
    hidden[200:700, 0] = True  # longer than a tile with its margins
    return y, hidden, y.where(~hidden).sfa.fit(RANKS, tol=1e-3)


def test_tiles_give_what_the_whole_array_would(long, monkeypatch):
    y, hidden, fit = long
    assert [len(cut) for cut in TilePredictor(fit._record.model, 0).cuts] == [3, 1]
    tiled = fit.predict()
    assert 0.92 < coverage(tiled, y, hidden) < 0.98
    monkeypatch.setattr(limits, "WHOLE_LENGTH", 900)
    monkeypatch.setattr(limits, "PATIENCE", 1000)
    exact = fit.predict()
    assert abs((tiled.estimate - exact.estimate) / exact.sd.where(hidden)).max() < 0.05
    assert abs(np.log(tiled.sd / exact.sd.where(hidden))).mean() < 0.04


def test_a_dask_array_stays_lazy_and_gives_the_same(long):
    y, hidden, fit = long
    chunked = y.where(~hidden).chunk(time=250, gauge=3)
    lazy_fit = chunked.sfa.fit(RANKS, tol=1e-3)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = lazy_fit.predict()
    assert lazy.estimate.chunks == chunked.chunks
    xr.testing.assert_allclose(lazy.compute(), fit.predict(), atol=0.02)


def test_labels_out_of_order_are_tiled_in_order(long):
    y, hidden, fit = long
    shuffled = y.where(~hidden).isel(time=np.random.default_rng(1).permutation(900))
    filled = shuffled.sfa.fit(RANKS, tol=1e-3).impute().sortby("time")
    assert error(filled, fit.impute(), hidden) < 0.03


def test_a_map_in_many_blocks_with_empty_labels_is_filled_as_well_as_whole(monkeypatch):
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(2)
    values = gaussian_filter(rng.standard_normal((5, 60, 70)), (1, 2, 2)) * 15
    y = xr.DataArray(values + rng.normal(0, 0.1, values.shape), dims=("day", "lat", "lon"))
    hidden = at_random(y, 0.2, rng) | (y.lat == 17)
    whole = error(y.where(~hidden).sfa.impute(), y, hidden)
    for name, cells in {
        "WHOLE_CELLS": 9000,
        "TILE_CELLS": 8000,
        "SAMPLED_CELLS": 16000,
        "BLOCK_CELLS": 1,
    }.items():
        monkeypatch.setattr(limits, name, cells)
    filled = y.where(~hidden).chunk(day=2, lon=50).sfa.impute()
    assert error(filled.compute(), y, hidden) < 1.05 * whole


def test_a_mean_that_is_not_all_generalised_warns(monkeypatch):
    monkeypatch.setattr(limits, "EXACT_CELLS", 100)
    y = xsfa.simulate({"site": 6, "t": 30}).assign_coords(t=np.arange(30))
    y[0, 0] = np.nan
    price, ranks = np.sin(y.t).rename("price"), [{"site": "common", "t": "walk"}, {"site": 0}]
    with pytest.warns(xsfa.errors.PoorModelWarning, match="generalised least squares"):
        y.sfa.fit(ranks)
    with pytest.warns(xsfa.errors.PoorModelWarning, match="generalised least squares"):
        y[:, :28].sfa.forecast({"t": 2}, ranks, covariates=price)
    y.sfa.forecast({"t": 2}, ranks)  # levels alone cost a forecast little
