"""Any chunking gives NumPy's answer."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from xarray.testing import assert_allclose

from tests.chunked.cases import RANKS, SIZES, chunkings, correlated, treat_as_large, with_gaps
from xsfa.terms import covariate, effect, polynomial

Y = correlated()
WEATHER = Y.isel(depth=0, gas=0, drop=True).copy(data=np.random.default_rng(2).random((24, 6)))
MODELS = [
    {"ranks": RANKS},
    {"ranks": {"day": "ar1", "site": 0, "depth": 1, "gas": 0}},
    {"ranks": {("depth", "gas"): "full"}, "mean": effect("site") * polynomial("day", 1)},
    {"ranks": {"site": "full", "gas": 0}, "mean": effect("gas") + covariate(WEATHER)},
    {"ranks": {}, "mean": xr.full_like(Y, 11)},
]
SINGLES = {"day": (1, 22, 1), "site": (1, 5), "depth": (5,), "gas": (1, 1, 1)}


def some(count):
    phases = Phase.explicit, Phase.generate  # shrinking would take hundreds of fits
    return settings(max_examples=count, deadline=None, derandomize=True, phases=phases)


@pytest.fixture(autouse=True, scope="module")
def _in_series():
    with dask.config.set(scheduler="synchronous"):
        yield


@cache
def in_memory(number):
    return Y.sfa.fit(**MODELS[number])


def assert_same_fit(fit, expected):
    assert fit.converged
    assert fit.loglik == pytest.approx(expected.loglik, rel=1e-10)
    for dim in expected.ranks:
        assert_allclose(fit.covariance(dim), expected.covariance(dim), rtol=1e-6, atol=1e-8)
    assert_allclose(fit.mean, expected.mean.astype(fit.mean.dtype), rtol=1e-8)


def with_empty_chunk(array, chunks):
    """Add gaps, and empty the smallest chunk unless a label or a slab would go with it."""
    array = with_gaps(array).copy()
    box = {}
    for dim, sizes in chunks.items():
        start = sum(sizes[: np.argmin(sizes)])
        box[dim] = slice(start, start + min(sizes))
    if sum(len(chunks[dim]) > 1 for dim in RANKS) > 1:
        array[box] = np.nan
    return array


@some(6)
@given(st.sampled_from(range(len(MODELS))), chunkings(most_cuts=1), st.booleans())
@example(1, {"day": (1, 23), "depth": (2, 3)}, True)
@example(2, {"day": (9, 15), "gas": (1, 2)}, True)
@example(3, {"site": (5, 1)}, True)
def test_a_complete_array(number, chunks, as_large):
    with pytest.MonkeyPatch.context() as monkeypatch:
        if as_large:
            treat_as_large(monkeypatch, 6000)
        fit, expected = Y.chunk(chunks).sfa.fit(**MODELS[number]), in_memory(number)
        assert_same_fit(fit, expected)
        assert_allclose(fit.residuals(whiten=True), expected.residuals(whiten=True), atol=1e-6)


@pytest.mark.parametrize("block_bytes", [400, 2**25])
def test_chunks_of_size_one(monkeypatch, block_bytes):
    treat_as_large(monkeypatch, block_bytes)
    chunks = SINGLES if block_bytes > 400 else {"site": (1, 5), "depth": (1, 4), "gas": (1, 2)}
    y = Y if block_bytes > 400 else Y.isel(day=slice(4))
    assert_same_fit(y.chunk(chunks).sfa.fit(RANKS), y.sfa.fit(RANKS))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["rising", "falling"])
def test_a_chain_across_chunks(monkeypatch, order):
    y = Y.assign_coords(day=np.arange(24) ** 1.3).isel(day=order, gas=0)
    treat_as_large(monkeypatch, 4000)
    ranks = {"day": "ar1", "site": "full"}
    y = y + 0.8 * y.shift(day=1, fill_value=10)
    assert_same_fit(y.chunk(day=(7, 1, 16)).sfa.fit(ranks), y.sfa.fit(ranks))


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_narrow_types_are_fitted_in_double_precision(large, dtype):
    y = (100 * Y).astype(dtype)
    assert_same_fit(y.chunk(day=12).sfa.fit(RANKS), y.astype(float).sfa.fit(RANKS))


@some(3)
@given(chunks=chunkings())
@example(chunks=SINGLES)
def test_a_small_array_with_gaps(chunks):
    y = with_empty_chunk(Y, chunks)
    fit, expected = y.chunk(chunks).sfa.fit(RANKS), y.sfa.fit(RANKS)
    assert_same_fit(fit, expected)
    assert_allclose(fit.predict(), expected.predict(), rtol=1e-7)


@some(2)
@given(chunks=chunkings(most_cuts=1))
@example(chunks={"day": (1, 23), "site": (2, 4), "depth": (3, 2), "gas": (3,)})
def test_gaps_out_of_core(chunks):
    y = with_empty_chunk(Y, chunks)
    expected = y.sfa.fit(RANKS)
    with pytest.MonkeyPatch.context() as monkeypatch:
        treat_as_large(monkeypatch, 6000)
        fit = y.chunk(chunks).sfa.fit(RANKS)
        imputed = fit.impute().compute()
    assert fit.converged
    # Filling in the mean alone would shrink the variance by the share that is missing.
    assert fit.total_variance == pytest.approx(expected.total_variance, rel=0.02)
    assert fit.loglik == pytest.approx(expected.loglik, abs=0.3 + 4 * fit.loglik_error)
    for dim in RANKS:
        assert_allclose(fit.correlation(dim), expected.correlation(dim), atol=0.02)
    assert_allclose(imputed, expected.impute(), atol=0.1 * expected.predict().sd.max().item())


@some(6)
@given(chunks=chunkings(), dim=st.sampled_from(list(SIZES)))
@example(chunks=SINGLES, dim="site")
def test_matricize_and_correlation(chunks, dim):
    y = with_empty_chunk(Y, chunks)
    chunked = y.chunk(chunks)
    matrix = chunked.sfa.matricize(dim)
    assert matrix.chunks is not None
    assert matrix.compute().equals(y.sfa.matricize(dim))
    assert matrix.sfa.unmatricize().compute().identical(y)
    assert_allclose(chunked.sfa.correlation(dim), y.sfa.correlation(dim), rtol=1e-10)


def test_select_ranks(large):
    y = correlated({"day": 40, "site": 6, "depth": 5})
    ranks = {"site": "auto", "depth": "auto"}
    found, expected = y.chunk(day=25).sfa.select_ranks(ranks), y.sfa.select_ranks(ranks)
    assert found.ranks == expected.ranks == {"site": 1, "depth": 1}
    assert_allclose(found.table, expected.table, rtol=1e-5)


def test_mode_tests_with_gaps_out_of_core(large):
    y, ranks = with_gaps(Y), {"site": 0, "gas": "full"}
    found, expected = y.chunk(day=12).sfa.fit(ranks).mode_tests(), y.sfa.fit(ranks).mode_tests()
    assert_allclose(found.statistic, expected.statistic, rtol=0.03, atol=0.01)


MODELS_TO_SCORE = {"plain": {"ranks": {"gas": 0}}, "separable": {"ranks": RANKS}}


def test_cross_validate_a_small_array():
    found = Y.chunk(SINGLES).sfa.cross_validate(MODELS_TO_SCORE, repeats=2)
    assert_allclose(found, Y.sfa.cross_validate(MODELS_TO_SCORE, repeats=2), rtol=1e-10)


def test_cross_validate_out_of_core(monkeypatch):
    hidden = with_gaps(Y, 0.15).isnull()
    expected = Y.sfa.cross_validate(MODELS_TO_SCORE, holdout=hidden)
    treat_as_large(monkeypatch, 20_000)
    chunked = Y.chunk(day=12)
    assert_allclose(
        chunked.sfa.cross_validate(MODELS_TO_SCORE, holdout=hidden), expected, rtol=0.03
    )
    drawn = chunked.sfa.cross_validate(MODELS_TO_SCORE, holdout=0.15, repeats=1)
    assert_allclose(drawn.mse, expected.mse, rtol=0.35)


def with_chunks_of_no_cells(array):
    return array.chunk({dim: (0, 1, 0, size - 1, 0) for dim, size in array.sizes.items()})


SMALL = with_gaps(Y).isel(depth=0, gas=0, drop=True)
CALLS = {
    "data": lambda held: held(SMALL).sfa.fit({"site": 0}).predict(),
    "new data": lambda held: SMALL.sfa.fit({"site": 0}).impute(held(SMALL)),
    "dataset": lambda held: xr.Dataset({"a": held(SMALL), "b": WEATHER}).sfa.fit({}).impute(),
    **{
        name: lambda held, given=given: held(SMALL).sfa.fit({"site": 0}, **given(held)).impute()
        for name, given in {
            "where": lambda held: {"where": held(WEATHER > 0.1)},
            "mean": lambda held: {"mean": held(WEATHER)},
            "covariate": lambda held: {"mean": effect("site") + covariate(held(WEATHER))},
            "variance": lambda held: {"variance": held(WEATHER)},
            "bounds": lambda held: {"bounds": (held(WEATHER - 100), None)},
        }.items()
    },
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_chunks_of_no_cells_change_nothing(call):
    assert_allclose(call(with_chunks_of_no_cells), call(lambda array: array), rtol=1e-4)
