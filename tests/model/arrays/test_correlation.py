import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.arrays import survey, with_gaps
from xsfa.errors import InputError

Y = survey()


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize(("a", "b"), [(1, 0), (1, 1e9), (1e-100, 0)])
def test_correlation_is_that_of_pandas(share, a, b):
    y = with_gaps(Y, share)
    expected = pd.DataFrame(y.transpose(..., "year").values.reshape(-1, 6)).corr()
    correlation = (a * y + b).sfa.correlation("year")
    assert correlation.dims == ("year", "year2")
    assert correlation.year2.values.tolist() == Y.year.values.tolist()
    assert_allclose(correlation, expected, atol=1e-6)


def test_merged_dims():
    expected = np.corrcoef(Y.transpose("sex", "site", ...).values.reshape(10, -1))
    assert_allclose(Y.sfa.correlation(("sex", "site")), expected)


@pytest.mark.parametrize("value", [0.1, np.nan])
def test_a_label_that_does_not_vary_has_none(value):
    undefined = Y.where(Y.site != "a", value).sfa.correlation("site").isnull()
    assert (undefined == ((undefined.site == "a") | (undefined.site2 == "a"))).all()


def test_infinite_cells_are_refused():
    with pytest.raises(InputError, match="inf or -inf"):
        with_gaps(Y).fillna(np.inf).sfa.correlation("site")
