import numpy as np
import xarray as xr

from xsfa.datasets import synthetic_mortality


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
