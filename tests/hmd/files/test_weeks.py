"""Weekly tables, as the Short-Term Mortality Fluctuations series has them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.hmd.made_up import rates, workbook, write
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, FileFormatError, read

WEEKS = [(2020, 52), (2020, 53), (2021, 1), (2021, 3)]
ROWS = [
    [code, year, week, sex, n, 30, n + 30, n / 500, 30 / 200, (n + 30) / 700, 0, 0, 1]
    for code in ("ISL", "NOR")
    for n, (year, week) in enumerate(WEEKS)
    for sex in "mfb"
]
OWN = "CountryCode,Year,Week,Sex,0-64,65+,Total,0-64,65+,Total,Split,SplitSex,Forecast"
POOLED = "CountryCode,Year,Week,Sex,D0_64,D65p,DTotal,R0_64,R65p,RTotal,Split,SplitSex,Forecast"
BODY = "".join(f"\n{','.join(map(str, row))}" for row in ROWS) + "\n"
TITLE = [["Weekly deaths"], [*[None] * 4, "Number of deaths", None, None, "Death rates"]]
SAVED = {
    "ISLstmfout.csv": OWN + BODY,
    "stmf.csv": "# Weekly death counts and death rates\n# Last modified: 2024-01-02\n"
    + POOLED
    + BODY,
    "floats.csv": OWN + BODY.replace(",52,", ",52.0,"),
    "stmf.xlsx": workbook(
        **{c: [*TITLE, OWN.split(","), *(r for r in ROWS if r[0] == c)] for c in ("ISL", "NOR")}
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_layout(tmp_path, name):
    weeks = read(write(tmp_path / name, SAVED[name]))
    assert dict(weeks.deaths.sizes) == {"country": 2, "time": 5, "sex": 3, "age": 2}
    assert weeks.indexes["time"].equals(pd.date_range("2020-12-21", "2021-01-18", freq="7D"))
    young = weeks.sel(country="NOR", sex="male", age=0)
    np.testing.assert_array_equal(young.deaths, [0, 1, 2, np.nan, 3])
    np.testing.assert_allclose(young.death_rate, young.deaths / 500)
    np.testing.assert_allclose(young.exposure, [500, 500, 500, np.nan, 500])
    assert weeks.age.attrs["open_age"] == 65
    assert read(tmp_path, countries="Iceland").country.values.tolist() == ["ISL"]


@pytest.mark.parametrize("header", [OWN, POOLED])
def test_frames_wide_and_long(tmp_path, header):
    path = write(tmp_path / "stmf.csv", header + BODY)
    weeks = read(path)
    xr.testing.assert_allclose(read(pd.read_csv(path)), weeks)
    long = weeks.deaths.to_series().dropna().reset_index()
    long = long.join(long.pop("time").dt.isocalendar()[["year", "week"]])
    xr.testing.assert_equal(read(long).deaths, weeks.deaths)


@pytest.mark.parametrize("week", ["53", "0", "UNK"])
def test_a_week_that_its_year_lacks(tmp_path, week):
    path = write(tmp_path / "stmf.csv", OWN + BODY.replace("2021,1,", f"2021,{week},"))
    with pytest.raises(FileFormatError, match=f"line 8: 2021 has the ISO weeks 1 to 52.*'{week}'"):
        read(path)


def test_a_year_without_deaths_has_the_exposure_of_the_one_before():
    counts = {"Year": [2020, 2021], "Deaths": [4, 0], "Rate": [0.01, 0]}
    frame = pd.DataFrame(counts | {"Week": [53, 1], "Sex": "f", "Age": 0})
    assert read(frame).exposure.values.ravel().tolist() == [400, 400]


def test_weeks_and_years_do_not_mix(tmp_path):
    files = [write(tmp_path / "stmf.csv", POOLED + BODY), write(tmp_path / "Mx_5x5.txt", rates())]
    with pytest.raises(InputError, match="cannot hold weeks and years"):
        read(files)
    with pytest.warns(DataWarning, match=r"Passed over .*stmf\.csv"):
        assert "period" in read(tmp_path).dims
