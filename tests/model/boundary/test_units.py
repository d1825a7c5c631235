"""A quantity in other units gives the answer that it gives in the data's."""

import numpy as np
import pint_xarray
import pytest
import xarray as xr
from xarray.testing import assert_allclose

import xsfa
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")

Q = pint_xarray.unit_registry.Quantity
WALK = {"t": "walk"}
PLAIN = (10 + walks()).assign_coords(t=np.arange(12) / 10)
PLAIN[1, 4] = np.nan
Y = PLAIN.pint.quantify({"y": "m", "t": "hour"})
BOTH = xr.Dataset({"y": Y, "mass": (2 * PLAIN[::-1].variable).copy()}).pint.quantify(mass="kg")
RAMP = PLAIN.t.copy(data=1 + np.arange(12.0)).rename("x")


def in_minutes(array, unit=None):
    return array.assign_coords(t=6 * np.arange(12)).pint.quantify({array.name: unit, "t": "min"})


def same(quantities, plain):
    assert_allclose(quantities.pint.dequantify(), plain, rtol=1e-5)


ARGUMENTS = {
    "bounds": ({"bounds": (Q(0.005, "km"), Q(1800, "cm"))}, {"bounds": (5, 18)}),
    "bounds by label": (
        {"bounds": (None, in_minutes(100 * (16 + RAMP / 4), "cm"))},
        {"bounds": (None, 16 + RAMP / 4)},
    ),
    "variance": ({"variance": Q(400, "cm^2")}, {"variance": 0.04}),
    "variance by label": ({"variance": in_minutes(100 * RAMP, "cm^2")}, {"variance": RAMP / 100}),
    "variance of logs": (
        {"variance": Q(0.01, "percent"), "transform": "log"},
        {"variance": 1e-4, "transform": "log"},
    ),
    "mean": ({"mean": Q(1100, "cm")}, {"mean": 11}),
    "mean by label": ({"mean": in_minutes(100 * RAMP, "cm")}, {"mean": RAMP}),
    "where": ({"where": in_minutes(RAMP > 2)}, {"where": RAMP > 2}),
    "exposure": ({"exposure": in_minutes(RAMP, "year")}, {"exposure": RAMP}),
}


@pytest.mark.parametrize(("given", "plain"), ARGUMENTS.values(), ids=ARGUMENTS)
def test_arguments_are_converted(given, plain):
    same(rough_fit(Y, WALK, **given).predict(), rough_fit(PLAIN, WALK, **plain).predict())


@pytest.mark.parametrize("name", ["bounds", "variance by label", "mean"])
def test_a_backtest_converts_its_arguments_and_origins(name):
    given, plain = ({"own": {"ranks": WALK, "max_sweeps": 2, **x}} for x in ARGUMENTS[name])
    scores = Y.sfa.backtest({"t": 2}, Q([42], "min"), given)
    assert_allclose(scores, PLAIN.sfa.backtest({"t": 2}, [0.7], plain), rtol=1e-5)


@pytest.mark.parametrize(
    "labels",
    [
        2,
        [1.2, 1.3],
        Q([72, 78], "min"),
        [Q(72, "min"), Q(4680, "s")],
        xr.DataArray(Q([72, 78], "min"), dims="t"),
    ],
    ids=str,
)
@pytest.mark.parametrize("pick", [0, slice(None)], ids=["series", "array"])
def test_a_horizon_is_converted(labels, pick):
    ahead = Y[pick].sfa.forecast({"t": labels}, WALK, max_sweeps=2)
    assert ahead.t.pint.units == "hour"
    same(ahead, PLAIN[pick].sfa.forecast({"t": 2}, WALK, max_sweeps=2))


@pytest.mark.parametrize("data", [Y, BOTH], ids=["array", "dataset"])
def test_the_default_forecast_keeps_the_units_of_time(data):
    ahead = data.sfa.forecast({"t": Q(90, "min")}, max_sweeps=2)
    assert (ahead.t.pint.units, ahead.t.pint.magnitude.tolist()) == ("hour", [1.5])


@pytest.mark.parametrize("data", [Y, BOTH], ids=["array", "dataset"])
def test_new_data_are_converted_with_their_labels(data):
    fit = rough_fit(data, WALK)
    same(fit.impute(data.pint.to(y="cm", t=Q(1, "min").units)), fit.impute().pint.dequantify())


def test_each_variable_of_a_dataset_has_its_own_conversion():
    variance = xr.Dataset({"y": Q(np.array(400), "cm^2"), "mass": Q(np.array(9e4), "g^2")})
    plain = rough_fit(BOTH.pint.dequantify(), WALK, variance=xr.Dataset({"y": 0.04, "mass": 0.09}))
    same(rough_fit(BOTH, WALK, variance=variance).predict(), plain.predict())
    lengths = BOTH.assign(mass=Y.pint.to("cm"))
    upper = rough_fit(lengths, WALK, bounds=(None, Q(0.018, "km"))).forecast({"t": [9]})
    upper = upper.pint.dequantify().sel(statistic="upper").max()
    assert (upper.y, upper.mass) == pytest.approx((18, 1800))


def test_a_bound_at_the_highest_value_survives_its_conversion():
    highest = next(x for x in np.linspace(18, 19) if Q(x / 0.3048, "ft").m_as("m") < x)
    y = PLAIN.fillna(highest).pint.quantify("m")
    upper = rough_fit(y, WALK, bounds=(None, Q(highest / 0.3048, "ft"))).forecast({"t": [9]}).upper
    assert upper.pint.magnitude.max() == pytest.approx(highest)


def test_plain_data_are_in_the_units_of_their_attrs():
    fit = rough_fit(Y.pint.dequantify(), WALK, bounds=(None, Q(1800, "cm")))
    ahead = fit.forecast({"t": Q(600, "min")})
    assert (ahead.t.item(), ahead.upper.max()) == (10, 18)


@pytest.mark.parametrize(
    ("data", "horizon", "arguments", "words"),
    [
        (Y, 1, {"bounds": (Q(0, "kg"), None)}, "bounds= are 'kilogram'.*'meter'"),
        (Y, 1, {"variance": Q(1, "m")}, r"variance= are 'meter'.*'meter \*\* 2'"),
        (Y, 1, {"mean": Q(1, "m"), "transform": "log"}, "mean=.*'dimensionless'"),
        (Y, Q(3, "m"), {}, "labels for 't' are 'meter'.*'hour'"),
        (BOTH, 1, {"bounds": (Q(0, "m"), None)}, "bounds= are 'meter'.*'kilogram'"),
        (PLAIN, 1, {"bounds": (Q(0, "m"), None)}, "bounds=.*'dimensionless'"),
        (PLAIN, Q(3, "hour"), {}, "labels for 't'.*'dimensionless'"),
        (PLAIN.assign_attrs(units="head (est.)"), 1, {"mean": Q(1, "m")}, "mean=.*'head"),
    ],
)
def test_units_that_do_not_convert_are_refused(data, horizon, arguments, words):
    with pytest.raises(InputError, match=words):
        xsfa.forecast(data, {"t": horizon}, WALK, **arguments)
