import numpy as np
import pytest
import xarray as xr

from tests.hmd.made_up import life_tables, rate, rates, write
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, log_rates, mortality_mean, read
from xsfa.terms import effect, piecewise


@pytest.fixture
def tables(tmp_path):
    return read(write(tmp_path / "SWE.Mx_5x5.txt", rates()))


def test_the_total_and_short_periods_are_left_out(tables):
    before = tables.copy(deep=True)
    logs = log_rates(tables).sel(country="SWE")
    assert logs.sex.values.tolist() == ["female", "male"]
    assert logs.isnull().all(["sex", "age"]).values.tolist() == [True, False, False]
    assert logs.sel(period=1995, sex="male", age=5) == np.log(rate(1, 2, 1))
    xr.testing.assert_identical(tables, before)


def test_short_periods_can_be_kept(tables):
    assert log_rates(tables, short_periods="keep").notnull().all()


def test_a_short_period_is_short_even_alone(tables):
    assert log_rates(tables.sel(period=[1990])).isnull().all()


def test_a_lone_total_is_kept(tables):
    assert log_rates(tables.sel(sex=["total"])).sex.values.tolist() == ["total"]


def test_zeros_are_counted_in_one_warning(tables):
    tables.death_rate.loc[{"period": 2000, "age": 10}] = 0
    with pytest.warns(DataWarning, match="^2 death rates are zero") as caught:
        logs = log_rates(tables, short_periods="keep")
    assert len(caught) == 1
    assert logs.isnull().sum() == 2


def test_life_tables_come_before_raw_rates_unless_they_lack_a_sex(tmp_path):
    write(tmp_path / "Mx_5x5.txt", rates(level=2))
    write(tmp_path / "fltper_5x5.txt", life_tables())
    assert log_rates(read(tmp_path))[0, 1, 0, 0] == np.log(rate(1, 0, level=2))
    write(tmp_path / "mltper_5x5.txt", life_tables(sex="Males"))
    assert log_rates(read(tmp_path))[0, 1, 0, 0] == np.log(round(rate(1, 0), 5))


def test_rates_from_counts():
    counts = xr.Dataset({"deaths": ("age", [2.0, 1.0]), "exposure": ("age", [100.0, 0.0])})
    np.testing.assert_array_equal(log_rates(counts), [np.log(0.02), np.nan])


def test_bad_input(tables):
    with pytest.raises(InputError, match="no death rates"):
        log_rates(tables.rename(death_rate="deaths"))
    with pytest.raises(InputError, match=r"country=SWE, period=1995.*np\.exp"):
        log_rates(log_rates(tables))
    with pytest.raises(InputError, match="'drop' or 'keep'"):
        log_rates(tables, short_periods="fill")
    with pytest.raises(TypeError, match="not ndarray"):
        log_rates(np.ones(3))


def test_the_papers_mean():
    curve = piecewise("age", breaks=[1, 20], degrees=[0, 2, 3])
    expected = (effect("country") + effect("period") + effect("sex")) * curve
    assert repr(mortality_mean()) == repr(expected)
