import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import DataWarning, collapse_ages, life_expectancy, life_table

SINGLE = np.arange(111)
ABRIDGED = np.array([0, 1, *range(5, 111, 5)])


def curve(ages):
    rates = np.minimum(0.01 * np.exp(-2.0 * ages) + 2e-4 + 3e-5 * 1.1**ages, 0.8)
    return xr.DataArray(rates, {"age": ages})


@pytest.fixture
def draws():
    levels = np.random.default_rng(0).uniform(0.8, 1.2, (3, 2))
    scale = xr.DataArray(levels, dims=["draw", "sex"], coords={"sex": ["male", "female"]})
    return (scale * curve(ABRIDGED)).transpose("draw", "age", "sex").assign_coords(country="SWE")


def test_a_table_worked_by_hand():
    table = life_table(xr.DataArray([0.1, 0.4, 0.5], {"age": [0, 1, 2]}).assign_coords(sex="male"))
    q0, q1 = 0.1 / (1 + 0.70085 * 0.1), 1 / 3
    alive = 1e5 * np.array([1, 1 - q0, (1 - q0) * (1 - q1)])
    lived = [alive[1] + 0.29915 * 1e5 * q0, (alive[1] + alive[2]) / 2, 2 * alive[2]]
    np.testing.assert_allclose(table.ax, [0.29915, 0.5, 2])
    np.testing.assert_allclose(table.qx, [q0, q1, 1])
    np.testing.assert_allclose(table.lx, alive)
    np.testing.assert_allclose(table.Lx, lived)
    np.testing.assert_allclose(table.ex[0], sum(lived) / 1e5)


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED, ABRIDGED[10:]])
def test_the_columns_agree(ages):
    table = life_table(curve(ages))
    np.testing.assert_allclose(table.dx / table.Lx, table.mx)
    np.testing.assert_allclose(table.dx.sum(), 1e5)
    np.testing.assert_allclose(table.Lx[::-1].cumsum()[::-1], table.Tx)
    np.testing.assert_allclose(table.Tx / table.lx, table.ex)
    np.testing.assert_allclose(life_expectancy(curve(ages), ages), table.ex)


@pytest.mark.parametrize(
    ("m0", "female", "male"),
    [(0.01, 0.1284773, 0.1293355), (0.05, 0.2407145, 0.1913305), (0.1, 0.31411, 0.29915)],
)
def test_the_rule_for_infants(m0, female, male):
    rates = xr.DataArray([m0, 0.1], {"age": [0, 1]})
    by_sex = life_table(rates.expand_dims(sex=["female", "male", "total"])).ax.sel(age=0)
    np.testing.assert_allclose(by_sex, [female, male, (female + male) / 2])
    assert life_table(rates).ax[0] == pytest.approx((female + male) / 2)


def test_five_year_ages_come_close_to_the_single_years_that_they_abridge():
    single = life_table(curve(SINGLE))
    deaths, exposure = (np.add.reduceat(single[name].values, ABRIDGED) for name in ("dx", "Lx"))
    abridged = life_expectancy(xr.DataArray(deaths / exposure, {"age": ABRIDGED}))
    assert abridged.item() == pytest.approx(single.ex[0].item(), abs=0.02)


def test_other_dims_and_their_labels_are_kept(draws):
    assert life_table(draws).ex.dims == draws.dims
    expectancy = life_expectancy(draws, 65)
    assert expectancy.dims == ("draw", "sex")
    assert expectancy.country == "SWE"
    one = {"draw": 2, "sex": 1}
    xr.testing.assert_identical(expectancy[one], life_expectancy(draws[one], 65))


def test_ages_may_come_in_any_order(draws):
    shuffled = draws.isel(age=np.random.default_rng(0).permutation(len(ABRIDGED)))
    xr.testing.assert_identical(life_table(shuffled), life_table(draws).sel(age=shuffled.age))


