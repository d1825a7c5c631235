"""The fitted mean at labels that the fit never saw."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.testing import assert_allclose

import xsfa
from tests.arrays import normal, with_gaps
from tests.model.saved import make
from xsfa.core import limits
from xsfa.errors import InputError
from xsfa.terms import constant, covariate, effect, piecewise, polynomial, spline

TIMES = pd.date_range("2001-01-01", periods=40, freq="MS")
NOISE = normal(time=40, site=3, depth=2).assign_coords(
    time=TIMES, site=list("bca"), coast=("site", ["east", "west", "east"])
)
DAYS = (NOISE.time - NOISE.time[0]) / np.timedelta64(1000, "D")
LEVEL = NOISE[0, :, 0].drop_vars("time")
RAIN = NOISE[:, 0, 0].drop_vars(["site", "coast"]).rename("rain")
SEEN = slice(4, 30)

MEANS = {
    "effects": (constant() + effect("site") + effect("depth"), LEVEL + NOISE.depth),
    "polynomial": (effect("site") * polynomial("time", 2), LEVEL * DAYS**2),
    "pieces": (piecewise("time", ["2002"], [0, 1]), DAYS.where(NOISE.time >= TIMES[12], 7)),
    "spline": (effect("coast") * spline("time", 6), (NOISE.coast == "east") * DAYS),
    "months": (effect("time.month") * effect("site"), LEVEL * np.cos(NOISE["time.month"])),
    "years": (polynomial("time.year", 1) * effect("time.month"), NOISE["time.year"] % 2000 * 1.0),
    "nested": (effect("site") * effect("coast"), LEVEL),
    "covariate": (covariate(RAIN) * effect("site"), LEVEL * RAIN),
    "known": (LEVEL * RAIN, LEVEL * RAIN),
    "number": (2.5, xr.DataArray(2.5)),
    "none": (0, xr.DataArray(0.0)),
}


def fitted(mean, truth=0.0, seen=SEEN):
    return (1e-7 * NOISE + truth).isel(time=seen).sfa.fit({"site": 0}, mean=mean)


@pytest.mark.parametrize("name", MEANS)
def test_a_saved_mean_carries_on_to_new_labels(name, tmp_path):
    mean, truth = MEANS[name]
    fitted(mean, truth).save(tmp_path / "fit.nc")
    frame = NOISE.isel(site=[2, 0]).T.drop_vars("coast")
    found = xsfa.load(tmp_path / "fit.nc")._record.mean_at(frame)
    assert_allclose(found.variable, (0 * frame + truth).variable, atol=1e-4)


@pytest.mark.parametrize(
    ("mean", "seen", "message"),
    [
        (effect("time"), SEEN, "effect for each label of 'time'.*2001-01-01"),
        (effect("time.month"), slice(9), "'time.month', and was not fitted at 10, 11, 12"),
        (effect("time.year") * effect("time.month"), slice(38), "nothing of the mean at time=2004"),
        (piecewise("time", ["2004"], [1, 1]), SEEN, r"no label in the piece \[2004<=time\]"),
        (covariate(RAIN[SEEN].drop_vars("time")), SEEN, "'time' are not in covariate 'rain'"),
        (RAIN[SEEN], SEEN, "'time' are not in the known mean"),
    ],
)
def test_a_mean_that_the_fit_cannot_know_is_refused(mean, seen, message):
    record = fitted(mean, seen=seen)._record
    with pytest.raises(InputError, match=message):
        record.mean_at(NOISE)


def test_the_caller_may_give_the_effects_of_new_labels():
    record = fitted(constant() + effect("time") + effect("site"), RAIN + LEVEL)._record
    above = (RAIN - RAIN[SEEN].mean()).drop_sel(time=TIMES[SEEN])
    assert_allclose(record.mean_at(NOISE, {"time": above}), 0 * NOISE + RAIN + LEVEL, atol=1e-5)


def test_a_mean_of_format_1_carries_on_where_it_can():
    fit = xsfa.load(make.HERE / "calibrated.nc")
    later = fit.mean.assign_coords({"día": fit.mean["día"] + np.timedelta64(99, "D")})
    assert_allclose(fit._record.mean_at(later), later)
    anywhere = later.assign_coords(depth=[8, 9])
    assert_allclose(
        fit._record.mean_at(anywhere, {"depth": 0})[..., 0].variable, later.mean("depth").variable
    )

    fit = xsfa.load(make.HERE / "ml.nc")
    deeper = fit.mean.assign_coords(depth=[8, 9])[::-2]
    assert_allclose(fit._record.mean_at(deeper), deeper)
    with pytest.raises(InputError, match="'día' are not in the mean"):
        fit._record.mean_at(later)


def test_a_part_of_what_is_no_date_is_refused():
    with pytest.raises(InputError, match=r"'site\.month', which is not a dim"):
        fitted(effect("site.month"))


def test_a_merged_mode_has_an_effect_for_each_of_its_labels():
    fit = NOISE.sfa.fit({("site", "depth"): 0})
    assert_allclose(fit.mean, NOISE.mean("time").broadcast_like(NOISE))


def test_standard_errors_count_each_labels_gaps_on_a_large_dask_array(monkeypatch):
    y = with_gaps(NOISE).where((NOISE.site != "c") | (NOISE.time > TIMES[30]))
    fit = y.sfa.fit({}, mean=effect("site") + polynomial("time", 1))
    expected = fit.coefficients
    monkeypatch.setattr(limits, "LOAD_LIMIT", 0)
    assert_allclose(xsfa.Fit(replace(fit._record, data=y.chunk(time=9))).coefficients, expected)
