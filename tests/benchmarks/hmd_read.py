"""Reading every single-year death rate, against a bare pandas loop over the zip's members."""

import statistics
import zipfile

import pandas as pd

import xsfa.hmd
from tests.benchmarks.timing import best_time, hmd_folder, report

ROUNDS = 9


def bare_loop(path):
    with zipfile.ZipFile(path) as archive:
        return [
            pd.read_csv(archive.open(name), sep=r"\s+", skiprows=2, na_values=".")
            for name in archive.namelist()
            if name.endswith(".txt")
        ]


def main():
    path = hmd_folder() / "1x1" / "death_rates.zip"
    # The first Dataset of a process makes xarray import dask, which is no part of reading.
    tables, frames = xsfa.hmd.read(path), bare_loop(path)
    values = sum(int(frame[["Female", "Male", "Total"]].count().sum()) for frame in frames)
    assert tables.death_rate.count() == values

    ours, bare = [], []
    for _ in range(ROUNDS):
        ours.append(best_time(lambda: xsfa.hmd.read(path), repeats=1)[0])
        bare.append(best_time(lambda: bare_loop(path), repeats=1)[0])
    ratio = statistics.median(a / b for a, b in zip(ours, bare, strict=True))
    report(
        f"`hmd.read` of {len(frames)} single-year files, {values:,} rates",
        f"{ratio:.2f} times a bare `read_csv` loop ({min(ours):.2f} s against {min(bare):.2f} s)",
        "at most 1.5 times",
    )


if __name__ == "__main__":
    main()
