import numpy as np
import pytest
from numpy.testing import assert_array_equal
from xarray.testing import assert_identical

from tests.arrays import RELABELLED, survey
from xsfa.errors import InputError

Y = survey()


@pytest.mark.parametrize("axis", range(4))
def test_earlier_dims_vary_fastest(axis):
    matrix = Y.sfa.matricize(Y.dims[axis])
    assert matrix.dims == (Y.dims[axis], "column")
    assert_array_equal(matrix, np.moveaxis(Y.values, axis, 0).reshape(Y.shape[axis], -1, order="F"))


def test_columns_keep_their_labels():
    column = Y.sfa.matricize("site").isel(column=8)
    assert_array_equal(column, Y.sel(year=column.year, sex=column.sex, plot=column["plot"].item()))


@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # from xarray's own stacking
@pytest.mark.parametrize("name", RELABELLED)
@pytest.mark.parametrize("dim", ["site", "year", "plot"])
def test_round_trip(name, dim):
    y = RELABELLED[name]
    assert_identical(y.sfa.matricize(dim).sfa.unmatricize(), y)


@pytest.mark.parametrize("y", [Y[:, :, 0, 0], Y.rename(plot="column"), (Y > 2).T])
def test_round_trip_of_odd_arrays(y):
    assert_identical(y.sfa.matricize("year").sfa.unmatricize(), y)


def test_a_changed_matrix_folds_back():
    matrix = Y.sfa.matricize("year")
    assert_array_equal((2 * matrix.T - matrix).sfa.unmatricize(), Y)
    assert_identical(matrix[1:3, ::-1].sfa.unmatricize(), Y[:, 1:3])
    assert matrix.rename(year="factor").sfa.unmatricize().dims == ("site", "factor", "sex", "plot")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Y.sfa.matricize("day"), "no dim 'day'"),
        (lambda: Y.sfa.matricize(("site", "sex")), "one dim"),
        (lambda: Y[0, 0].sfa.unmatricize(), "comes from matricize"),
        (lambda: Y.sfa.matricize("site")[:, 1:].sfa.unmatricize(), "lost the columns"),
        (lambda: Y.sfa.matricize("site").expand_dims(z=2).sfa.unmatricize(), "two dims"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
