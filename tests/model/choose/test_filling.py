"""`impute` and `predict` with no arguments, beside what a user would do instead."""

import numpy as np
import pytest
import xarray as xr

from tests.model.choose.made import at_random, coverage, error, gauges, wandering
from xsfa.errors import PoorModelWarning


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_it_beats_interpolation_and_its_intervals_cover(rng):
    y = gauges(rng, 140, 8)
    hidden = at_random(y, 0.25, rng)
    hidden[60:100, 2] = True
    holed = y.where(~hidden)
    predicted = holed.sfa.predict()
    rival = holed.interpolate_na("time").fillna(holed.mean("time"))
    assert error(predicted.estimate, y, hidden) < 0.6 * error(rival, y, hidden)
    assert 0.91 < coverage(predicted, y, hidden) < 0.985
    assert "time: smooth" in predicted.xsfa_model


@pytest.mark.parametrize("form", ["dim", "dataset"])
def test_units_do_not_matter(form, rng):
    plain = xr.concat([gauges(rng, 30, 4) for _ in range(3)], "kind")
    plain["kind"] = ["pascals", "kelvins", "ratios"]
    level, spread = (plain.kind.copy(data=x) for x in ([9e4, 280, 3e-6], [300, 1, 2e-8]))
    hidden = at_random(plain, 0.12, rng)
    mixed = (plain * spread + level).where(~hidden)
    if form == "dim":
        filled = mixed.sfa.impute()
    else:
        filled = mixed.to_dataset("kind").sfa.impute().to_dataarray("kind")
    right = error(plain.where(~hidden).sfa.impute(), plain, hidden)
    assert error((filled - level) / spread, plain, hidden) < 1.15 * right


@pytest.mark.parametrize("shuffled", [False, True])
def test_steps_that_nothing_recorded_are_bridged(shuffled, rng):
    y = gauges(rng)
    hidden = y.time.copy(data=np.isin(np.arange(80), [5, 6, 20, 33, 34, 35, 50, 61, 70, 71]))
    holed = y.where(~hidden)
    given = holed.isel(time=rng.permutation(80)) if shuffled else holed
    predicted = given.sfa.predict().sortby("time")
    assert error(predicted.estimate, y, hidden) < 1.1 * error(
        holed.interpolate_na("time"), y, hidden
    )
    assert coverage(predicted, y, hidden) > 0.8


def test_empty_labels_of_both_dims_leave_the_other_gaps_as_good(rng):
    y = gauges(rng, 300, 14)  # too many cells for a dense solve
    hidden = at_random(y, 0.15, rng)
    hidden[100], hidden[:, 5] = False, False
    holed = y.where(~hidden)
    right = error(holed.sfa.impute(), y, hidden)
    holed[100], holed[:, 5] = np.nan, np.nan
    assert error(holed.sfa.impute(), y, hidden) < 1.1 * right


@pytest.mark.parametrize("padded", [slice(-5, None), slice(5)])
def test_years_padded_on_follow_the_trend(padded, rng):
    values = np.arange(40)[:, None] * rng.normal(-0.6, 0.1, 6) + 0.5 * wandering(rng, 40, 6, 0.6)
    y = xr.DataArray(
        values + rng.normal(0, 3, 6), {"year": np.arange(1985, 2025)}, ("year", "area")
    )
    hidden = y.year.isin(y.year[padded])
    predicted = y.where(~hidden).sfa.predict()
    nearest = y.sel(year=~hidden).reindex(year=y.year, method="nearest")
    assert error(predicted.estimate, y, hidden) < 0.5 * error(nearest, y, hidden)
    assert coverage(predicted, y, hidden) > 0.8


@pytest.mark.parametrize("apart", [0, 100])
def test_a_dead_gauge_gets_wide_intervals_and_spoils_nothing(apart, rng):
    y = gauges(rng, 70, 7) + xr.DataArray(
        apart * np.array([-1.5, 1, 0.2, -0.7, 1.3, 0, 0.6]), dims="gauge"
    )
    is_dead, hidden = y.gauge == "g6", at_random(y, 0.1, rng)
    predicted = y.where(~hidden & ~is_dead).sfa.predict()
    without = y.where(~hidden).drop_sel(gauge="g6").sfa.impute()
    assert error(predicted.estimate, y, hidden & ~is_dead) < 1.1 * error(without, y, hidden)
    assert coverage(predicted, y, is_dead) > 0.9
    assert predicted.sd.where(is_dead).min() > 2 * predicted.sd.where(hidden & ~is_dead).median()
    assert np.corrcoef(predicted.estimate[:, 6], y[:, 6])[0, 1] > 0.8


@pytest.mark.parametrize("transposed", [False, True])
def test_constant_series_are_filled_with_their_constants(transposed, rng):
    y = gauges(rng, 30)
    y[:, 1], y[:, 3] = 7.25, 0.0
    y = y.T if transposed else y
    predicted = y.where(~at_random(y, 0.15, rng)).sfa.predict().sel(gauge=["g1", "g3"])
    for name in "estimate", "lower", "upper":
        xr.testing.assert_equal(predicted[name], y.sel(gauge=["g1", "g3"]))
    assert not predicted.sd.any()


