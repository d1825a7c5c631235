"""What the reader knows of the open age group reaches the life table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests.hmd.made_up import table, write
from xsfa.hmd import DataWarning, collapse_ages, life_expectancy, life_table, log_rates, read

AGES = np.arange(111)
ODDS = 2e-5 * np.exp(0.1 * AGES)
RATES = ODDS / (1 + ODDS)
WHOLE = pd.DataFrame({"Year": 2000, "Sex": "f", "Age": AGES, "M": RATES, "Exposure": 1000.0})
TRUTH = life_expectancy(xr.DataArray(RATES, {"age": AGES}).assign_coords(sex="female")).item()


def check_closed(rates, within=0.05):
    with pytest.warns(DataWarning, match="cut after age 89"):
        closed = life_expectancy(rates)
    assert abs(closed - TRUTH).max(skipna=False) < within
    assert (life_expectancy(rates, last_group="open") - closed).min() > 0.3


def test_a_file_of_the_database_that_was_cut(tmp_path):
    rows = [[2000, age, f"{RATES[age]:.8f}"] for age in range(90)]
    text = table("Sweden, Death rates (period 1x1)", "Year Age Female", rows)
    check_closed(read(write(tmp_path / "rates.txt", text)))


@pytest.mark.parametrize("column", [{"OpenInterval": False}, {"qx": 0.1}])
def test_a_column_tells_that_a_table_was_cut(column):
    check_closed(read(WHOLE[:90].assign(**column)).death_rate)


def test_a_last_group_with_an_end_is_not_open():
    starts = [0, *range(5, 90, 5)]
    groups = [f"{start}-{start + 4}" for start in starts]
    frame = pd.DataFrame({"Age": groups, "2000": RATES[:90].reshape(-1, 5).mean(1)})
    check_closed(read(frame, variable="death_rate", sex="f"), within=0.2)


@pytest.mark.parametrize(
    "frame",
    [
        WHOLE[:90],
        WHOLE[:90].assign(Age=[*range(89), "89+"]),
        WHOLE[:90].assign(OpenInterval=AGES[:90] == 89),
    ],
    ids=["nothing known", "a plus", "a flag"],
)
def test_the_last_group_stays_open(frame):
    tables = read(frame)
    assert life_table(tables).qx.sel(age=89).item() == 1
    assert life_expectancy(tables, last_group="closed").item() == pytest.approx(TRUTH, abs=0.05)


def test_the_mark_survives_what_users_do(tmp_path):
    cut = read(WHOLE).sel(age=slice(0, 89))
    check_closed(read(WHOLE).isel(age=slice(90), country=0))
    check_closed(np.exp(log_rates(cut)))
    check_closed(cut.death_rate.where(cut.exposure > 0).mean("period"))
    for tables in (cut, collapse_ages(cut, [0, 1, *range(3, 90, 3)])):
        tables.to_netcdf(tmp_path / "tables.nc")
        check_closed(xr.load_dataset(tmp_path / "tables.nc"), within=0.1)


def test_the_mark_survives_a_saved_fit_and_its_draws(tmp_path):
    frames = [WHOLE.assign(Year=year) for year in range(2000, 2006)]
    y = log_rates(read(pd.concat(frames))).sel(age=slice(0, 89)).squeeze()
    y += np.random.default_rng(0).normal(0, 1e-3, y.shape)
    y[2, 60] = np.nan
    y.sfa.fit({"age": 0}, mean=xsfa.terms.effect("age")).save(tmp_path / "fit.nc")
    fit = xsfa.load(tmp_path / "fit.nc")
    for logs in (fit.impute(), fit.predict().estimate, fit.imputations(3)):
        check_closed(np.exp(logs))


def test_a_forecast_comes_as_it_is():
    frame = pd.concat([WHOLE.assign(Year=year, Exposure=1e7) for year in range(2000, 2008)])
    frame["Deaths"] = np.random.default_rng(0).poisson(frame.M * frame.Exposure)
    cut = read(frame).sel(age=slice(0, 89))
    model = {"ranks": {"period": "walk", "age": 0}, "mean": xsfa.terms.effect("age")}
    ahead = cut.deaths.sfa.forecast({"period": 2}, exposure=cut.exposure, draws=5, **model)
    for rates in (ahead.estimate, ahead.paths):
        check_closed(rates, within=0.2)
    table = life_table(ahead.paths, last_group="closed")
    assert table.ex.dims == ahead.paths.dims
    one = life_expectancy(ahead.paths.isel(draw=3), last_group="closed")
    xr.testing.assert_allclose(table.ex.isel(draw=3).sel(age=0), one)
