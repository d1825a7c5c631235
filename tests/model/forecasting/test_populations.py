"""The default forecast of real deaths: cohorts, a pandemic, and data that end apart."""

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.benchmarks.forecasting import pensioners, protocol
from xsfa.structures import Cohort
from xsfa.terms import covariate, effect


@pytest.fixture(scope="module")
def tables(hmd_folder):
    countries = ["GBRTENW", "NLD", "USA"]
    return protocol.single_ages(hmd_folder, countries).sel(period=slice(1980, None))


def retired(tables, last):
    men = tables.sel(country="GBRTENW", sex="male", drop=True)
    return men.sel(age=slice(55, 89), period=slice(last))


def years_lived(tables, period):
    """The median and the width of men's 95% interval."""
    paths = tables.deaths.sfa.forecast({"period": [period]}, exposure=tables.exposure, draws=400)
    lived = protocol.years_lived(paths.paths.sel(sex="male")).squeeze("period")
    low, middle, high = lived.quantile([0.025, 0.5, 0.975], "draw").drop_vars("quantile")
    return middle, high - low


def test_pensioners_get_cohorts_and_beat_lee_carter(hmd_folder):
    tasks = list(pensioners.tasks(protocol.single_ages(hmd_folder, ["GBRTENW"]), pensioners.CALM))
    past = tasks[0][0]
    ranks = past.deaths.sfa.recommend(forecast="period", exposure=past.exposure)["ranks"]
    assert Cohort("period", "age") in ranks[-1]
    (own, coverage), (peer, _) = (
        np.mean([pensioners.scores(pensioners.paths_of(model, *x), x[1]) for x in tasks], 0)
        for model in (None, pensioners.lee_carter)
    )
    assert own < peer
    assert coverage > 0.8  # of only eight paths; the benchmark has all the populations


def test_a_pandemic_fades_and_leaves_the_long_run(tables):
    groups = protocol.age_groups(tables)
    (before, narrow), (after, wide) = (
        years_lived(groups.sel(period=slice(last)), 2070) for last in (2019, 2021)
    )
    assert abs(after - before).max() < 2.5
    assert (wide / narrow).max() < 1.3
    calm, shocked = (
        x.deaths.sfa.forecast({"period": [2021, 2030]}, exposure=x.exposure).estimate
        for x in (retired(tables, 2019), retired(tables, 2020))
    )
    next_year, later = np.log(shocked / calm).mean("age")
    assert next_year > 0.05
    assert later < 0.6 * next_year


def test_later_years_of_other_countries_narrow_a_nowcast(tables):
    groups = protocol.age_groups(tables).sel(period=slice(2019))
    ragged = groups.where((groups.country != "NLD") | (groups.period <= 2015))
    even, helped = (years_lived(x, 2017)[1] for x in (groups.sel(period=slice(2015)), ragged))
    assert helped.sel(country="NLD") < even.sel(country="NLD")


@pytest.mark.parametrize(
    ("years", "low", "high"), [(range(2008, 2020), -0.06, 0.06), ([2020, 2021], 0.06, 0.2)]
)
def test_a_covariate_is_not_confused_with_the_trend(tables, years, low, high):
    past = retired(tables, max(years))
    flag = xr.DataArray(1.0 * past.period.isin(years), name="flag")
    given = {"exposure": past.exposure, "mean": effect("age") + covariate(flag)}
    fit = xsfa.fit(past.deaths, **past.deaths.sfa.recommend(forecast="period", **given))
    assert low < fit.coefficients.estimate.sel(term="flag") < high
