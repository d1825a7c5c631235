"""Matrices of age by year, and the ways in which years and ages are written."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.hmd.made_up import cells_of, long_frame, workbook, write
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, FileFormatError, read

LONG = long_frame().drop(columns="Exposure")
MATRIX = pd.DataFrame(np.arange(12).reshape(4, 3) + 0.5, columns=[1950, 1951, 1952])
SAID = {"variable": "deaths", "sex": "f", "country": "Sweden"}
SAVED = {
    "pandas.csv": MATRIX.to_csv(),
    "turned.csv": MATRIX.T.to_csv(),
    "named.tsv": MATRIX.rename_axis("Age").to_csv(sep="\t"),
    "turned and named.csv": MATRIX.T.rename_axis("Year").add_prefix("age_").to_csv(),
    "corner.csv": MATRIX.rename_axis("Age/Year").to_csv(),
    "caption.csv": "Age,Year,,\n" + MATRIX.to_csv(),
    "write.table": MATRIX.rename(index=str, columns=str).to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "read.csv.csv": MATRIX.add_prefix("X").rename_axis("X").reset_index().to_csv(),
    "newest first.csv": MATRIX.iloc[:, ::-1].to_csv(sep=";", decimal=","),
    "book.xlsx": workbook(Sheet1=cells_of(MATRIX.rename_axis("age").reset_index())),
}


@pytest.mark.parametrize("name", [*SAVED, "frame", "turned frame"])
def test_a_matrix_either_way_round(tmp_path, name):
    frames = {"frame": MATRIX, "turned frame": MATRIX.T}
    source = frames[name] if name in frames else write(tmp_path / name, SAVED[name])
    deaths = read(source, **SAID).deaths.sel(country="SWE", sex="female")
    xr.testing.assert_equal(
        deaths.reset_coords(drop=True),
        xr.DataArray(MATRIX.values.T, {"period": [1950, 1951, 1952], "age": range(4)}),
    )


@pytest.mark.parametrize("across", ["Year", "Age"])
def test_columns_before_the_matrix(tmp_path, across):
    wide = LONG.set_index(["Country", "Year", "Sex", "Age"]).unstack(across)
    path = write(tmp_path / "wide.csv", wide.Deaths.reset_index().to_csv())
    for source in (wide, path):
        xr.testing.assert_identical(read(source, variable="deaths"), read(LONG))


def test_one_message_asks_for_all_that_is_not_said(tmp_path):
    path = write(tmp_path / "dc.csv", SAVED["pandas.csv"])
    with pytest.raises(
        InputError, match=r"read\('.*dc\.csv', variable=..., sex=..., country=...\)"
    ):
        read(path)
    with pytest.raises(InputError, match=r"dc\.csv', sex=...\)"):
        read(path, variable="qx", country="SWE")
    assert read(path, variable="qx", sex="male").qx.country.item() == "unknown"
    assert read(path, "cExposures_1x1", sex="male").exposure.dims[1] == "cohort"


def test_an_argument_outranks_a_name_but_a_search_believes_names(tmp_path):
    path = write(tmp_path / "Norway_male_population.csv", SAVED["pandas.csv"])
    assert read(path, **SAID).deaths.sel(country="SWE", sex="female").count() == 12
    write(tmp_path / "other.csv", SAVED["pandas.csv"])
    tables = read(tmp_path, **SAID)
    assert tables.population.sel(country="NOR", sex="male").count() == 12
    assert tables.deaths.sel(country="SWE", sex="female").count() == 12


def test_rows_numbered_from_one_are_not_taken_for_ages(tmp_path):
    path = write(tmp_path / "a.csv", MATRIX.rename(index=lambda row: row + 1).to_csv())
    with pytest.raises(FileFormatError, match=r"columns=\{'': 'age'\}"):
        read(path, **SAID)
    assert read(path, columns={"": "age"}, **SAID).age.values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("headers", "starts", "lengths"),
    [
        (["1990-1995", "1995-2000"], [1990, 1995], [5, 5]),
        (["X1990.1995", "X1995.2000"], [1990, 1995], [5, 5]),
        (["1990-1995"], [1990], [5]),
        (["1990-2000", "2000-2010"], [1990, 2000], [10, 10]),
        (["1990-1991", "1991-1992"], [1990, 1991], [1, 1]),
        (["2000-2009", "2010-2015"], [2000, 2010], [10, 6]),
    ],
)
def test_a_period_may_end_where_the_next_begins(headers, starts, lengths):
    tables = read(pd.DataFrame({"age": [0]} | dict.fromkeys(headers, 1)), **SAID)
    assert tables.period.values.tolist() == starts
    assert tables.years.values.tolist() == [lengths]


@pytest.mark.parametrize(
    ("labels", "starts"),
    [
        (["<1", "1 to 4", "5-9 years", "10 and over"], [0, 1, 5, 10]),
        (["Less than 1 year", "1 year", "2 years", "3 years or over"], [0, 1, 2, 3]),
        (["0", "1 4", "5 9", "10+"], [0, 1, 5, 10]),
        (["Y_LT5", "Y5-9", "Y_GE10"], [0, 5, 10]),
        (["X0", "X1.4", "X5.9", "X10."], [0, 1, 5, 10]),
        (["[0,15)", "[15, 65)", "[65,Inf)"], [0, 15, 65]),
    ],
)
def test_ages_as_people_write_them(labels, starts):
    tables = read(pd.DataFrame({"age": labels, "2000": starts}), **SAID)
    assert tables.deaths.values.ravel().tolist() == tables.age.values.tolist() == starts
    assert tables.age.attrs["open_age"] == starts[-1]


def test_a_group_from_0_to_4_is_not_age_0():
    one, other = (pd.DataFrame({"age": ages, "2000": 1}) for ages in ([0, 1, 5, 10], [0, 5, 10]))
    with pytest.raises(InputError, match=r"mixed grids of ages.*0-0.*0-4"):
        read({"SWE": one, "NOR": other}, variable="deaths", sex="f")


def test_the_uns_files(tmp_path):
    rows = ['"WORLD"\t900\t" 95"\t0.3\t0.2', '"WORLD"\t900\t"100+"\t0.5\t0.4']
    rows += [f'"Sweden"\t752\t"{age:3}"\t0.{age}\t0.1' for age in (95, 100, 105)]
    header = '"country"\t"country_code"\t"age"\t"1990-1995"\t"1995-2000"'
    with pytest.warns(DataWarning, match=r"end with 100\+ \(WORLD\)"):
        rates = read(write(tmp_path / "mxF.txt", "\n".join([header, *rows, ""]))).death_rate
    expected = [[0.95, 0.1, 0.105], [0.3, 0.5, np.nan]]
    np.testing.assert_array_equal(rates.sel(period=1990, sex="female"), expected)


def test_the_uns_workbooks(tmp_path):
    ids = ["Index", "Region, subregion, country or area *", "Reference date (as of 1 July)"]
    rows = [["United Nations"], [None, None, None, "Male population by age (thousands)"]]
    rows += [[*ids, "0-4", "5-9", "10+"], [1, "WORLD", 1950, 172, 138, 133]]
    people = read(
        write(tmp_path / "POPULATION_BY_AGE_MALE.xlsx", workbook(ESTIMATES=rows))
    ).population
    assert people.sel(country="WORLD", period=1950, sex="male").values.tolist() == [172, 138, 133]


def test_an_open_group_among_its_own_ages_is_refused():
    with pytest.raises(FileFormatError, match=r"row 1: the age '85\+'"):
        read(pd.DataFrame({"age": ["84", "85+", "85", "86"], "2000": 1}), **SAID)