def test_rain_is_never_negative_though_the_temperature_beside_it_is(rng):
    warmth = gauges(rng, 60)
    data = xr.Dataset({"warmth": warmth, "rain": (warmth.mean("time") - warmth).clip(0) ** 2})
    hidden = at_random(warmth, 0.15, rng)
    predicted = data.assign(
        rain=data.rain.where(~hidden), warmth=warmth.where(~hidden.roll(time=1))
    ).sfa.predict()
    assert predicted.rain.min() >= 0 > predicted.warmth.sel(statistic="estimate").min()
    rival = data.rain.where(~hidden).interpolate_na("time").fillna(0)
    estimate = predicted.rain.sel(statistic="estimate")
    assert error(estimate, data.rain, hidden) < 0.7 * error(rival, data.rain, hidden)


def test_percentages_stay_within_their_range(rng):
    y = gauges(rng, 60)
    y = (50 + 35 * (y - y.mean("time")) / y.std("time")).clip(0, 100)
    predicted = y.where(~at_random(y, 0.15, rng)).sfa.predict()
    assert (predicted.lower.min(), predicted.upper.max()) == (0, 100)


@pytest.mark.parametrize("sizes", [[-9999, -9999, 1e6], [30, -25, 40]])
def test_a_few_outliers_spoil_nothing_and_are_kept(sizes, rng):
    y = gauges(rng)
    hidden = at_random(y, 0.15, rng)
    spiked = y.where(~hidden)
    cells = tuple(np.argwhere(~hidden.values)[[40, 170, 290]].T)
    spiked.values[cells] += sizes
    filled = spiked.sfa.impute()
    assert error(filled, y, hidden) < 1.1 * error(y.where(~hidden).sfa.impute(), y, hidden)
    np.testing.assert_array_equal(filled.values[cells], spiked.values[cells])


def test_a_product_of_positive_factors_with_little_noise_is_recovered(rng):
    factors = [rng.gamma(2, 1, (size, 2)) for size in (12, 10, 8)]
    y = xr.DataArray(np.einsum("ik,jk,lk", *factors) + rng.normal(0, 0.01, (12, 10, 8))).clip(0)
    hidden = at_random(y, 0.4, rng)
    assert error(y.where(~hidden).sfa.impute(), y, hidden) < 0.02


def test_a_hole_in_a_map_beats_interpolation_and_land_stays_empty(rng):
    from scipy.ndimage import gaussian_filter

    values = gaussian_filter(rng.standard_normal((4, 24, 28)), (1, 3, 3)) * 20
    y = xr.DataArray(values + rng.normal(0, 0.03, values.shape), dims=("day", "lat", "lon"))
    y = y.assign_coords({dim: np.arange(size) / 2 for dim, size in y.sizes.items()})
    sea = (y.lat + y.lon > 4) & (y.lat > 0)
    hidden = (y.day == 0.5) & (np.hypot(y.lat - 6, y.lon - 7) < 3.5)
    holed = y.where(sea & ~hidden)
    filled = holed.sfa.impute(where=sea)
    assert (filled.notnull() == sea).all()
    rivals = [error(holed.interpolate_na(dim), y, hidden) for dim in y.dims]
    assert error(filled, y, hidden) < 0.6 * min(rivals)


@pytest.mark.parametrize(
    ("walks", "rival"), [(False, "mean"), (True, "interpolation along 'time'")]
)
def test_it_warns_when_the_other_cells_add_nothing(walks, rival, rng):
    y = xr.DataArray(rng.standard_normal((150, 5)), dims=("time", "gauge"))
    y = y.cumsum("time") if walks else y
    with pytest.warns(PoorModelWarning, match=rival):
        y.where(~at_random(y, 0.1, rng)).sfa.impute()


AWKWARD = {
    "a vector": lambda x: x[:, :1, 0, 0],
    "one row": lambda x: x[:1, :, 0, 0],
    "two by two": lambda x: x[:2, :2, 0, 0],
    "short dims": lambda x: x[:3, :2],
    "twins": lambda x: x[:, [0, 0, 1, 2], 0, 0],
    "all equal": lambda x: 0 * x[..., 0, 0] + 3,
    "rank one": lambda x: x[:, 0, 0, 0] * x[0, :, 0, 0],
    "yes or no": lambda x: 1.0 * (x[..., 0, 0] > 0),
    "tiny values": lambda x: 1e-40 * x[..., 0, 0],
    "a large offset": lambda x: 1e12 + x[..., 0, 0],
}


@pytest.mark.filterwarnings("ignore::xsfa.errors.PoorModelWarning")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_arrays_are_filled_within_their_range(name, rng):
    truth = AWKWARD[name](xr.DataArray(rng.standard_normal((16, 5, 2, 3))))
    y = truth.copy()
    y.values.flat[1::7] = np.nan
    predicted = y.sfa.predict()
    xr.testing.assert_equal(predicted.estimate.where(y.notnull()), y)
    assert (abs(predicted.estimate - truth) <= np.ptp(truth.values)).all()
    assert ((predicted.lower <= predicted.estimate) & (predicted.estimate <= predicted.upper)).all()
