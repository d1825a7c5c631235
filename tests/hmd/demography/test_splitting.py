import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import collapse_ages, life_expectancy, life_table, split_ages

AGE = xr.DataArray(np.arange(101), {"age": ("age", np.arange(101), {"open_age": 100})})
LEVEL = xr.DataArray([1.0, 0.8], {"period": [2000, 2001]})
TABLE = life_table(LEVEL * (0.004 / (1 + AGE) ** 2 + 2e-4 + 3e-5 * 1.1**AGE))
SINGLE = xr.Dataset({"deaths": TABLE.dx, "exposure": TABLE.Lx, "births": LEVEL})
STARTS = [0, 1, *range(5, 105, 5)]
WIDE = collapse_ages(SINGLE, STARTS)


@pytest.mark.parametrize("starts", [STARTS, [0, 15, 65, 75, 85], [60, 90], [50], range(101)])
def test_each_group_keeps_its_totals(starts):
    wide = collapse_ages(SINGLE, starts)
    split = split_ages(wide)
    assert split.age.values.tolist() == list(range(starts[0], starts[-1] + 1))
    xr.testing.assert_allclose(collapse_ages(split, starts), wide, rtol=1e-12)


def test_a_smooth_curve_comes_back():
    split = split_ages(WIDE.isel(age=slice(None, None, -1)))
    errors = abs(np.log(split.death_rate / TABLE.mx))
    assert errors.sel(age=slice(10, None)).max() < 0.02
    assert errors.max() < 0.15
    xr.testing.assert_allclose(life_expectancy(split), life_expectancy(SINGLE), atol=0.005)


def test_rates_alone_are_split_by_their_life_table():
    rates = split_ages(WIDE.death_rate.where(WIDE.age >= 20))
    np.testing.assert_allclose(rates.sel(age=slice(30, 94)), TABLE.mx[:, 30:95], rtol=0.01)
    assert rates.sel(age=slice(19)).isnull().all()


def test_the_last_group_of_a_cut_table_is_split_too():
    split = split_ages(WIDE.sel(age=slice(50, 85)))
    np.testing.assert_allclose(split.death_rate, TABLE.mx[:, 50:90], rtol=0.01)
    assert split.age.attrs["open_age"] > 89


def test_empty_and_missing_groups_stay_so_and_spoil_no_other():
    deaths = WIDE.deaths.where(WIDE.age != 40, 0).where((WIDE.age != 60) & (WIDE.period == 2000))
    exposure = WIDE.exposure.where(WIDE.age != 10, 0).where(WIDE.age != 20)
    wide = xr.Dataset({"deaths": deaths, "exposure": exposure})
    split = split_ages(wide)
    xr.testing.assert_allclose(collapse_ages(split, STARTS), collapse_ages(wide, STARTS))
    np.testing.assert_allclose(split.death_rate[0, 65:], TABLE.mx[0, 65:], rtol=0.02)


@pytest.mark.parametrize("pick", [lambda t: t[["deaths", "exposure"]], lambda t: t.death_rate])
def test_paths_stay_lazy(pick):
    scale = xr.DataArray([0.9, 1.1], {"draw": [0, 1]})
    paths = pick(WIDE.assign(deaths=scale * WIDE.deaths, death_rate=scale * WIDE.death_rate))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = split_ages(paths.chunk(draw=1, age=5))
    xr.testing.assert_allclose(lazy.compute(), split_ages(paths))
    xr.testing.assert_allclose(lazy.isel(draw=1).compute(), split_ages(paths.isel(draw=1)))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (WIDE[["death_rate"]], "'death_rate' cannot be split"),
        (WIDE.deaths, r"tables\[\['deaths'\]\]"),
        (-WIDE[["deaths"]], "'deaths' are finite and never negative.*age=0"),
    ],
)
def test_bad_tables(tables, message):
    with pytest.raises(InputError, match=message):
        split_ages(tables)
