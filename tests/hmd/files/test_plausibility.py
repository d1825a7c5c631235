"""What a header or a name suggests is checked against the values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import DataWarning, life_table, read

AGES = np.arange(101)
RATES = 0.02 * np.exp(-2.0 * AGES) + 3e-4 + 3e-5 * 1.1**AGES
LIFE = life_table(xr.DataArray(RATES, {"age": AGES})).to_dataframe().assign(Year=2000, Sex="m")
SAID = LIFE[["Year", "Sex"]]
D = LIFE.lx * 1.03**-AGES
N, M = (column[::-1].cumsum()[::-1] for column in (D, LIFE.dx * 1.03 ** -(AGES + 1)))
COMMUTATION = pd.DataFrame({"Dx": D, "Nx": N, "Mx": M, "Ax": M / D, "ax": N / D})


@pytest.mark.parametrize("first", [0, 60])
@pytest.mark.parametrize("kept", ["qx", "lx"])
@pytest.mark.parametrize("names", [["Dx"], ["Nx"], ["Mx"], ["Dx", "Nx"], list(COMMUTATION)])
def test_commutation_columns_are_skipped(names, kept, first):
    frame = SAID.join([LIFE[[kept]], COMMUTATION[names].round(2)])[first:]
    with pytest.warns(DataWarning, match=f"skipped the columns .'{names[0]}'"):
        assert list(read(frame)) == [kept]


def test_commutation_columns_alone_are_refused():
    with pytest.raises(InputError, match="known to hold deaths"):
        read(SAID.join(COMMUTATION[["Dx", "Nx", "Mx"]]))


@pytest.mark.parametrize("first", [0, 1, 60, 90])
def test_true_counts_and_rates_beside_a_life_table_are_kept(first):
    frame = SAID.assign(Dx=LIFE.dx, Nx=LIFE.Lx, Mx=LIFE.mx, qx=LIFE.qx, lx=LIFE.lx)[first:]
    assert list(read(frame)) == ["deaths", "exposure", "mx", "qx", "lx"]


@pytest.mark.parametrize("values", [LIFE.qx, 1 - LIFE.qx, LIFE.mx[60:]])
@pytest.mark.parametrize("word", ["Population", "deaths", "exposures"])
def test_a_name_does_not_make_counts_of_chances(tmp_path, word, values):
    values.rename(2000).to_csv(path := tmp_path / f"Land_{word}_Observed.csv")
    with pytest.raises(InputError, match=r"look like rates or probabilities.*variable='qx'"):
        read(path, sex="male")
    assert list(read(path, sex="male", variable="qx")) == ["qx"]


def test_a_population_in_millions_is_one(tmp_path):
    (LIFE.Lx / 1e6).rename(2000).to_csv(path := tmp_path / "population.csv")
    assert list(read(path, sex="male")) == ["population"]


@pytest.mark.parametrize(
    ("columns", "problem"),
    [
        ({"Deaths": LIFE.mx}, "look like rates"),
        ({"Mortality rate": LIFE.qx}, "end with 1"),
        ({"qx": 1000 * LIFE.qx}, "per 1,000"),
        ({"mx": 1e5 * LIFE.mx, "qx": LIFE.qx}, "per 1,000"),
        ({"d": LIFE.dx, "n": 1}, "above their exposure"),
        ({"ax": N / D, "qx": LIFE.qx}, "above 10 years"),
        ({"lx": LIFE.dx}, "rise with age"),
    ],
)
def test_a_header_that_the_values_belie(columns, problem):
    with pytest.warns(DataWarning, match=problem):
        read(SAID.assign(**columns))


def test_the_callers_word_is_believed():
    assert list(read(SAID.assign(Dead=LIFE.mx), columns={"Dead": "deaths"})) == ["deaths"]


def test_a_message_uses_the_tables_own_header():
    with pytest.raises(InputError, match=r"row 0: the Country '\?' is no"):
        read(SAID.assign(Country="?", qx=0.1))