def test_dask_input_stays_lazy(draws):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = draws.chunk(draw=1, age=5, sex=1)
        table, expectancy = life_table(lazy), life_expectancy(lazy)
    assert table.ex.chunks is not None
    assert expectancy.chunks is not None
    xr.testing.assert_identical(table.compute(), life_table(draws))
    xr.testing.assert_identical(expectancy.compute(), life_expectancy(draws))


def test_a_missing_rate_spoils_only_what_depends_on_it():
    whole = curve(SINGLE)
    table = life_table(whole.where(whole.age != 40))
    np.testing.assert_array_equal(table.ex.isnull(), SINGLE <= 40)
    np.testing.assert_array_equal(table.lx.isnull(), SINGLE > 40)
    np.testing.assert_array_equal(table.ex[41:], life_table(whole).ex[41:])


def test_raw_rates_of_zero_or_above_two():
    table = life_table(xr.DataArray([0, 6, np.nan], {"age": [105, 106, 107]}))
    np.testing.assert_array_equal(table.qx[:2], [0, 1])
    assert table.ex[0] == pytest.approx(1 + 1 / 6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log, r"at age=0 is .*np\.exp"),
        (lambda rates: rates.where(rates.age != 5, np.inf), "at age=5 is inf"),
        (lambda rates: rates.rename(age="x"), "need a dim 'age'"),
        (lambda rates: rates.drop_sel(age=20), "15 is followed by 25"),
        (lambda rates: rates.isel(age=[0, 1, 1]), "1 is repeated"),
        (lambda rates: rates.assign_coords(age=ABRIDGED.astype(str)), "whole years"),
        (lambda rates: rates.assign_coords(sex=1), "label 1 of 'sex'"),
        (lambda rates: np.log(rates).chunk(), r"np\.exp"),
    ],
)
def test_bad_rates(change, message):
    with pytest.raises(InputError, match=message):
        life_table(change(curve(ABRIDGED))).compute()


@pytest.mark.parametrize("ages", [[], [65, 0, 65]])
def test_any_list_of_ages(ages):
    expected = life_table(curve(ABRIDGED)).ex.sel(age=ages)
    np.testing.assert_array_equal(life_expectancy(curve(ABRIDGED), ages), expected)


def test_an_age_within_a_group():
    with pytest.raises(InputError, match="No age group starts at 67"):
        life_expectancy(curve(ABRIDGED), 67)


def known_open(rates):
    return rates.assign_coords(age=rates.age.assign_attrs(open_age=110))


@pytest.mark.parametrize("ages", [SINGLE[40:], ABRIDGED[9:]])
def test_a_table_that_was_cut_is_closed_by_the_law(ages):
    odds = xr.DataArray(2e-5 * np.exp(0.105 * SINGLE), {"age": SINGLE})
    whole = collapse_ages(life_table(odds / (1 + odds)), ages).mx
    cut = whole.sel(age=slice(None, 79))
    with pytest.warns(DataWarning, match="cut after age 79") as caught:
        table = life_table(cut)
    assert caught[0].filename == __file__
    expected = life_table(whole).sel(age=cut.age)
    np.testing.assert_allclose(table.ex, expected.ex, atol=0.04)
    np.testing.assert_allclose(table.qx, expected.qx, rtol=1e-3)
    xr.testing.assert_equal(life_expectancy(cut, cut.age, last_group="closed"), table.ex)


def test_the_last_group_is_open_if_nothing_is_known_or_the_caller_says_so():
    rates = curve(SINGLE[:90])
    assert life_expectancy(rates, 89) == pytest.approx(1 / rates[-1].item())
    assert life_expectancy(known_open(rates), last_group="open") == life_expectancy(rates)
    assert life_expectancy(rates, last_group="closed") < life_expectancy(rates)
    with pytest.raises(InputError, match="`last_group` must be"):
        life_table(rates, last_group=True)


def test_childhood_says_nothing_of_old_age():
    with pytest.warns(DataWarning, match="life expectancy is NaN"):
        table = life_table(known_open(curve(SINGLE[:15])))
    assert table.ex.isnull().all()
    xr.testing.assert_equal(table.dx, life_table(curve(SINGLE)).dx[:15])


