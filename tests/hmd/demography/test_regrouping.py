import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import DataWarning, cohort_rates, collapse_ages, life_expectancy, life_table

ABRIDGED = [0, 1, *range(5, 100, 5)]


@pytest.fixture
def tables():
    age = xr.DataArray(np.arange(111), dims="age", attrs={"open_age": 110})
    level = xr.DataArray([1.0, 0.9], {"period": [2000, 2001]})
    odds = level * (0.01 * np.exp(-2.0 * age) + 2e-4 + 3e-5 * 1.1**age)
    table = life_table((odds / (1 + odds)).assign_coords(age=age))
    return xr.Dataset({"deaths": table.dx, "exposure": table.Lx, "births": level})


def test_counts_add_and_the_last_group_takes_the_rest(tables):
    wider = collapse_ages(tables.isel(age=slice(None, None, -1)), [60, 65, 90])
    for name in ("deaths", "exposure"):
        expected = np.add.reduceat(tables[name].values, [60, 65, 90], axis=1)
        np.testing.assert_allclose(wider[name], expected)
    xr.testing.assert_equal(wider.death_rate, wider.deaths / wider.exposure)
    xr.testing.assert_identical(wider.births, tables.births)


@pytest.mark.parametrize(
    ("starts", "error"),
    [(ABRIDGED, 0.02), (range(0, 100, 5), 0.02), ([0, 1, *range(5, 90, 10)], 0.1)],
)
def test_life_expectancy_survives(tables, starts, error):
    wider = collapse_ages(tables, starts)
    np.testing.assert_allclose(life_expectancy(wider), life_expectancy(tables), atol=error)


def test_a_cut_table_stays_cut(tables):
    wider = collapse_ages(tables.sel(age=slice(0, 89)), ABRIDGED[:-2])
    with pytest.warns(DataWarning, match="cut after age 89"):
        np.testing.assert_allclose(life_expectancy(wider), life_expectancy(tables), atol=0.05)


def test_rates_are_weighted(tables):
    expected = collapse_ages(tables, ABRIDGED)
    rates = tables.assign(death_rate=tables.deaths / tables.exposure)
    xr.testing.assert_allclose(collapse_ages(rates.drop_vars("deaths"), ABRIDGED), expected)
    whole = life_table(tables)
    abridged = collapse_ages(whole, ABRIDGED)
    np.testing.assert_allclose(abridged.mx, expected.death_rate)
    np.testing.assert_array_equal(abridged.ex, whole.ex.sel(age=ABRIDGED))
    with pytest.raises(InputError, match=r"'death_rate' cannot be joined.*'exposure'"):
        collapse_ages(rates[["death_rate"]], ABRIDGED)


def test_a_gap_spoils_its_group_unless_nobody_was_there():
    counts = {"deaths": ("age", [1, np.nan, 3, np.nan]), "exposure": ("age", [9, 9, 6, 0])}
    wider = collapse_ages(xr.Dataset(counts, {"age": [0, 1, 2, 3]}), [0, 2])
    np.testing.assert_array_equal(wider.death_rate, [np.nan, 0.5])


@pytest.mark.parametrize(
    ("starts", "message"), [([0, 2.5], "starts at 2.5"), ([5, 0], "rising"), ([], "rising")]
)
def test_bad_starts(tables, starts, message):
    with pytest.raises(InputError, match=message):
        collapse_ages(tables, starts)


def surface(periods, ages):
    """Rates that spell out their own period and age."""
    return xr.DataArray(
        np.add.outer(periods, np.divide(ages, 1000)), {"period": periods, "age": ages}
    )


@pytest.mark.parametrize(
    ("periods", "ages", "expected"),
    [
        (range(2000, 2004), [0, 1, 2], [2000, 2001.001, 2002.002]),
        ([2003, 2000, 2002], [2, 1, 0], [2002.002, np.nan, 2000]),
        (range(1990, 2015, 5), [0, 1, 5, 10], [2000, 2000.001, 2005.005, 2010.01]),
        (range(2000, 2011), [0, 1, 5, 10], [2000, 2002.501, 2007.005, 2010.01]),
        (range(2000, 2010, 5), [3, 4, 5], [2000.003, 2000.004, 2005.005]),
    ],
)
def test_a_cohort_runs_along_the_diagonal(periods, ages, expected):
    by_cohort = cohort_rates(surface(list(periods), ages))
    np.testing.assert_allclose(by_cohort.sel(cohort=2000), expected, rtol=1e-12)


def test_each_rate_belongs_to_one_cohort():
    rates = surface([2000, 2001, 2002], [60, 61]).expand_dims(draw=2, axis=1).rename("paths")
    by_cohort = cohort_rates(rates.assign_coords(years=("period", [1, 1, 1]), sex="male"))
    assert (by_cohort.dims, by_cohort.name) == (("cohort", "draw", "age"), "paths")
    assert by_cohort.cohort.values.tolist() == [1939, 1940, 1941, 1942]
    assert (by_cohort.count(), by_cohort.sex) == (rates.size, "male")
    with pytest.raises(InputError, match="'cohort' already"):
        cohort_rates(by_cohort)


def test_dask_input_stays_lazy(tables):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = cohort_rates(collapse_ages(tables.chunk(age=40), ABRIDGED))
    xr.testing.assert_allclose(lazy.compute(), cohort_rates(collapse_ages(tables, ABRIDGED)))
