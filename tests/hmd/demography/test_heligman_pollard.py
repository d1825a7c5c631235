import dask
import numpy as np
import pytest
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd import heligman_pollard, life_table
from xsfa.hmd.demography.law import log_group_rates, to_working_scale

NAMES = list("ABCDEFGH")
LAWS = {
    "recent": (5e-4, 0.02, 0.10, 8e-4, 12, 21, 4e-5, 1.10),
    "historic": (0.03, 0.3, 0.25, 4e-3, 3, 27, 3e-4, 1.08),
    "late hump": (1e-3, 0.01, 0.12, 3e-3, 5, 45, 2e-5, 1.11),
}
ABRIDGED = np.array([0, 1, *range(5, 101, 5)])


def single_year_rates(a, b, c, d, e, f, g, h):
    age = np.arange(105)
    odds = a ** ((age + b) ** c) + g * h**age
    odds[1:] += d * np.exp(-e * np.log(age[1:] / f) ** 2)
    q = odds / (1 + odds)
    rates = xr.DataArray(q / (1 - q / 2), {"age": age})
    for _ in range(10):
        rates[0] = q[0] / (1 - (1 - life_table(rates[:2]).ax[0]) * q[0])
    return rates


def abridge(rates):
    # One more age, so that none of these is taken as open.
    table = life_table(rates.reindex(age=np.arange(106), method="ffill")).isel(age=slice(-1))
    deaths, exposure = (np.add.reduceat(table[name].values, ABRIDGED) for name in ("dx", "Lx"))
    return xr.DataArray(deaths / exposure, {"age": ABRIDGED})


@pytest.fixture(scope="module")
def curves():
    each = [abridge(single_year_rates(*law)) for law in LAWS.values()]
    return xr.concat(each, "law").assign_coords(law=list(LAWS)).T


@pytest.mark.parametrize("group", [lambda rates: rates, abridge], ids=["single", "five-year"])
@pytest.mark.parametrize("name", LAWS)
def test_the_laws_own_rates_give_back_its_parameters(name, group):
    rates = group(single_year_rates(*LAWS[name]))
    law = heligman_pollard(rates)
    np.testing.assert_allclose(law[NAMES].to_array(), LAWS[name], rtol=1e-3)
    np.testing.assert_allclose(law.fitted, rates, rtol=1e-5)


def test_zero_and_missing_rates_are_left_out_and_filled(curves):
    law = heligman_pollard(curves.where(curves.age != 10, 0).where(curves.age != 80))
    assert (law.fitted.dims, law.A.dims) == (("age", "law"), ("law",))
    np.testing.assert_allclose(law.fitted, curves, rtol=1e-4)


def test_a_curve_with_too_few_rates_leaves_the_others_alone(curves):
    law = heligman_pollard(curves.where((curves.law != "historic") | (curves.age < 30)))
    assert law.fitted.isnull().all("age").values.tolist() == [False, True, False]
    assert law.H.isnull().values.tolist() == [False, True, False]


def test_noisy_curves_fit_no_worse_than_the_truth(curves):
    noise = np.random.default_rng(0).normal(0, 0.2, (10, *curves.shape))
    noise = xr.DataArray(noise, dims=("draw", *curves.dims))
    noisy = curves * np.exp(noise)
    squares = (np.log(heligman_pollard(noisy).fitted / noisy) ** 2).sum("age", skipna=False)
    assert (squares < (noise**2).sum("age")).all()


def test_dask_input_stays_lazy(curves):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        law = heligman_pollard(curves.chunk(law=2, age=7))
    assert law.A.chunks is not None
    xr.testing.assert_allclose(law.compute(), heligman_pollard(curves))


def test_the_derivatives_are_those_of_the_rates():
    point = to_working_scale(np.array([LAWS["historic"]]))
    grid = (np.array([0.2]), ABRIDGED, np.diff(ABRIDGED, append=105))
    above, below = (log_group_rates(point + step * np.eye(8), *grid)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        log_group_rates(point, *grid)[1][0], (above - below) / 2e-6, atol=1e-7
    )


def test_too_few_ages(curves):
    with pytest.raises(InputError, match="eight parameters, but 'age' has 5"):
        heligman_pollard(curves[:5])
