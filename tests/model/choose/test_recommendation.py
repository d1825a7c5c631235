"""What `recommend` reads from an array, and how it treats the user's own arguments."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsfa
from tests.arrays import normal, one_factor, with_gaps
from tests.model.choose.made import at_random, error, gauges
from xsfa.errors import InputError
from xsfa.structures import Seasonal

SMALL = with_gaps(normal(day=20, gauge=one_factor(4, 3)), 0.1)


def ordered_dims(y):
    broad = y.sfa.recommend()["ranks"][0]
    return [dim for dim, rank in broad.items() if "smooth" in str(rank) or "ar1" in str(rank)]


def test_order_is_used_where_the_data_bear_it_out():
    rng = np.random.default_rng(0)
    y = gauges(rng, 60, 30).assign_coords(gauge=np.arange(30) + 1001)
    assert ordered_dims(y) == ordered_dims(y.drop_vars("time")) == ["time"]
    assert ordered_dims(y.isel(time=rng.permutation(60))) == ["time"]
    assert ordered_dims(y.copy(data=y.values[rng.permutation(60)]).drop_vars("time")) == []
    assert ordered_dims(y.assign_coords(time=[f"day {n}" for n in range(60)])) == []


def test_a_season_is_found_and_bridges_a_missing_summer():
    rng = np.random.default_rng(1)
    time = pd.date_range("2010-01-01", periods=84, freq="MS")
    values = np.tile(rng.normal(0, 3, (12, 1)), (7, 4)) + rng.normal(0, 0.4, (84, 4))
    y = xr.DataArray(values, {"time": time}, ("time", "shop"))
    hidden = y.time.isin(time[40:47])
    assert Seasonal(12) in y.where(~hidden).sfa.recommend()["ranks"][0]["time"]
    assert error(y.where(~hidden).sfa.impute(), y, hidden) < 0.6


def test_structure_that_is_not_separable_is_found():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((150, 2)) @ rng.standard_normal((2, 16))
    values += 0.2 * rng.standard_normal(values.shape)
    y = with_gaps(xr.DataArray(values.reshape(150, 4, 4), dims=["patient", "drug", "dose"]), 0.1)
    assert list(y.sfa.recommend()["ranks"][0]) == [("drug", "dose")]


def test_a_transform_is_chosen_for_the_values_that_need_it():
    y = gauges(np.random.default_rng(2), 60)
    shares = 1 / (1 + np.exp(-y / 2))
    chosen = [x.sfa.recommend().get("transform") for x in (y + 100, np.exp(y / 2), shares)]
    assert chosen == [None, "log", "logit"]


def test_names_play_no_part():
    def ranks(y):
        return [list(component.values()) for component in y.sfa.recommend()["ranks"]]

    assert ranks(SMALL.rename(day="age", gauge="country")) == ranks(SMALL)


def test_one_call_gives_what_the_recommended_fit_gives():
    y = np.exp(SMALL / 2)
    fit = y.sfa.fit(**y.sfa.recommend())
    xr.testing.assert_equal(y.sfa.predict(level=0.8), fit.predict(level=0.8))
    xr.testing.assert_equal(y.sfa.impute(), fit.impute())


def test_counts_are_filled_from_their_rates():
    rng = np.random.default_rng(3)
    rate = np.exp(gauges(rng, 50) / 8 - 4)
    exposure = xr.DataArray([30, 100, 300, 1000, 3000], dims="gauge")
    counts = rate.copy(data=rng.poisson(rate * exposure))
    hidden = at_random(rate, 0.1, rng)
    found = counts.where(~hidden).sfa.predict(exposure=exposure).estimate
    every = hidden | True
    assert error(found, rate, every) < 0.3 * error(counts / exposure, rate, every)


@pytest.mark.parametrize("given", [{"method": "ml"}, {"restarts": 0}])
def test_the_users_arguments_win(given):
    expected = SMALL.sfa.fit({"gauge": "full"}, **given).impute()
    xr.testing.assert_identical(SMALL.sfa.impute({"gauge": "full"}, **given), expected)


@pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")
def test_the_samplers_options_still_ask_for_the_sampler():
    assert SMALL.sfa.recommend(draws=20)["method"] == "bayes"
    assert SMALL.sfa.recommend(ranks={"gauge": 1})["method"] == "bayes"
    sampled, every = SMALL.sfa.impute(draws=100, warmup=30), SMALL.isnull()
    assert error(sampled, SMALL.sfa.impute(), every) < 0.3 * float(SMALL.std())


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="no dim 'colour'"):
        SMALL.sfa.impute({"colour": 1})
    with pytest.raises(InputError, match="level"):
        SMALL.sfa.predict(level=95)
    with pytest.raises(TypeError, match="no option 'drawz'"):
        SMALL.sfa.impute(drawz=3)
    with pytest.raises(InputError, match="Every cell"):
        (SMALL * np.nan).sfa.impute()
    with pytest.raises(InputError, match="inf or -inf"):
        SMALL.fillna(np.inf).sfa.impute()


def test_the_automatic_model_is_scored_without_seeing_the_held_out_cells():
    y = normal(day=20, gauge=one_factor(4, 3))
    mask = with_gaps(y, 0.15).isnull()
    models = {"auto": "auto", "independent": {"ranks": {}}}
    honest, changed = (
        xsfa.cross_validate(data, models, holdout=mask, predictions=True)
        for data in (y, y + 50 * mask)
    )
    names = ["prediction", "lower", "upper"]
    xr.testing.assert_identical(honest[names], changed[names])
    assert honest.mse.sel(model="auto") < 0.5 * honest.mse.sel(model="independent")


def test_labels_that_stay_above_zero_by_chance_get_no_floor():
    rng = np.random.default_rng(0)
    y = xr.DataArray(rng.normal(size=(400, 1)) + rng.normal(0, 0.1, (400, 9)).cumsum(1))
    assert "bounds" not in y.sfa.recommend()
