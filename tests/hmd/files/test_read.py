"""Each kind of file, and each way to name and gather files."""

import importlib
import sys
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.hmd import made_up
from tests.hmd.made_up import life_tables, rate, rates, table, untitled, write, zipped
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, read

BY_SEX = "Year Age Female Male Total"


def test_rates_land_on_their_labels(tmp_path):
    tables = read(write(tmp_path / "SWE.Mx_5x5.txt", rates()))
    assert tables.death_rate.dims == ("country", "period", "sex", "age")
    assert tables.country.values.tolist() == ["SWE"]
    assert tables.period.values.tolist() == [1990, 1995, 2000]
    assert tables.sex.values.tolist() == ["female", "male", "total"]
    assert tables.age.values.tolist() == [0, 1, *range(5, 111, 5)]
    assert tables.years.values.tolist() == [[3, 5, 5]]
    expected = [[[rate(p, a, s) for a in range(24)] for s in range(3)] for p in range(3)]
    np.testing.assert_array_equal(tables.death_rate[0], expected)


def test_a_dot_is_missing_and_a_zero_is_not(tmp_path):
    text = rates().replace("0.001234", ".").replace("0.101234", "0.000000")
    first = read(write(tmp_path / "Mx_5x5.txt", text)).death_rate[0, 0, :, 0]
    np.testing.assert_array_equal(first, [np.nan, 0, 0.201234])


@pytest.mark.parametrize(
    ("what", "variable", "time"),
    [
        ("Deaths (period 5x5)", "deaths", "period"),
        ("Exposure to risk (period 5x5)", "exposure", "period"),
        ("Exposure to risk (cohort 5x5)", "exposure", "cohort"),
        ("Death rates (cohort 5x5)", "death_rate", "cohort"),
    ],
)
def test_the_title_tells_the_statistic(tmp_path, what, variable, time):
    tables = read(write(tmp_path / "download.txt", rates("Italy ", what)))
    assert list(tables) == [variable]
    assert tables[variable].dims == ("country", time, "sex", "age")
    assert tables.country.item() == "ITA"


@pytest.mark.parametrize(
    ("grid", "years", "periods", "covered"),
    [
        ("5x1", ["1999", "2000"], [1999, 2000], [1, 1]),
        ("5x5", ["1959-1959", "1960-1964", "1965-1966"], [1955, 1960, 1965], [1, 5, 2]),
        ("5x10", ["1987-1989", "1990-1999", "2000-2002"], [1980, 1990, 2000], [3, 10, 3]),
        ("5x10", ["2005-2009", "2010-2014"], [2000, 2010], [5, 5]),
    ],
)
def test_short_periods_sit_on_the_grid(tmp_path, grid, years, periods, covered):
    text = rates(what=f"Death rates (period {grid})", years=years)
    tables = read(write(tmp_path / f"Mx_{grid}.txt", text))
    assert tables.period.values.tolist() == periods
    assert tables.years.values.tolist() == [covered]


