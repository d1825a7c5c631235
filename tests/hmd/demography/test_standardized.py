import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import standardized_rate

AGES = [0, 15, 65]
RATES = xr.DataArray([[1, 2, 40], [2, 4, 60]], {"sex": ["female", "male"], "age": AGES}) / 1000
PEOPLE = xr.DataArray([20, 70, 10], {"age": AGES})


def test_a_mean_worked_by_hand():
    standard = PEOPLE[::-1].assign_coords(sex="total")
    np.testing.assert_allclose(standardized_rate(RATES, standard), [0.0056, 0.0092])


def test_a_population_is_its_own_standard():
    exposure = PEOPLE + 1000 * RATES
    tables = xr.Dataset({"deaths": RATES * exposure, "exposure": exposure})
    crude = tables.deaths.sum("age") / exposure.sum("age")
    xr.testing.assert_allclose(standardized_rate(tables, exposure), crude)


def test_a_gap_counts_unless_the_standard_has_nobody_there():
    rates = RATES.where(RATES.age < 65)
    assert standardized_rate(rates, PEOPLE).isnull().all()
    np.testing.assert_allclose(standardized_rate(rates, PEOPLE * [1, 0, 0]), [0.001, 0.002])


def test_paths_stay_lazy():
    paths = RATES.expand_dims(draw=3)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = standardized_rate(paths.chunk(draw=1, age=2), PEOPLE.chunk(1))
    xr.testing.assert_identical(lazy.compute(), standardized_rate(paths, PEOPLE))


@pytest.mark.parametrize(
    ("rates", "standard", "message"),
    [
        (RATES, PEOPLE[:2], "65 of 'age'"),
        (RATES[:, :2], PEOPLE, "65 of 'age'"),
        (RATES, PEOPLE.expand_dims(sex=["male"]), "'female' of dim 'sex'"),
        (RATES, PEOPLE.where(PEOPLE > 10), "no missing"),
        (RATES, 0 * PEOPLE, "must hold people"),
        (np.log(RATES), PEOPLE, r"np\.exp"),
    ],
)
def test_bad_arguments(rates, standard, message):
    with pytest.raises(InputError, match=message):
        standardized_rate(rates, standard)
