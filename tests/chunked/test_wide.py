"""A factor mode with many labels never forms its square matrix."""

import pickle
import tracemalloc

import dask
import pytest
from xarray.testing import assert_allclose

from tests.chunked.cases import correlated, treat_as_large, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")

GENES = 4000
RANKS = {"gene": 1, "tissue": 1}


def wide(genes):
    return correlated({"day": 6, "gene": genes, "tissue": 5})


@pytest.mark.parametrize("share", [0, 0.05], ids=["complete", "gaps"])
@pytest.mark.parametrize("chunks", [None, {"day": 3}, {"gene": 2000}], ids=str)
def test_memory_stays_far_below_the_square(monkeypatch, chunks, share):
    treat_as_large(monkeypatch, 500_000)
    y = with_gaps(wide(GENES), share)
    y = y if chunks is None else y.chunk(chunks)
    with dask.config.set(scheduler="synchronous"):
        y[:, :4].chunk().sfa.fit({}).impute().compute()  # imports and buffers are not the fit's
        tracemalloc.start()
        try:
            fit = y.sfa.fit(RANKS, max_sweeps=2)
            assert fit.loadings("gene").shape == (GENES, 1)
            for output in (fit.scores("gene"), fit.impute(), fit.residuals(whiten=True)):
                assert output.notnull().any()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 8 * GENES**2 / 2
    assert len(pickle.dumps(fit)) < 8 * GENES**2 / 20


@pytest.mark.parametrize("chunks", [{"gene": (150, 1, 249)}, {"gene": 200, "tissue": 3}], ids=str)
def test_chunks_along_the_wide_dim(monkeypatch, scheduler, chunks):
    y = wide(400)
    expected = y.sfa.fit(RANKS, max_sweeps=3)
    treat_as_large(monkeypatch, 60_000)
    fit = y.chunk(chunks).sfa.fit(RANKS, max_sweeps=3)
    assert fit.loglik == pytest.approx(expected.loglik, rel=1e-10)
    assert_allclose(fit.loadings("gene"), expected.loadings("gene"), rtol=1e-5)
    assert_allclose(fit.covariance("tissue"), expected.covariance("tissue"), rtol=1e-5)
    assert scheduler.largest < y.size
