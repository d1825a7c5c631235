"""What is read, what is computed, and what is held, under a scheduler that counts."""

import subprocess
import sys

import pytest
import xarray as xr
from xarray.testing import assert_allclose

from tests.chunked.cases import RANKS, Store, correlated, treat_as_large, with_gaps

OUTPUTS = {
    "mean": lambda fit: fit.mean,
    "residuals": lambda fit: fit.residuals(),
    "whitened": lambda fit: fit.residuals(whiten=True),
    "scores": lambda fit: fit.scores("site"),
    "impute": lambda fit: fit.impute(),
    "new data": lambda fit: fit.impute(fit.data + 1),
    "predict": lambda fit: fit.predict(),
}
CHUNKS = {"day": 10, "site": 4}

stopped_early = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")


def sweep(y, count, ranks=RANKS):
    fit = y.sfa.fit(ranks, max_sweeps=count, tol=1e-300, restarts=0)
    assert len(fit.history) == count


@pytest.fixture(scope="module", params=["complete", "gaps"])
def fits(request):
    y = correlated() if request.param == "complete" else with_gaps(correlated())
    return y.chunk(CHUNKS).sfa.fit(RANKS), y.sfa.fit(RANKS)


@pytest.mark.parametrize("name", OUTPUTS)
def test_outputs_are_lazy_keep_their_chunks_and_stream(fits, name, scheduler, tmp_path):
    output, expected = (OUTPUTS[name](fit) for fit in fits)
    assert scheduler.graphs == []
    chunks = fits[0].data.chunksizes
    assert {dim: output.chunksizes[dim] for dim in chunks if dim in output.dims} == {
        dim: sizes for dim, sizes in chunks.items() if dim in expected.dims
    }

    output.to_zarr(tmp_path / "out.zarr", consolidated=False)
    assert len(scheduler.graphs) == 1
    # A prediction's blocks hold four arrays, and a slab here is ten of the days.
    assert scheduler.largest <= fits[0].data[:10].size * (4 if name == "predict" else 1)
    written = xr.open_zarr(tmp_path / "out.zarr", consolidated=False, chunks=None)
    assert_allclose(written if name == "predict" else written.flux, expected, atol=1e-6)


def test_the_mean_and_matricize_read_nothing(scheduler):
    store = Store(correlated())
    y = store.opened(**CHUNKS)
    y.sfa.matricize("depth").sfa.unmatricize()
    assert scheduler.graphs == []
    fit = y.sfa.fit({"gas": 0})
    store.reads[...] = 0
    assert fit.mean.compute().notnull().all()
    assert not store.reads.any()


@stopped_early
@pytest.mark.parametrize("as_large", [False, True])
@pytest.mark.parametrize(
    ("sizes", "ranks", "chunks"),
    [
        (None, RANKS, {"day": 12}),
        (None, RANKS, {"site": 3, "depth": 3}),
        (None, {"day": "ar1", "site": 1}, {"day": 12}),
        ({"day": 4, "site": 5, "gene": 320}, {"site": 1, "gene": 1}, {"gene": 160}),
    ],
    ids=["replicates", "modelled", "chain", "wide"],
)
def test_a_sweep_reads_once_for_each_mode_and_once_more(
    monkeypatch, scheduler, as_large, sizes, ranks, chunks
):
    if as_large:
        treat_as_large(monkeypatch, 9000)
    few, more = (Store(correlated(sizes) if sizes else correlated()) for _ in range(2))
    sweep(few.opened(**chunks), 1, ranks)
    sweep(more.opened(**chunks), 2, ranks)
    assert 1 <= (more.reads - few.reads).max() <= len(ranks) + 1


@stopped_early
@pytest.mark.parametrize("share", [0, 0.3])
def test_the_graph_does_not_grow(monkeypatch, scheduler, share):
    treat_as_large(monkeypatch, 9000)
    y = with_gaps(correlated(), share).chunk(day=12)
    sweep(y, 2)
    few, scheduler.graphs = scheduler.graphs, []
    sweep(y, 4)
    assert len(scheduler.graphs) > len(few)
    assert set(scheduler.graphs) == set(few)


@pytest.mark.parametrize("share", [0, 0.08])
def test_no_chunk_leaves_the_task_that_read_it(monkeypatch, scheduler, share):
    treat_as_large(monkeypatch, 9000)
    store = Store(with_gaps(correlated(), share))
    store.opened(day=8).sfa.fit(RANKS)
    assert store.reads.min() > 3
    assert scheduler.largest == 0


def test_numpy_work_does_not_import_distributed():
    script = (
        "import sys, numpy as np, xsfa\n"
        "y = xsfa.simulate({'day': np.eye(30), 'gauge': np.eye(3) + 1})\n"
        "y.sfa.cross_validate({'plain': {'ranks': {'gauge': 0}}}, repeats=2)\n"
        "sys.exit('distributed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
