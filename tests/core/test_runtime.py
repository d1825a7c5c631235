"""BLAS limits that threads share, and jobs under joblib's backends."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import dask
import dask.array
import joblib
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from tests.chunked.cases import RANKS, correlated, with_gaps
from xsfa.core.runtime import parallel, threads
from xsfa.core.runtime.blocks import reduce_blocks
from xsfa.core.runtime.threads import single_threaded


def blas_threads(*_):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def set_blas_threads(count):
    # On a thread that ends, since OpenBLAS obeys no other while the one that set it lives.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, count, "blas").result()


@pytest.fixture
def installed_blas():
    before = blas_threads()
    set_blas_threads(2)
    if blas_threads() != 2:
        pytest.skip("this BLAS has no pool that threads share")
    yield blas_threads
    set_blas_threads(before)


class PretendBlas:
    """A controller of one library, whose limit lies in `scope`."""

    def __init__(self, scope):
        self.scope, self.lib_controllers = scope, [self]

    @property
    def num_threads(self):
        return getattr(self.scope, "limit", 2)

    def limit(self, limits):
        before, self.scope.limit = self.num_threads, limits
        return self._restoring(before)

    @contextmanager
    def _restoring(self, before):
        yield
        self.scope.limit = before


@pytest.fixture(params=["installed", "per process", "per thread"])
def count(request, monkeypatch):
    """A function that counts the BLAS threads of its caller."""
    if request.param == "installed":
        return request.getfixturevalue("installed_blas")
    blas = PretendBlas(threading.local() if request.param == "per thread" else SimpleNamespace())
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    return lambda: blas.num_threads


@pytest.mark.parametrize("leaves_first", [0, 1])
def test_threads_may_leave_in_any_order(count, leaves_first):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        holders = [(one, ExitStack()), (other, ExitStack())]
        for thread, stack in holders:
            thread.submit(stack.enter_context, single_threaded()).result()
        for thread, stack in holders[:: -1 if leaves_first else 1]:
            assert thread.submit(count).result() == 1
            thread.submit(stack.close).result()
        assert [one.submit(count).result(), other.submit(count).result(), count()] == [2, 2, 2]


def test_a_threaded_compute_leaves_blas_as_it_was_and_obedient(installed_blas):
    with dask.config.set(scheduler="threads", num_workers=4):
        assert reduce_blocks(blas_threads, dask.array.ones(64, chunks=1), combine=max) == 1
    assert blas_threads() == 2
    with threadpool_limits(1, "blas"):
        assert blas_threads() == 1


@pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_chains_run_under_any_joblib_backend(monkeypatch, backend):
    y, options = with_gaps(correlated()), {"method": "bayes", "chains": 2, "draws": 5, "warmup": 2}
    expected = y.sfa.fit(RANKS, **options).impute()
    monkeypatch.setattr("xsfa.core.limits.WORTH_A_PROCESS", 0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    with joblib.parallel_config(backend):
        xr.testing.assert_identical(y.sfa.fit(RANKS, **options).impute(), expected)
        here = os.getpid() in list(parallel.run_jobs(os.getpid, [()] * 2, 1))
    assert here == (backend == "threading")
