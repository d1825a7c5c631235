"""What cannot stream loads a small array, and refuses a large one."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_allclose

from tests.chunked.cases import RANKS, correlated, with_gaps
from xsfa.core import limits
from xsfa.errors import InputError, NoMaximumError, TooLargeError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")


@pytest.mark.parametrize(
    ("option", "remedy"),
    [
        ({"method": "bayes"}, "method='ml'"),
        ({"noise": True}, "noise=False"),
        ({"calibrate": True}, "calibrate=False"),
    ],
)
def test_a_large_array_is_refused_unread(scheduler, option, remedy):
    y = xr.DataArray(dask.array.zeros((33_000, 100, 10)), dims=["day", "site", "gas"])
    with pytest.raises(TooLargeError, match=f"256 MB.*264 MB.*{remedy}"):
        y.sfa.fit({"site": 2, "gas": 1}, **option)
    assert scheduler.graphs == []


@pytest.mark.parametrize(
    "option",
    [{"method": "bayes", "chains": 1, "draws": 8, "warmup": 4}, {"noise": True, "max_sweeps": 5}],
    ids=["bayes", "noise"],
)
def test_a_small_array_is_loaded(option):
    y, ranks = with_gaps(correlated({"day": 12, "site": 6, "depth": 5})), {"site": 1, "depth": 1}
    imputed = y.chunk(day=5, site=4).sfa.fit(ranks, **option).impute()
    assert imputed.chunks == ((5, 5, 2), (4, 2), (5,))
    assert_allclose(imputed, y.sfa.fit(ranks, **option).impute(), rtol=1e-7)


def test_gaps_in_a_slab_that_is_too_large(large, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_SLAB_BYTES", 500)
    y = with_gaps(correlated()).chunk(day=12)
    with pytest.raises(TooLargeError, match=r"'site', 'depth', 'gas' is 720 bytes.*rank 0"):
        y.sfa.fit(RANKS)
    assert y.sfa.fit({**RANKS, "site": 0}, max_sweeps=2).impute().notnull().all()


def test_bad_values_are_named_from_any_chunk(large):
    y = correlated()
    y[17, 4, 2, 1] = np.inf
    with pytest.raises(InputError, match="day=170, site=40, depth=20, gas=10"):
        y.chunk(day=10, site=3).sfa.fit(RANKS)


def test_identical_labels_in_different_chunks(large):
    y = correlated()
    y[:, 5] = y[:, 0].values
    with pytest.raises(NoMaximumError, match="site"):
        y.chunk(day=12, site=3).sfa.fit(RANKS)
