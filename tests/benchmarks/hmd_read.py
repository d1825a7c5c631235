"""Reading the zip of single-year rates, and a quoted CSV as R writes it, against bare pandas."""

import csv
import statistics
import tempfile
import time
import zipfile
from pathlib import Path

import pandas as pd

import xsfa.hmd
from tests.benchmarks.timing import hmd_folder, report

ROUNDS = 9


def bare_loop(path):
    with zipfile.ZipFile(path) as archive:
        return [
            pd.read_csv(archive.open(name), sep=r"\s+", skiprows=2, na_values=".")
            for name in archive.namelist()
            if name.endswith(".txt")
        ]


def cpu_time(work, path):
    start = time.process_time()
    work(path)
    return time.process_time() - start


def compare(work, path, peer, target):
    pairs = [(cpu_time(xsfa.hmd.read, path), cpu_time(peer, path)) for _ in range(ROUNDS)]
    ratio = statistics.median(ours / bare for ours, bare in pairs)
    ours, bare = map(min, zip(*pairs, strict=True))
    figure = f"{ratio:.2f} times bare `read_csv` ({ours:.2f} s against {bare:.2f} s)"
    report(f"`hmd.read` of {work}", figure, f"at most {target} times")


def main():
    path = hmd_folder() / "1x1" / "death_rates.zip"
    # The first Dataset of a process makes xarray import dask, which is no part of reading.
    rates, frames = xsfa.hmd.read(path).death_rate, bare_loop(path)
    values = sum(int(frame[["Female", "Male", "Total"]].count().sum()) for frame in frames)
    assert rates.count() == values
    compare(f"{len(frames)} single-year files, {values:,} rates", path, bare_loop, 1.5)

    recent = rates.sel(period=slice(1990, 2019))
    long = recent.to_series().rename("Mx").rename_axis(["Country", "Year", "Sex", "Age"])
    long = long.reset_index().rename(index=lambda row: str(row + 1))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        text = long.to_csv(quoting=csv.QUOTE_NONNUMERIC, na_rep="NA", lineterminator="\n")
        path.write_text(text.replace('"NA"', "NA"))
        assert xsfa.hmd.read(path).death_rate.count() == recent.count()
        compare(f"{len(long):,} rows as R's `write.csv` quotes them", path, pd.read_csv, 2)


if __name__ == "__main__":
    main()