def test_life_tables_of_two_sexes_join(tmp_path):
    write(tmp_path / "a.txt", life_tables(sex="Males").replace("71.25", "68.00"))
    write(tmp_path / "b.txt", life_tables(sex="Females"))
    tables = read(tmp_path).sel(country="SWE", period=1995, age=1)
    assert list(tables) == ["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    assert tables.ex.to_series().to_dict() == {"female": 71.25, "male": 68}
    assert (tables.lx[0], tables.Lx[0]) == (98999, 494999)


def test_columns_tell_the_population_and_the_sex(tmp_path):
    text = "PopName,Sex,Year,Age,mx,ex\nAK,f,2000,0,0.01,80\nAK,m,2000,0,0.02,75\n"
    tables = read(write(tmp_path / "export.csv", text))
    assert tables.ex.sel(country="AK", sex="male").item() == 75


def test_the_row_after_a_change_of_territory_stands_for_the_year(tmp_path):
    rows = made_up.rate_rows(["1923", "1924-", "1924+", "1925"])
    text = table("Italy, Population size (1-year)", BY_SEX, rows)
    people = read(write(tmp_path / "Population5.txt", text)).population
    assert people.period.values.tolist() == [1923, 1924, 1925]
    assert people.sel(period=1924, sex="female", age=5).item() == rate(2, 2)


def test_each_variable_has_its_own_dims(tmp_path):
    header, rows = "Year Female Male Total", [["2000", 48, 52, 100]]
    write(tmp_path / "NOR.Births.txt", table("Norway, Births (1-year)", header, rows))
    write(tmp_path / "NOR.E0per.txt", untitled(table("", header, rows)))
    write(tmp_path / "NORasfrRR.txt", "Year Age ASFR\n2000 12- 0.001\n2000 13 0.002\n")
    tables = read(tmp_path)
    assert tables.births.dims == tables.e0.dims == ("country", "period", "sex")
    assert tables.fertility_rate.dims == ("country", "period", "age")
    assert tables.fertility_rate.sel(country="NOR", age=12).item() == 0.001


def test_pooled_files_equal_files_by_country(tmp_path):
    write(tmp_path / "each/SWE.Mx_5x5.txt", rates())
    write(tmp_path / "each/XYZ.Mx_5x5.txt", rates("Newland", level=2))
    pooled = write(tmp_path / "Mx_5x5.txt", made_up.pooled_rates(["SWE", "XYZ"]))
    xr.testing.assert_identical(read(pooled), read(tmp_path / "each"))
    assert read(pooled, countries=["XYZ", "swe"]).country.values.tolist() == ["XYZ", "SWE"]


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("NZL_MA.Mx_5x5.txt", "NZL_MA"),
        ("swe.mx_5x5.TXT", "SWE"),
        ("GBR_SCO/STATS/Mx_5x5.txt", "GBR_SCO"),
        ("13/STATS/Mx_5x5.txt", "13"),
        ("NOR/Mx_5x5 (1).txt", "NOR"),
        ("Mx_5x5_Finland.txt", "FIN"),
        ("Mx_5x5.txt", "unknown"),
        ("Mx_5x5_Northern_Ireland.txt", "GBR_NIR"),
        ("East_Germany_death_rates.txt", "DEUTE"),
        ("deaths (Germany, West).txt", "DEUTW"),
        ("France_civilian_death_rates.txt", "FRACNP"),
        ("EnglandWalesDeaths.txt", "GBRTENW"),
        ("new-zealand-non-maori-exposures.txt", "NZL_NM"),
        ("SWEPop.txt", "SWE"),
        ("North_Korea_deaths.txt", "unknown"),
        ("France_deaths_civilian.txt", "unknown"),
        ("Sweden_Norway_deaths.txt", "unknown"),
    ],
)
def test_the_path_tells_the_population(tmp_path, name, code):
    assert read(write(tmp_path / name, untitled(rates()))).country.item() == code


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("total_population_death_rates", "death_rate"),
        ("France_civilian_population_deaths", "deaths"),
        ("total_population", "population"),
        ("death_5x5", "deaths"),
        ("Mortality rates", "death_rate"),
        ("deaths_and_population", None),
        ("deaths_per_1000", None),
        ("population_growth", None),
    ],
)
def test_the_words_of_a_name_tell_the_statistic(tmp_path, name, variable):
    path = write(tmp_path / f"{name}.txt", untitled(rates()))
    if variable:
        assert list(read(path)) == list(read(tmp_path)) == [variable]
    else:
        with pytest.raises(InputError, match="do not tell its statistic"):
            read(path)


def test_arguments_settle_what_a_file_does_not_tell(tmp_path):
    path = write(tmp_path / "numbers.txt", untitled(rates()))
    with pytest.raises(InputError, match=r"numbers\.txt.*statistic.*items='Mx_5x5'"):
        read(path)
    assert read(path, "Deaths_5x5", "SWE").deaths.country.item() == "SWE"
    assert read({"NOR": path}, "Mx_5x5").death_rate.country.item() == "NOR"


def test_a_life_table_of_unknown_sex_asks_for_items(tmp_path):
    path = write(tmp_path / "table.txt", untitled(life_tables()))
    with pytest.raises(InputError, match=r"sex.*items='mltper_5x5'"):
        read(path)
    assert read(path, "mltper_5x5").sex.item() == "male"


def test_a_nameless_file_among_others_is_refused(tmp_path):
    write(tmp_path / "SWE.Mx_5x5.txt", rates())
    write(tmp_path / "Mx_5x5.txt", untitled(rates(level=2)))
    with pytest.raises(InputError, match=r"do not tell its population.*source=\{"):
        read(tmp_path)


def test_a_name_that_contradicts_the_title_is_refused(tmp_path):
    path = write(tmp_path / "NOR.Mx_5x5.txt", rates("Sweden"))
    with pytest.raises(InputError, match="named for the population NOR but titled 'Sweden'"):
        read(path)


def test_a_cohort_title_outranks_a_period_name(tmp_path):
    path = write(tmp_path / "SWE.fltper_5x5.txt", life_tables(kind="cohort"))
    with pytest.warns(DataWarning, match="holds fltcoh_5x5"):
        assert "period" not in read(path).dims


