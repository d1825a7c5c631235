"""What the benchmarks share: a stopwatch, the data folder and one way to print a figure."""

import os
import sys
import time
from pathlib import Path


def best_time(work, repeats=3):
    """The shortest of several runs in seconds, and the last run's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def hmd_folder():
    if not os.environ.get("XSFA_DATA"):
        sys.exit("This benchmark needs Human Mortality Database files: set XSFA_DATA.")
    return Path(os.environ["XSFA_DATA"]) / "hmd"


def report(work, figure, target=""):
    print(f"| {work} | {figure} | {target} |", flush=True)
