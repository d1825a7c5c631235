import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_allclose, assert_equal, assert_identical

from tests.arrays import RANKS, normal, one_factor, survey, with_gaps
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

Y = with_gaps(survey(), 0.05)
MASK = Y.copy(data=np.random.default_rng(1).random(Y.shape) < 0.15)
MODELS = {"plain": {"ranks": {}}, "separable": {"ranks": RANKS, "restarts": 0}}


def test_scores_are_those_of_a_fit_to_the_rest():
    scores = Y.sfa.cross_validate(MODELS, holdout=MASK.T.sortby("site"), level=0.8)
    predicted = Y.where(~MASK).sfa.fit(**MODELS["separable"]).predict(level=0.8)
    scored = (MASK & Y.notnull()).values
    truth = Y.values[scored]
    estimate, lower, upper = (predicted[v].values[scored] for v in ("estimate", "lower", "upper"))
    beyond = abs(truth - truth.clip(lower, upper))
    assert scores.mse.dims == ("model", "repeat")
    assert {name: x.item() for name, x in scores.sel(model="separable").items()} == pytest.approx(
        {
            "mse": np.mean((estimate - truth) ** 2),
            "coverage": np.mean(beyond == 0),
            "interval_score": np.mean(upper - lower + 10 * beyond),
        }
    )


def test_models_meet_the_same_seeded_masks():
    scores = Y.sfa.cross_validate(MODELS, repeats=2, predictions=True)
    hidden = scores.prediction.notnull()
    assert hidden.dims == ("model", "repeat", *Y.dims)
    assert (hidden.sum(Y.dims) == Y.count() // 4).all()
    assert not (hidden & Y.isnull()).any()
    assert (hidden[0] == hidden[1]).all()
    assert (hidden[0, 0] != hidden[0, 1]).any()
    assert_allclose(scores.mse, ((scores.prediction - Y) ** 2).mean(Y.dims))
    assert (scores.mse.sel(model="separable") < scores.mse.sel(model="plain")).all()
    plain = {"plain": MODELS["plain"]}
    assert_equal(Y.sfa.cross_validate(plain, repeats=2).mse, scores.mse[:1])
    assert (Y.sfa.cross_validate(plain, repeats=2, seed=1).mse != scores.mse[:1]).all()


@pytest.mark.parametrize(
    "model",
    [
        {"ranks": RANKS},
        {"ranks": "auto"},
        {"ranks": RANKS, "noise": True, "tol": 1e-3, "restarts": 0},
        {"ranks": {("site", "sex"): 1}},
        {"ranks": RANKS, "method": "bayes", "chains": 1, "draws": 20, "warmup": 5},
    ],
    ids=["ml", "selection", "noise", "merged", "bayes"],
)
def test_held_out_values_reach_no_prediction(model):
    first, second = (
        y.sfa.cross_validate({"m": model}, holdout=MASK, predictions=True)
        for y in (Y, Y.where(~MASK, 1000 - Y))
    )
    names = ["prediction", "lower", "upper"]
    assert_identical(first[names], second[names])
    assert second.mse > 1000 * first.mse


def test_intervals_of_the_true_model_cover():
    y = normal(day=400, gauge=one_factor(6))
    scores = y.sfa.cross_validate({"true": {"ranks": {"gauge": 1}}}, repeats=2, level=0.9)
    assert scores.coverage.mean() == pytest.approx(0.9, abs=0.025)


def test_several_masks_keep_their_labels():
    masks = xr.concat([MASK, MASK.roll(plot=1)], "repeat").assign_coords(repeat=["x", "y"])
    scores = Y.sfa.cross_validate(MODELS, holdout=masks.T)
    alone = Y.sfa.cross_validate(MODELS, holdout=masks.sel(repeat="y"))
    assert_equal(scores.sel(repeat="y", drop=True), alone.squeeze("repeat", drop=True))


def test_random_masks_leave_every_label_a_cell():
    scores = normal(a=30, b=2).sfa.cross_validate(
        {"m": {"ranks": {}}}, holdout=0.9, repeats=3, predictions=True
    )
    assert scores.prediction.isnull().any("b").all()


def test_dims_named_like_the_results_clash_with_nothing():
    names = {"site": "model", "plot": "repeat"}
    scores = Y.rename(names).sfa.cross_validate(
        {"m": {"ranks": {}}}, holdout=MASK.rename(names), predictions=True
    )
    assert scores.prediction.dims == ("model_", "repeat_", "model", "year", "sex", "repeat")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"holdout": 1.0}, InputError, "holdout must be a fraction"),
        ({"holdout": MASK.values}, TypeError, "DataArray"),
        ({"holdout": MASK.astype(int)}, TypeError, "boolean"),
        ({"holdout": MASK.isel(sex=0)}, InputError, "lacks the dims 'sex'"),
        ({"holdout": MASK.expand_dims(z=2)}, InputError, "dims 'z' of the holdout mask"),
        ({"holdout": MASK[..., :3]}, InputError, "'plot' has size 3"),
        ({"holdout": MASK.assign_coords(sex=["f", "x"])}, InputError, "'m' of dim 'sex'"),
        ({"holdout": MASK.reindex(sex=list("fmx"), fill_value=False)}, InputError, "along 'sex'"),
        ({"holdout": MASK | (Y.site == "b")}, InputError, "every observed cell of 'b'.*'site'"),
        ({"holdout": Y.isnull()}, InputError, "hides no observed cell"),
        ({"repeats": 0}, InputError, "repeats"),
        ({"level": 95}, InputError, "level"),
        ({"models": [RANKS]}, TypeError, "map names"),
        ({"models": {"m": "best"}}, InputError, "Model 'm' must be 'auto'"),
        ({"models": {"m": RANKS}}, TypeError, "Model 'm'.*no option 'site'"),
        ({"models": MODELS | {"m": {"ranks": {"z": 1}}}}, InputError, "Model 'm'.*no dim 'z'"),
        ({"models": MODELS | {"m": {"chains": 2}}}, InputError, "Model 'm'.*'chains'"),
    ],
)
def test_bad_input_is_refused_before_any_fit(monkeypatch, arguments, error, message):
    monkeypatch.delattr("xsfa.model.choose.cross_validation.estimate")
    with pytest.raises(error, match=message):
        Y.sfa.cross_validate(**{"models": MODELS} | arguments)


def test_an_infinite_cell_is_refused_even_if_it_is_held_out():
    with pytest.raises(InputError, match="inf or -inf"):
        Y.where(~MASK, -np.inf).sfa.cross_validate(MODELS, holdout=MASK)
