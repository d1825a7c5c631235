"""`impute` with no arguments on maps through time: as they grow, and from a store on a cluster."""

import time
import warnings

import dask.array
import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.arrays import shape_text
from tests.benchmarks.stores.cluster import STORE_BYTES, cluster, opened, stored
from tests.benchmarks.timing import allocated, peak_resident, report

SIDE, CHUNK, WAVES = 250, 50, 60


def maps(days, missing=0.1, side=SIDE):
    """Travelling waves plus noise, lazily. A day is the same however many there are."""
    rng = np.random.default_rng(0)
    speeds, phases = rng.normal(0, 0.12, (3, WAVES, 1)), rng.uniform(0, 7, (WAVES, 1))
    rows, columns = (np.exp(1j * speed * np.arange(side)) for speed in speeds[1:])
    patterns = (rows[:, :, None] * columns[:, None]).reshape(WAVES, -1).astype(np.complex64)
    chunks = dask.array.core.normalize_chunks((CHUNK, -1, -1), (days, side, side))

    def block(patterns, block_id):
        steps = CHUNK * block_id[0] + np.arange(chunks[0][block_id[0]])
        waves = np.exp(1j * (speeds[0] * steps + phases)).T.astype(np.complex64)
        noise, gaps = (np.random.default_rng([kind, block_id[0]]) for kind in (1, 2))
        values = (waves @ patterns).real / 5 + noise.normal(0, 0.2, (len(steps), side**2))
        return np.where(gaps.random(values.shape) < missing, np.nan, values).reshape(-1, side, side)

    values = dask.array.map_blocks(
        block, dask.delayed(patterns), chunks=chunks, meta=np.empty((0,) * 3)
    )
    return xr.DataArray(values, dims=["time", "lat", "lon"], name="y")


def growth():
    costs = []
    for days in 30, 300:
        y, start = maps(days, side=120).compute(), time.process_time()
        costs.append((allocated(y.sfa.impute), time.process_time() - start))
    memory, seconds = np.divide(*costs[::-1])
    figure = f"{seconds:.1f} times the time, {memory:.1f} times the memory"
    report("ten times the days of 30 maps of 120 by 120", figure, "12 times")


def main():
    warnings.simplefilter("ignore", xsfa.errors.XsfaWarning)
    days, piece = round(STORE_BYTES / 8 / SIDE**2), {"time": slice(200, 260), "lat": slice(120)}
    with stored(maps(days)) as (y, path), cluster() as client:
        workers, start = set(client.nthreads()), time.perf_counter()
        filled = y.sfa.impute()
        fitted = time.perf_counter()
        filled.to_zarr(path, consolidated=False)
        written, peak = time.perf_counter(), max(client.run(peak_resident).values())
        restarts = len(workers - set(client.nthreads()))
        holed, found = y.isel(piece).compute(), opened(path).isel(piece).compute()
        truth = maps(days, 0).isel(piece).compute()
    errors = [float((x - truth).where(holed.isnull()).std()) for x in (found, holed.sfa.impute())]
    report(
        f"{y.nbytes / 1e9:.2g} GB, {shape_text(y)}, a tenth missing, on two workers of 1 GB",
        f"{fitted - start:.0f} s to fit, {written - fitted:.0f} s to write; {restarts} restarts; a "
        f"peak of {peak / 1e6:.0f} MB; {errors[0] / errors[1]:.3f} times the error in memory",
        "no restart; 1.05 times",
    )
    growth()


if __name__ == "__main__":
    main()
