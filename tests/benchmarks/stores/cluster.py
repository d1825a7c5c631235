"""Zarr stores in a temporary folder, and a local cluster that reports on its memory."""

import logging
import tempfile
import time
from contextlib import contextmanager
from math import prod
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

from tests.benchmarks.arrays import factor_noise, shape_text
from tests.benchmarks.timing import SMALL, peak_resident, report

SLAB = {"a": 40, "b": 30, "c": 20}
RANKS = {"a": 3, "b": 2, "c": 2}
STORE_BYTES = 4e8 if SMALL else 4e9


@contextmanager
def cluster(workers=2, memory_limit="1GB"):
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        ) as local,
        Client(local) as client,
    ):
        yield client


def made_up(size=STORE_BYTES, chunk=125, missing=0.0, factors=0):
    """A lazy array of about `size` bytes, in chunks of `chunk` times that share `factors`."""
    shape = (round(size / 8 / prod(SLAB.values())), *SLAB.values())
    chunks = dask.array.core.normalize_chunks((chunk, -1, -1, -1), shape)

    def block(block_id):
        values = factor_noise({"time": chunks[0][block_id[0]], **SLAB}, RANKS, block_id[0]).values
        values += np.linspace(0, 3, SLAB["c"])
        if factors:
            # No block has the seed of the shared scores.
            scores = factor_noise({"factor": factors, **SLAB}, RANKS, len(chunks[0])).values
            loadings = np.random.default_rng([2, *block_id]).normal(0, 0.6, (len(values), factors))
            values += np.tensordot(loadings, scores, 1)
        if missing:
            values[np.random.default_rng([1, *block_id]).random(values.shape) < missing] = np.nan
        return values

    values = dask.array.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0, 0)))
    return xr.DataArray(values, dims=["time", *SLAB], name="y")


@contextmanager
def stored(array):
    """Yields the array as read back from a store, and a path for a second store."""
    with tempfile.TemporaryDirectory() as folder:
        with cluster(memory_limit=None):
            array.to_zarr(Path(folder) / "in.zarr", consolidated=False)
        yield opened(Path(folder) / "in.zarr"), Path(folder) / "out.zarr"


def opened(path):
    return xr.open_zarr(path, consolidated=False).y


def fit_and_write(work, array, ranks, output):
    """Fits the stored array on two workers of 1 GB, and writes the fit's method `output`."""
    with stored(array) as (y, path), cluster() as client:
        workers, start = set(client.nthreads()), time.perf_counter()
        fit = y.sfa.fit(ranks)
        fitted = time.perf_counter()
        getattr(fit, output)().to_zarr(path, consolidated=False)
        written = time.perf_counter()
        restarts = len(workers - set(client.nthreads()))
        peak = max(client.run(peak_resident).values())
        assert fit.converged
        assert opened(path).isel({y.dims[0]: -1}).notnull().all()
    report(
        f"{work}: {y.nbytes / 1e9:.2g} GB, {shape_text(y)}, on two workers of 1 GB",
        f"{fitted - start:.0f} s for {len(fit.history)} sweeps, {written - fitted:.0f} s to write "
        f"`{output}()`; {restarts} restarts; peaks of {peak / 1e6:.0f} MB on a worker and "
        f"{peak_resident() / 1e6:.0f} MB in the client with its scheduler",
        "no restart; the client under 500 MB",
    )
