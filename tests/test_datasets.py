import numpy as np
import xarray as xr

from xsfa.datasets import synthetic_deaths, synthetic_mortality, synthetic_sea


def test_gaps_only_hide_values_of_the_seeded_array():
    y, complete = synthetic_mortality(), synthetic_mortality(gaps=False)
    assert y.dims == ("country", "period", "sex", "age")
    assert np.isfinite(complete).all()
    assert y.isnull().any(["period", "sex", "age"]).sum() == 2
    xr.testing.assert_identical(complete.where(y.notnull()), y)
    assert not synthetic_mortality(seed=1).equals(y)


def test_rates_look_like_mortality():
    typical = synthetic_mortality(gaps=False).mean("country")
    assert (typical < 0).all()
    assert (typical.sel(age=slice(40, None)).diff("age") > 0).all()
    assert (typical.sel(age=0).diff("period") < 0).all()
    assert (typical.diff("sex") > 0).all()


def test_deaths_are_poisson_counts_at_the_true_rates():
    tables = synthetic_deaths()
    expected = tables.rate * tables.exposure
    assert abs(((tables.deaths - expected) ** 2 / expected).mean() - 1) < 0.1
    assert (tables.deaths == 0).any()
    xr.testing.assert_identical(synthetic_deaths(), tables)
    assert not synthetic_deaths(seed=1).equals(tables)


def test_clouds_hide_part_of_the_sea_and_land_has_no_truth():
    maps = synthetic_sea()
    assert maps.truth.dims == ("time", "lat", "lon")
    assert (maps.truth.notnull() == maps.sea).all()
    assert 0.2 < 1 - maps.sst.count() / maps.truth.count() < 0.4
    xr.testing.assert_equal(maps.truth.where(maps.sst.notnull()), maps.sst)
    assert not synthetic_sea(seed=1).equals(maps)
