"""
A zarr store on a cluster
=========================

The call that fits an array in memory also fits one on dask. This cluster is two local processes.
For a larger one, give ``Client`` its scheduler's address, and put the stores where all workers see
them. Workers import the script that started them, so only the last cell runs anything.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xsfa

# %%
# A store to fit
# --------------
# Each run of an instrument gives a table by channel and depth. Channels share two factors, depths
# follow an autoregression, and one value in a hundred is lost. Runs are independent, so the chunks
# cut only that dim, which is the quickest layout.

CHANNELS, DEPTHS, CHUNKS = 24, 16, 8


def simulated_chunk(runs, block_id):
    loadings = np.column_stack([np.ones(CHANNELS), np.linspace(-1, 1, CHANNELS)])
    covariances = {
        "run": runs,
        "channel": loadings @ loadings.T + 0.2 * np.eye(CHANNELS),
        "depth": 0.8 ** np.abs(np.subtract.outer(np.arange(DEPTHS), np.arange(DEPTHS))),
    }
    rng = np.random.default_rng(block_id[0])
    values = xsfa.simulate(covariances, mean=10, seed=rng).values
    return np.where(rng.random(values.shape) < 0.01, np.nan, values)


def write_store(path, runs_per_chunk):
    chunks = ((runs_per_chunk,) * CHUNKS, (CHANNELS,), (DEPTHS,))
    values = dask.array.map_blocks(
        simulated_chunk, runs_per_chunk, chunks=chunks, meta=np.empty((0, 0, 0))
    )
    coords = {"channel": np.arange(CHANNELS), "depth": 5.0 * np.arange(DEPTHS)}
    signal = xr.DataArray(values, coords, ("run", "channel", "depth"), name="signal")
    signal.to_zarr(path, consolidated=False)


# %%
# Fit it, and write it filled
# ---------------------------
# ``run`` is not in the ranks, so it holds replicates. ``impute`` is lazy: nothing is filled until
# ``to_zarr`` asks for it, chunk by chunk.


def fit_and_fill(source, target):
    y = xr.open_zarr(source, consolidated=False).signal
    print(f"These data are SYNTHETIC: {y.nbytes / 1e6:.1f} MB in {y.data.npartitions} chunks.\n")

    fit = y.sfa.fit({"channel": 2, "depth": "ar1"})
    print(fit)
    print(f"\nCorrelation of neighbouring depths: {fit.correlation('depth')[0, 1]:.3f} (true: 0.8)")

    fit.impute().to_zarr(target, consolidated=False)
    filled = xr.open_zarr(target, consolidated=False).signal
    print(f"Missing cells: {int(y.isnull().sum()):,} before, {int(filled.isnull().sum())} after.")


# %%
# Run it
# ------
# While a ``Client`` is active, xsfa's work runs on its workers.

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit a zarr store on a local dask cluster.")
    parser.add_argument("--small", action="store_true", help="a quicker run, on a tiny store")
    small = parser.parse_args([] if "ipykernel" in sys.modules else None).small

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
    ):
        write_store(Path(folder, "signal.zarr"), runs_per_chunk=25 if small else 500)
        fit_and_fill(Path(folder, "signal.zarr"), Path(folder, "filled.zarr"))
