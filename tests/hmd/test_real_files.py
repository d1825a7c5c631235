"""The database's own files, which are not part of the project."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import PchipInterpolator

from xsfa.hmd import (
    DataWarning,
    FileFormatError,
    annuity,
    collapse_ages,
    heligman_pollard,
    life_expectancy,
    read,
    split_ages,
)

# Folder or file: the first country, the kind of years, and the variable of the last column.
LAYOUTS = {
    "chmd-2023": ("ont", "period", "death_rate"),
    "country-2024-italy/ITA.Births.txt": ("ITA", "period", "births"),
    "country-2024-italy/ITA.Population5.txt": ("ITA", "period", "population"),
    "country-2024-italy/ITA.cMx_5x5.txt": ("ITA", "cohort", "death_rate"),
    "country-2025-estonia": ("EST", "period", "ex"),
    "country-2026-french-month": ("USA", "period", "death_rate"),
    "hfd": ("NOR", "period", "fertility_rate"),
    "jmd": ("00", "period", "death_rate"),
    "old-2013-usa": ("USA", "period", "ex"),
    "old-2015-usa-110": ("USA", "period", "population"),
    "pooled-2025-e0": ("AUS", "period", "e0"),
    "pooled-2025-rates": ("AUS", "period", "death_rate"),
    "resaved-blank-title-a": ("unknown", "period", "deaths"),
    "resaved-comma-a-excel": ("USA", "period", "ex"),
    "resaved-no-title-a": ("unknown", "period", "death_rate"),
    "resaved-semicolon": ("unknown", "period", "ex"),
    "usmdb": ("AK", "period", "ex"),
    "vital-australia": ("AUS", "period", "deaths"),
}


def last_column(path):
    """The numbers that end the rows, without those from before a change of territory."""
    (file,) = path.iterdir() if path.is_dir() else [path]
    rows = [re.split(r"[\s,;]+", line.strip()) for line in file.read_text("utf-8").splitlines()]
    return [
        float(row[-1])
        for row in rows
        if re.fullmatch(r"\d[\d.]*", row[-1]) and not row[0].endswith("-")
    ]


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout(hmd_folder, name):
    country, time, variable = LAYOUTS[name]
    path = hmd_folder / "layouts" / name
    values = read(path)[variable]
    assert values.dims[:2] == ("country", time)
    assert values.country[0] == country
    flat = values.isel(sex=-1, missing_dims="ignore").values.ravel()
    np.testing.assert_array_equal(np.sort(flat[~np.isnan(flat)]), np.sort(last_column(path)))


def test_the_papers_arrays(array_with_gaps):
    assert dict(array_with_gaps.sizes) == {"country": 40, "period": 9, "sex": 2, "age": 23}
    assert array_with_gaps.isnull().sum() == 414
    complete = array_with_gaps.drop_sel(country=["CHL", "TWN"])
    assert complete.sum(skipna=False).item() == pytest.approx(-71860.6347, abs=1e-4)


def test_rates_are_deaths_over_exposures(hmd_folder):
    items = ["Mx_5x5", "Deaths_5x5", "Exposures_5x5"]
    tables = read(hmd_folder / "5x5", items, ["CHL", "SWE"]).sel(age=slice(0, 80))
    np.testing.assert_allclose(tables.deaths / tables.exposure, tables.death_rate, atol=1e-6)


def test_the_single_year_zip(hmd_folder):
    rates = read(hmd_folder / "1x1" / "death_rates.zip").death_rate
    assert (rates.sizes["country"], rates.sizes["age"]) == (50, 111)
    assert rates.sel(country="SWE", period=slice(1960, 2004), age=slice(0, 100)).notnull().all()


def test_life_expectancy_of_five_year_tables(real_life_tables):
    tables = real_life_tables.sel(period=slice(1960, None))
    errors = abs(life_expectancy(tables.mx) - tables.ex.sel(age=0))
    assert errors.count() == tables.ex.sel(age=0).count() > 1000
    assert errors.quantile(0.99) < 0.03


@pytest.mark.parametrize(
    "name", ["country-2025-estonia", "resaved-comma-a-excel", "resaved-semicolon", "usmdb"]
)
def test_life_expectancy_of_single_year_tables(hmd_folder, name):
    tables = read(hmd_folder / "layouts" / name)
    assert abs(life_expectancy(tables.mx) - tables.ex.sel(age=0)).max(skipna=False) < 0.02


def test_the_law_fits_at_least_as_well_as_in_the_paper(array_with_gaps):
    complete = array_with_gaps.drop_sel(country=["CHL", "TWN"])
    law = heligman_pollard(np.exp(complete))
    mse = ((np.log(law.fitted) - complete) ** 2).mean(skipna=False).item()
    bic = complete.size * np.log(mse) + 8 * law.A.size * np.log(complete.size)
    assert -52_436 < bic < -17_288


@pytest.mark.filterwarnings("ignore::xsfa.hmd.DataWarning")
def test_the_known_value_of_each_public_table(hmd_folder):
    folder = hmd_folder.parent / "tables"
    refused = {"demo_r_magec_1_Data.csv": "Eurostat"}
    sources = pd.read_csv(folder / "SOURCES.tsv", sep="\t", keep_default_na=False)
    for row in sources[~sources.file.str.contains("stmf")].itertuples():
        if row.file in refused:
            with pytest.raises(FileFormatError, match=refused[row.file]):
                read(folder / row.file)
            continue
        unsaid = {} if row.sex else {"variable": row.variable, "sex": "total"}
        values = read(folder / row.file, countries=row.country or None, **unsaid)[row.variable]
        cell = values.sel(period=int(row.period[:4]), sex=row.sex or "total", age=row.age)
        assert cell.item() == row.value, row.file


def test_eurostat_comes_in_as_its_refusal_says(hmd_folder):
    folder = hmd_folder.parent / "tables"
    options = {"na_values": ":", "thousands": ",", "encoding": "latin-1"}
    frame = pd.read_csv(folder / "demo_r_magec_1_Data.csv", **options)
    frame = frame[["GEO", "TIME", "SEX", "AGE", "Value"]].replace("Open-ended age class", "100+")
    deaths = read(frame, variable="deaths").deaths
    assert deaths.sel(country="PRT", period=2010, sex="male", age=80) == 1865


def test_weekly_deaths(hmd_folder):
    path = hmd_folder.parent / "tables" / "USAstmfout.csv"
    weeks = read(path)
    assert weeks.deaths.sel(country="USA", time="2020-04-06", sex="male", age=65) == 9318
    assert weeks.deaths.count() == weeks.exposure.count() == weeks.deaths.size == 571 * 3 * 5
    xr.testing.assert_identical(read(pd.read_csv(path)), weeks)


def test_the_social_security_life_tables(hmd_folder):
    path = hmd_folder.parent / "workbooks" / "PerLifeTables_M_Hist_TR2023.xlsx"
    with pytest.warns(DataWarning, match=r"skipped the columns \['D\(x\)', 'M\(x\)'"):
        tables = read(path).sel(country="unknown", sex="male")
    assert list(tables) == ["qx", "lx", "dx", "Lx", "Tx", "ex"]
    assert abs(life_expectancy(tables) - tables.ex.sel(age=0)).max(skipna=False) < 0.02
    printed = pd.read_excel(path, skiprows=4, index_col=[0, 1], nrows=1200)["a(x)"].unstack()
    ours = annuity(tables.sel(period=printed.index.values), [0, 40, 65, 90], 0.023)
    np.testing.assert_allclose(ours, printed[[0, 40, 65, 90]], atol=1e-4)


def test_the_uks_national_life_tables(hmd_folder):
    with pytest.warns(DataWarning, match="Passed over .*'Contents'"):
        tables = read(hmd_folder.parent / "workbooks" / "nationallifetables3yearuk.xlsx")
    assert tables.mx.sel(period=2017, sex="male", age=65).item() == 0.012097
    assert tables.period.values.tolist() == list(range(1980, 2018))
    assert (tables.years == 3).all()
    errors = abs(life_expectancy(tables, last_group="closed") - tables.ex.sel(age=0))
    assert errors.max(skipna=False) < 0.02


def test_split_ages_beats_a_monotone_spline(hmd_folder):
    items, countries = ["Deaths_1x1", "Exposures_1x1"], ["GBRTENW", "SWE", "JPN", "USA"]
    true = read(hmd_folder / "1x1", items, countries).sel(period=slice(2000, 2019), sex="male")
    wide = collapse_ages(true, [0, 1, *range(5, 105, 5)])

    def by_spline(counts):
        below = counts.cumsum("age") - counts
        return np.diff(PchipInterpolator(wide.age, below, axis=-1)(range(101)))

    truth = (true.deaths / true.exposure).values[..., 30:100]
    ours, theirs = (
        np.abs(np.log(rates[..., 30:100] / truth)).mean()
        for rates in (
            split_ages(wide).death_rate.values,
            by_spline(wide.deaths) / by_spline(wide.exposure),
        )
    )
    assert ours < 0.025 < 0.029 < theirs
