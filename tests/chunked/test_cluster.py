"""A real cluster of two worker processes, on loopback."""

import logging
import os
import signal

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream, get_worker, wait
from threadpoolctl import threadpool_info, threadpool_limits
from xarray.testing import assert_allclose, assert_identical

import xsfa
from tests.chunked.cases import RANKS, correlated, treat_as_large, with_gaps
from xsfa.core.learning.ascent import streamed_gaps
from xsfa.core.runtime.blocks import reduce_blocks, whole_along
from xsfa.core.runtime.parallel import run_jobs
from xsfa.errors import NoMaximumError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        resources={"disk": 1},
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def locally():
    return dask.config.set(scheduler="synchronous")


def workers_that_ran(stream, name):
    return {task["worker"] for task in stream.data if name in str(task["key"])}


def test_the_main_job(client, mortality_with_gaps):
    y = mortality_with_gaps
    ranks, mean = {"country": 9, "period": 4, "sex": "full", "age": 10}, xsfa.hmd.mortality_mean()
    with get_task_stream() as stream:
        fit = y.chunk(country=16, age=12).sfa.fit(ranks, mean=mean, restarts=0)
    assert workers_that_ran(stream, "maximize")
    expected = y.sfa.fit(ranks, mean=mean, restarts=0)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-3)
    assert_allclose(fit.correlation("country"), expected.correlation("country"), atol=1e-4)
    chile = {"country": "CHL", "period": 1990}
    assert_allclose(fit.impute().sel(chile), expected.impute().sel(chile), atol=1e-4)


def test_from_one_store_to_another(client, tmp_path):
    y = correlated()
    y.chunk(day=4).to_zarr(tmp_path / "in.zarr", consolidated=False)
    with get_task_stream() as stream:
        fit = xr.open_zarr(tmp_path / "in.zarr", consolidated=False).flux.sfa.fit(RANKS)
    assert len(workers_that_ran(stream, "whitened")) == 2
    fit.residuals().to_zarr(tmp_path / "out.zarr", consolidated=False)
    written = xr.open_zarr(tmp_path / "out.zarr", consolidated=False).flux
    assert_allclose(written, y.sfa.fit(RANKS).residuals(), atol=1e-8)


def test_a_modelled_dim_is_shuffled_through_the_disk(client, monkeypatch):
    treat_as_large(monkeypatch, 6000)
    y, arguments = correlated(), {"ranks": {"site": "full", "gas": "full"}, "max_sweeps": 2}
    with get_task_stream() as stream:
        fit = y.chunk(site=2).sfa.fit(**arguments)
    assert workers_that_ran(stream, "rechunk-transfer") | workers_that_ran(stream, "p2p")
    assert fit.loglik == pytest.approx(y.sfa.fit(**arguments).loglik, rel=1e-10)


def test_a_shuffle_makes_no_block_above_the_limit(client, monkeypatch):
    treat_as_large(monkeypatch, 6000)
    y = correlated().chunk(day=2)
    with get_task_stream() as stream:
        shuffled = whole_along(y.data, [0]).persist(optimize_graph=False)
        wait(shuffled)
    np.testing.assert_array_equal(shuffled, y)
    assert max(task["nbytes"] for task in stream.data) <= 6000 < y.nbytes


def test_chains_run_on_the_workers(client):
    y = with_gaps(correlated())
    arguments = {"method": "bayes", "chains": 4, "draws": 10, "warmup": 5}
    with get_task_stream() as stream:
        fit = y.sfa.fit(RANKS, **arguments)
    assert len(workers_that_ran(stream, "run")) == 2
    with locally():
        assert_allclose(fit.impute(), y.sfa.fit(RANKS, **arguments).impute(), rtol=1e-10)


def test_repeats_run_on_the_workers(client):
    y, models = correlated(), {"separable": {"ranks": RANKS}}
    with get_task_stream() as stream:
        scores = y.sfa.cross_validate(models, repeats=4)
    assert len(workers_that_ran(stream, "run")) == 2
    with locally():
        assert_allclose(scores, y.sfa.cross_validate(models, repeats=4), rtol=1e-10)


def blas_threads(*_):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def allow_threads(count):
    threadpool_limits(count, "blas")
    return blas_threads()


def test_tasks_use_one_blas_thread(client):
    def on_each_worker(function, *arguments):
        # As tasks, since threadpoolctl obeys only the thread that first set a limit.
        return {
            client.submit(function, *arguments, workers=[worker], pure=False).result()
            for worker in client.nthreads()
        }

    try:
        if on_each_worker(allow_threads, 2) != {2}:
            pytest.skip("this BLAS has no threads")
        assert reduce_blocks(blas_threads, correlated().chunk(day=6).data, combine=max) == 1
        assert list(run_jobs(blas_threads, [()] * 4, 0)) == [1] * 4
        assert os.getpid() not in run_jobs(os.getpid, [()] * 4, 0)
        assert on_each_worker(blas_threads) == {2}
    finally:
        on_each_worker(allow_threads, 1)


def read_if_annotated(block):
    """Stand for a read, which fails unless its task reached the worker as it was annotated."""
    task = get_worker().state.tasks[get_worker().get_current_task()]
    assert task.resource_restrictions == {"disk": 1}
    assert (task.annotations["retries"], task.annotations["priority"]) == (1, 7)
    return block


@pytest.mark.parametrize("share", [0, 0.08], ids=["complete", "gaps"])
def test_every_read_keeps_its_annotations(client, monkeypatch, share):
    treat_as_large(monkeypatch, 9000)
    y = with_gaps(correlated(), share).chunk(day=12)
    with dask.annotate(resources={"disk": 1}, retries=1, priority=7):
        annotated = y.copy(data=y.data.map_blocks(read_if_annotated, meta=np.empty((0,) * 4)))
    found, expected = (each.sfa.fit(RANKS, max_sweeps=1) for each in (annotated, y))
    assert found.loglik == expected.loglik


def test_an_error_on_a_worker_keeps_its_explanation(client):
    y = with_gaps(correlated())
    y[:, 5] = 2 * y[:, 0].values
    with pytest.raises(NoMaximumError, match="site"):
        y.chunk(day=12).sfa.fit({"site": "full"})


def test_losing_a_worker_changes_nothing(client, monkeypatch):
    treat_as_large(monkeypatch, 9000)
    y = with_gaps(correlated()).chunk(day=6)
    expected = y.sfa.fit(RANKS)
    before, passes, totals = set(client.nthreads()), [], streamed_gaps.totals

    def totals_with_a_loss(*arguments, **options):
        passes.append(None)
        if len(passes) == 7:
            # Copies elsewhere would hide the loss, so every worker goes, with all the fillings.
            assert any(client.has_what().values())
            # Their nannies replace them. `restart_workers` would do so against a deadline, which a
            # busy machine can miss, whereas a fit waits for as long as it takes.
            for process in client.run(os.getpid).values():
                os.kill(process, signal.SIGTERM)
        return totals(*arguments, **options)

    monkeypatch.setattr(streamed_gaps, "totals", totals_with_a_loss)
    fit = y.sfa.fit(RANKS)
    assert not before & set(client.nthreads())
    np.testing.assert_array_equal(fit.history, expected.history)
    assert_identical(fit.impute().compute(), expected.impute().compute())
