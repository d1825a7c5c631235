"""Running independent jobs: on the active dask cluster, or else in local processes."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dask
import dask.base
import numpy as np

from xsfa.core import limits
from xsfa.core.runtime.threads import single_threaded

_local = threading.local()


def as_tasks(function: Callable[..., Any], jobs: Iterable[tuple[np.ndarray, ...]]) -> Iterator[Any]:
    """As `itertools.starmap`, with each call a task of dask's present scheduler."""
    tasks, size = [], 0
    for job in jobs:
        tasks.append(dask.delayed(function, pure=False)(*job))
        if (size := size + sum(array.nbytes for array in job)) > limits.GRAPH_BYTES:
            yield from dask.compute(*tasks)
            tasks, size = [], 0
    yield from dask.compute(*tasks)


def has_cluster() -> bool:
    """Say whether dask computes on a `distributed` client, without importing that package."""
    if "distributed" not in sys.modules:
        return False
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return isinstance(client, sys.modules["distributed"].Client)


def run_jobs(
    function: Callable[..., Any], jobs: Sequence[Sequence[Any]], seconds: float
) -> Iterator[Any]:
    """Yield ``function(*job)`` in order. `seconds` is a rough guess at the work in all.

    Every job has one BLAS thread wherever it runs, so that its rounding is the same. Jobs
    started inside a job run in series.
    """
    nested = getattr(_local, "inside", False)
    if not nested and (dask.config.get("scheduler", None) or has_cluster()):
        yield from dask.compute(
            *(dask.delayed(_run, pure=False)(_Job(function, job)) for job in jobs)
        )
    elif nested or len(jobs) < 2 or seconds < limits.WORTH_A_PROCESS:
        yield from (_run(_Job(function, job)) for job in jobs)
    else:
        yield from _in_processes([_Job(function, job) for job in jobs])


class _Job:
    """A call that dask does not look inside."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.function, self.arguments = function, arguments


def _in_processes(jobs: Sequence[_Job]) -> Iterable[Any]:
    # Threads would queue for the interpreter. Unlike multiprocessing, joblib does not run the
    # user's script again in each process.
    import joblib

    count = min(len(jobs), joblib.cpu_count())
    try:
        pool = joblib.Parallel(count, return_as="generator", max_nbytes=None)
    except ValueError:  # the user's backend, such as "multiprocessing", returns only whole lists
        pool = joblib.Parallel(count, max_nbytes=None)
    return pool(map(joblib.delayed(_run), jobs))


def _run(job: _Job) -> Any:
    outer, _local.inside = getattr(_local, "inside", False), True
    try:
        with single_threaded():
            return job.function(*job.arguments)
    finally:
        _local.inside = outer
