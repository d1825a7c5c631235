import numpy as np
import pytest
import xarray as xr
from xsfa.model.choose.candidates import candidates

import xsfa
from tests.arrays import normal, one_factor, with_gaps
from xsfa.core.mcmc.chains import Schedule
from xsfa.errors import InputError
from xsfa.model.choose import recommendation
from xsfa.model.estimate import calibrating

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")

QUICK = {"draws": 20, "warmup": 20}
SMALL = with_gaps(normal(day=14, gauge=one_factor(4, 2)), 0.1)


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    """These tests ask what is chosen and what is passed on, which a few sweeps show."""
    monkeypatch.setattr(recommendation, "_TRIAL", {"chains": 1, "warmup": 12, "draws": 8})
    monkeypatch.setattr(recommendation, "_TRIAL_CELLS", 5)
    monkeypatch.setattr(recommendation, "_DRAWS", (20,) * len(recommendation._DRAWS))
    monkeypatch.setattr(calibrating, "_SCHEDULE", Schedule(chains=1, draws=8, warmup=2))
    monkeypatch.setattr(calibrating, "_LONE_CELLS", 10)
    monkeypatch.setattr("xsfa.core.limits.WORTH_A_PROCESS", np.inf)


def test_structure_that_is_not_separable_is_found():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((150, 2)) @ rng.standard_normal((2, 16))
    values += 0.2 * rng.standard_normal(values.shape)
    y = with_gaps(xr.DataArray(values.reshape(150, 4, 4), dims=["patient", "drug", "dose"]), 0.1)
    assert ("drug", "dose") in y.sfa.recommend()["ranks"]


def test_a_long_smooth_dim_is_not_left_as_replicates():
    rng = np.random.default_rng(0)
    y = xr.DataArray(rng.standard_normal((400, 3)).cumsum(0), dims=["time", "gauge"])
    assert with_gaps(y, 0.1).sfa.recommend()["ranks"]["time"] == "ar1"


def test_labels_with_blocks_missing_get_no_effect_of_their_own():
    first = next(candidates(normal(site=15, year=6, age=5), unit="site"))
    assert repr(first["mean"]) == "effect('year') * effect('age')"


def test_the_noise_has_factors_only_beside_two_correlated_dims():
    def prior(ranks, noise):
        given = {"ranks": ranks, "mean": "effects", "noise": noise}
        return recommendation.completed_arguments(SMALL, given, False)["prior"]

    assert prior({"day": "ar1", "gauge": 1}, True) == {"adaptive": True, "noise_factors": 1}
    assert prior({"day": "ar1", "gauge": 1}, False) == {"adaptive": True}
    assert prior({"day": 0, "gauge": 1}, True) == {"adaptive": True}


def test_names_play_no_part():
    renamed = SMALL.rename(day="age", gauge="country").sfa.recommend()
    assert list(renamed["ranks"].values()) == list(SMALL.sfa.recommend()["ranks"].values())


def test_one_call_gives_what_the_recommended_fit_gives():
    fit = SMALL.sfa.fit(**SMALL.sfa.recommend() | QUICK)
    xr.testing.assert_identical(SMALL.sfa.predict(level=0.8, **QUICK), fit.predict(level=0.8))
    xr.testing.assert_identical(SMALL.sfa.impute(**QUICK), fit.impute())


@pytest.mark.parametrize("given", [{"method": "ml"}, {"restarts": 0}])
def test_the_users_arguments_win(given):
    expected = SMALL.sfa.fit({"gauge": "full"}, **given).impute()
    xr.testing.assert_identical(SMALL.sfa.impute({"gauge": "full"}, **given), expected)


@pytest.mark.parametrize(
    "y",
    [
        with_gaps(normal(a=30, b=1), 0.1),
        with_gaps(normal(a=3, b=2, c=2, d=2, e=3), 0.1),
        normal(a=12, b=4).where(xr.DataArray(np.arange(12) != 3, dims="a")),
        with_gaps(normal(a=12, b=4).isel(b=[0, 0, 1, 2]) * [1, 1, 1, 0], 0.1),
        with_gaps(normal(a=12, b=4), 0.1).chunk(a=5),
    ],
    ids=["a vector", "many short dims", "an empty label", "twins and a constant", "dask"],
)
def test_awkward_arrays_are_filled(y):
    filled = y.sfa.impute(**QUICK)
    assert np.isfinite(filled).all()
    assert filled.chunks == y.chunks
    xr.testing.assert_equal(filled.where(y.notnull()), y)


def test_a_large_array_gets_maximum_likelihood(monkeypatch):
    monkeypatch.setattr(recommendation, "_LARGEST_SAMPLED", 100)
    y = with_gaps(normal(a=200, b=one_factor(4), c=3), 0.05).chunk(a=50)
    advice = y.sfa.recommend()
    assert (advice["method"], advice["ranks"]) == ("ml", {"c": "full", "b": "full"})
    assert y.sfa.impute().notnull().all()


def test_bad_arguments_are_refused_before_the_search(monkeypatch):
    monkeypatch.setattr(recommendation, "_best_model", None)
    with pytest.raises(InputError, match="no dim 'colour'"):
        SMALL.sfa.impute({"colour": 1})
    with pytest.raises(InputError, match="level"):
        SMALL.sfa.predict(level=95)
    with pytest.raises(TypeError, match="no option 'drawz'"):
        SMALL.sfa.impute(drawz=3)


def test_the_automatic_model_is_scored_without_seeing_the_held_out_cells():
    y = normal(day=14, gauge=one_factor(4, 3))
    mask = with_gaps(y, 0.15).isnull()
    models = {"auto": "auto", "independent": {"ranks": {}}}
    honest, changed = (
        xsfa.cross_validate(data, models, holdout=mask, predictions=True)
        for data in (y, y + 50 * mask)
    )
    names = ["prediction", "lower", "upper"]
    xr.testing.assert_identical(honest[names], changed[names])
    assert honest.mse.sel(model="auto") < 0.5 * honest.mse.sel(model="independent")