def test_the_gaps_of_cohorts_give_an_untitled_file_away(tmp_path):
    rows = made_up.rate_rows(["1800-1804", "1805-1809"])
    for row in rows[:15]:
        row[2:] = "..."
    path = write(tmp_path / "death_rates/rates.txt", untitled(table("", BY_SEX, rows)))
    assert "cohort" in read(path).dims


def test_years_that_could_be_cohorts_are_not_guessed(tmp_path):
    path = write(tmp_path / "women.txt", untitled(life_tables(years=["1880-1884"])))
    with pytest.raises(InputError, match="items='fltper_5x5' or items='fltcoh_5x5'"):
        read(path)


def test_a_zip_reads_as_its_folder_does_whatever_the_litter(tmp_path):
    members = {"Mx_5x5/SWE.Mx_5x5.txt": rates(), "Mx_5x5/NOR.Mx_5x5.txt": rates("Norway", level=2)}
    for name, text in members.items():
        write(tmp_path / "folder" / name, text)
    litter = {
        "__MACOSX/Mx_5x5/._SWE.Mx_5x5.txt": b"\0\5\26\7",
        "Mx_5x5/._NOR.Mx_5x5.txt": b"\0\5\26\7",
        "Mx_5x5/SWE.Mx_5x5 (1).txt": rates(),
        "README.txt": "Death rates by year and age.",
    }
    inner = write(tmp_path / "rates.zip", zipped(members | litter))
    outer = write(tmp_path / "all.zip", zipped({"rates.zip": inner.read_bytes()}))
    for archive in (inner, outer):
        xr.testing.assert_identical(read(archive), read(tmp_path / "folder"))


def test_items_choose_one_grid_of_several(tmp_path):
    write(tmp_path / "SWE.Mx_5x5.txt", rates())
    write(tmp_path / "SWE.Mx_1x1.txt", made_up.single_year_rates())
    with pytest.raises(InputError, match=r"mixed grids.*line 4.*`items`"):
        read(tmp_path)
    assert read(tmp_path, "Mx_1x1").sizes["age"] == 111
    assert read(tmp_path, "mx_5x5.txt").sizes["age"] == 24


def test_periods_and_cohorts_never_share_a_dataset(tmp_path):
    write(tmp_path / "SWE.Mx_5x5.txt", rates())
    write(tmp_path / "SWE.cMx_5x5.txt", rates(what="Death rates (cohort 5x5)"))
    with pytest.raises(InputError, match="periods and birth cohorts"):
        read(tmp_path)
    assert "period" in read(tmp_path, "Mx_5x5").dims


def test_a_country_that_lacks_one_item_is_warned_of(tmp_path):
    write(tmp_path / "SWE.Mx_5x5.txt", rates())
    write(tmp_path / "NOR.Deaths_5x5.txt", rates("Norway", "Deaths (period 5x5)"))
    with pytest.warns(DataWarning, match="no Mx_5x5 for NOR") as caught:
        tables = read(tmp_path, ["Mx_5x5", "Deaths_5x5"], ["SWE", "NOR"])
    assert [warning.filename for warning in caught] == [__file__]
    assert tables.death_rate.sel(country="NOR").isnull().all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"items": "rates"}, InputError, "Unknown item 'rates'"),
        ({"items": "Deaths_5x5"}, InputError, "no Deaths_5x5. Choose `items` from: Mx_5x5"),
        ({"countries": ["SWE", "NOR"]}, InputError, r"\['NOR'\]. Choose `countries` from: SWE"),
        ({"countries": []}, InputError, "`countries` is empty"),
        ({"countries": 7}, TypeError, "`countries` must be a string"),
        ({"decimal": ";"}, InputError, "`decimal` must be"),
    ],
)
def test_bad_arguments(tmp_path, arguments, error, message):
    write(tmp_path / "SWE.Mx_5x5.txt", rates())
    with pytest.raises(error, match=message):
        read(tmp_path, **arguments)


def test_bad_sources(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="no file of the database"):
        read(tmp_path)
    with pytest.raises(TypeError, match="`source` must be the path"):
        read(3)


def test_importing_needs_no_network_library(monkeypatch):
    monkeypatch.setattr(xsfa, "hmd", xsfa.hmd)
    with mock.patch.dict(sys.modules, pooch=None, requests=None):
        for name in [name for name in sys.modules if name.startswith("xsfa.hmd")]:
            del sys.modules[name]
        assert importlib.import_module("xsfa.hmd").read is not read
