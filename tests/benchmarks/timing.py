"""What the benchmarks share: a stopwatch, a memory gauge, the data folder and one way to print."""

import os
import sys
import time
import tracemalloc
from pathlib import Path

SMALL = "--small" in sys.argv


def best_time(work, repeats=3):
    """The shortest of several runs in seconds, and the last run's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def allocated(work):
    """The most bytes that the work holds at once, beyond what was there before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident():
    """The most bytes that this process has had in memory."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def hmd_folder():
    if not os.environ.get("XSFA_DATA"):
        sys.exit("This benchmark needs Human Mortality Database files: set XSFA_DATA.")
    return Path(os.environ["XSFA_DATA"]) / "hmd"


def report(work, figure, target=""):
    print(f"| {work} | {figure} | {target} |", flush=True)
