import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import DataWarning, annuity, cohort_rates, collapse_ages, life_table

AGES = np.arange(111)
ODDS = 2e-5 * np.exp(0.105 * AGES)
RATES = xr.DataArray(ODDS / (1 + ODDS), {"age": ("age", AGES, {"open_age": 110})})


@pytest.mark.parametrize("interest", [-0.005, 0, 0.03])
@pytest.mark.parametrize("ages", [AGES, AGES[:66]])
def test_closed_forms_under_a_constant_force(ages, interest):
    rates, r = xr.DataArray(np.full(len(ages), 0.02), {"age": ages}), np.exp(-0.02) / (1 + interest)
    forms = [
        ({}, 1),
        ({"arrears": True}, r),
        ({"term": 10}, 1 - r**10),
        ({"term": 0}, 0),
        ({"deferral": 70}, r**70),
        ({"deferral": 5, "term": 60, "arrears": True}, r**6 - r**66),
    ]
    for keywords, share in forms:
        value = annuity(rates, 60, interest, **keywords).item()
        assert value == pytest.approx(share / (1 - r), rel=1e-4)


def test_commutation_columns():
    d = life_table(RATES).lx * 1.04**-RATES.age
    n = d[::-1].cumsum()[::-1]
    ages = [65, 0, 40]
    np.testing.assert_allclose(annuity(RATES, ages, 0.04), (n / d).sel(age=ages), rtol=1e-6)
    value = annuity(RATES, 40, 0.04, deferral=25, term=10)
    assert value.item() == pytest.approx(((n[65] - n[75]) / d[40]).item(), rel=1e-12)


def test_five_year_groups_come_close():
    wide = collapse_ages(life_table(RATES), [0, 1, *range(5, 105, 5)])
    np.testing.assert_allclose(annuity(wide, [20, 65], 0.03), annuity(RATES, [20, 65], 0.03), 5e-4)


def test_a_cut_table_is_closed():
    cut = RATES.sel(age=slice(55, 89))
    with pytest.warns(DataWarning, match="cut after age 89") as caught:
        assert annuity(cut, 65, 0.03) == pytest.approx(annuity(RATES, 65, 0.03).item(), rel=1e-4)
    assert caught[0].filename == __file__
    assert annuity(cut, 65, 0.03, term=25) == annuity(RATES, 65, 0.03, term=25)


def test_a_cohort_needs_only_the_rates_that_it_meets():
    years = xr.DataArray(np.ones(20), {"period": np.arange(2020, 2040)})
    rates = cohort_rates(years * RATES).sel(cohort=1955)
    assert annuity(rates, 65, 0.03, term=21).item() == annuity(RATES, 65, 0.03, term=21).item()
    assert annuity(rates, 65, 0.03, term=22).isnull()


def test_paths_keep_their_dims_and_stay_lazy():
    levels = xr.DataArray([[0.8, 1], [1.2, 0.9]], {"draw": [0, 1], "sex": ["female", "male"]})
    paths = (levels * RATES).transpose("draw", "age", "sex")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = annuity(paths.chunk(draw=1, age=30), [60, 65], 0.03)
    assert lazy.dims == paths.dims
    xr.testing.assert_identical(lazy.compute(), annuity(paths, [60, 65], 0.03))
    xr.testing.assert_identical(lazy[1, 1, 0].compute(), annuity(paths[1, :, 0], 65, 0.03))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interest": 3}, "0.03 for 3%"),
        ({"interest": np.nan}, "`interest`"),
        ({"age": 64.5}, "No age group starts at 64.5"),
        ({"term": 2.5}, "`term` must be a whole"),
        ({"deferral": -1}, "`deferral` must be a whole"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        annuity(RATES, **{"age": 65, "interest": 0.03} | arguments)