@pytest.mark.parametrize("dims", [("draw", "period", "age"), ("age", "draw", "period")])
def test_the_paths_of_a_forecast(dims):
    levels = np.random.default_rng(0).uniform(0.8, 1.2, (1500, 2))
    scale = xr.DataArray(levels, dims=["draw", "period"], coords={"period": [2030, 2031]})
    paths = (scale * curve(ABRIDGED)).transpose(*dims).rename("paths").astype("float32")
    expectancy = life_expectancy(paths.assign_coords(step=("period", [1, 2])))
    assert expectancy.dims == ("draw", "period")
    assert expectancy.step.values.tolist() == [1, 2]
    for draw in (0, 1499):
        np.testing.assert_allclose(
            expectancy[draw], life_table(paths.isel(draw=draw)).ex.sel(age=0)
        )


@pytest.mark.parametrize(
    ("starts", "error"),
    [
        (range(0, 100, 5), 0.02),
        (range(0, 100, 10), 0.15),
        ([0, 1, *range(5, 100, 10)], 0.1),
        ([0, 1, 5, *range(10, 100, 10)], 0.1),
    ],
)
def test_plain_groups_of_five_or_ten(starts, error):
    single = life_table(curve(SINGLE))
    plain = xr.DataArray(collapse_ages(single, starts).mx.values, {"age": list(starts)})
    assert life_expectancy(plain).item() == pytest.approx(single.ex[0].item(), abs=error)


def test_a_dropped_age_is_no_new_grid():
    with pytest.raises(InputError, match="0 is followed by 5"):
        life_table(known_open(curve(ABRIDGED)).drop_sel(age=1))


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED, np.arange(0, 111, 5)])
@pytest.mark.parametrize("column", ["qx", "lx"])
def test_one_column_gives_back_the_table(ages, column):
    levels = xr.DataArray([0.8, 1.1], {"sex": ["female", "male"]})
    table = life_table(collapse_ages(life_table(levels * curve(SINGLE)), ages))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = life_table(table[[column]].chunk(sex=1, age=7))
    for again in (life_table(table[[column]]), lazy.compute()):
        np.testing.assert_allclose(again.qx, table.qx, rtol=1e-3)
        np.testing.assert_allclose(again.ex.sel(age=0), table.ex.sel(age=0), atol=1e-3)


def test_probabilities_that_end_with_a_young_open_group():
    single = life_table(curve(SINGLE))
    qx = single.qx.where(single.age < 85, 1)[:86]
    assert life_expectancy(qx.to_dataset()) == pytest.approx(single.ex[0].item(), abs=0.1)


def test_what_is_not_a_probability_or_a_rate():
    table = life_table(curve(SINGLE))
    with pytest.raises(InputError, match="'qx' is above 1 at age=0"):
        life_table(1000 * table[["qx"]])
    with pytest.raises(InputError, match=r"survivors 'lx'.*at age=49"):
        life_table(table[["lx"]].where(table.age != 50, 1e5))
    with pytest.warns(DataWarning, match=r"tables\[\['qx'\]\]"):
        life_table(table.qx)


@pytest.mark.parametrize("chunks", [None, 9])
@pytest.mark.parametrize("ages", [SINGLE[:31], SINGLE[:71], SINGLE[50:81], ABRIDGED[:16]])
def test_plain_rates_that_stop_early_are_noticed(ages, chunks):
    rates = curve(ages).chunk(chunks) if chunks else curve(ages)
    with pytest.warns(DataWarning, match=f"all ages from {ages[-1]}.*last_group='closed'"):
        life_expectancy(rates, ages[0]).compute()


@pytest.mark.parametrize("last", [30, 65, 70, 85])
def test_a_young_group_that_is_open_is_not_doubted(last):
    single = life_table(curve(SINGLE))
    plain = collapse_ages(single, range(last + 1)).mx.drop_attrs()
    assert life_expectancy(plain).item() == pytest.approx(single.ex[0].item())
