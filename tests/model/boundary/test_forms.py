"""Datasets, single precision, pint quantities and attrs."""

import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from xarray.testing import assert_allclose, assert_identical

import xsfa
from tests.model.boundary.fields import ATTRS, MAP, SEA, Y, cell_outputs, field, on_numpy_and_dask
from xsfa.errors import InputError

RANKS = {"variable": "full", "lon": "full"}
FLUX = (Y.fillna(0) + field(seed=1)).assign_attrs(units="W").transpose("lon", "time", "lat")
BOTH = xr.Dataset(
    {"name": ("lat", list("abcd")), "sst": Y, "depth": SEA * 9.0, "flux": FLUX.astype("float32")},
    attrs={"title": "two"},
)


@on_numpy_and_dask
def test_a_dataset_comes_back_whole(held):
    fit = held(BOTH).sfa.fit(RANKS)
    filled, predicted = fit.impute(), fit.predict(level=0.8)
    assert filled.sst.chunks == held(BOTH).sst.chunks
    assert_identical(fit.data, BOTH)
    assert list(filled) == list(predicted) == list(BOTH)
    for name in "sst", "flux":
        assert filled[name].notnull().all()
        assert filled[name].dtype == BOTH[name].dtype
        filled[name] = filled[name].where(BOTH[name].notnull())
    assert_identical(filled, BOTH)
    assert predicted.statistic.values.tolist() == ["estimate", "sd", "lower", "upper"]
    assert_identical(predicted.depth, BOTH.depth)
    assert_allclose(predicted.sel(statistic="estimate", drop=True), fit.impute())
    assert predicted.attrs == {"title": "two", "level": 0.8}


@pytest.mark.parametrize("ranks", [RANKS, {"lon": "full"}, {("variable", "lat"): "full"}])
def test_a_variables_units_change_nothing_else(ranks):
    both = BOTH.assign(flux=FLUX)
    a, b = both.sfa.fit(ranks), both.assign(flux=1e6 * FLUX + 1e7).sfa.fit(ranks)
    assert_allclose(a.predict().sst, b.predict().sst)
    assert_allclose(1e6 * a.impute().flux + 1e7, b.impute().flux)
    assert_allclose(1e6 * a.predict().flux[1], b.predict().flux[1])
    assert_allclose(1e6 * a.residuals().flux, b.residuals().flux, atol=1e-3)
    assert a.loglik - b.loglik == pytest.approx(int(FLUX.count()) * np.log(1e6))


def test_the_covariance_of_the_variables_is_in_their_own_units():
    both = xr.Dataset({"a": field(0), "b": 1e3 * (field(0) + field(0, seed=1))})
    fit = both.sfa.fit({"variable": "full"})
    sample = np.cov(both.to_dataarray().values.reshape(2, -1), ddof=0)
    np.testing.assert_allclose(fit.covariance("variable"), sample, rtol=1e-6)
    loadings = fit.loadings("variable").values
    np.testing.assert_allclose(loadings @ loadings.T, sample, rtol=1e-6)


def test_a_dataset_takes_a_mask_and_a_transform_for_each_variable(tmp_path):
    skewed = BOTH.assign(sst=np.exp(Y))
    arguments = {"where": SEA, "mean": "effects", "method": "ml", "calibrate": False}
    filled = skewed.sfa.impute(RANKS, transform={"sst": "log"}, **arguments)
    plain = BOTH.sfa.predict(RANKS, **arguments).sel(statistic="estimate", drop=True)
    assert_allclose(filled, plain.assign(sst=np.exp(plain.sst)), rtol=1e-4)
    assert (filled.flux.notnull() == SEA).all()
    skewed.sfa.fit(RANKS, where=SEA, transform={"sst": "log"}).save(tmp_path / "fit.nc")
    assert_identical(xsfa.load(tmp_path / "fit.nc").impute(), filled)
    with pytest.raises(InputError, match=r"names 'depth'.*are 'sst', 'flux'"):
        skewed.sfa.fit(RANKS, transform={"depth": "log"})


def test_a_new_dataset_is_put_on_the_fits_scale():
    fit = BOTH.sfa.fit(RANKS)
    assert_allclose(fit.impute(BOTH.isel(time=[7, 2])), fit.impute().isel(time=[7, 2]))
    lone = fit.impute(BOTH[["sst"]])
    assert_allclose(lone.sst, fit.impute(BOTH.assign(flux=FLUX * np.nan)).sst)


def test_whole_numbers_inform_the_others_and_stay_whole():
    both = xr.Dataset({"sst": Y, "count": (50 * field(gaps=0)).astype("int16")})
    filled = both.sfa.fit({"variable": "full"}).impute()
    assert_allclose(filled.sst, field(gaps=0), atol=0.05)
    np.testing.assert_array_equal(filled["count"], both["count"], strict=True)


def test_a_dataset_with_nothing_to_model_is_refused():
    with pytest.raises(InputError, match="no numeric variable"):
        BOTH[["name"]].sfa.impute()
    with pytest.raises(InputError, match="Rename it"):
        BOTH.rename(lat="variable").sfa.impute()


@on_numpy_and_dask
def test_single_precision_comes_back_from_arithmetic_in_double(held):
    y = held((Y + 300).astype("float32"))
    fit, double = y.sfa.fit({"lon": "full"}), y.astype(float).sfa.fit({"lon": "full"})
    assert fit.loglik == double.loglik
    for single, exact in zip(cell_outputs(fit), cell_outputs(double), strict=True):
        assert single.compute().dtype == single.dtype == "float32"
        np.testing.assert_array_equal(single, exact.astype("float32"))
    assert fit.residuals().dtype == fit.scores("lon").dtype == "float32"
    assert fit.impute(Y).dtype == "float64"


def test_each_output_has_the_attrs_that_are_true_of_it():
    fit = Y.assign_attrs(units="m s-1").sfa.fit({"lat": "full", "lon": "full"}, noise=True, tol=1)
    by_units = {
        "m s-1": [fit.residuals(), fit.loadings("lon"), fit.predict().sd],
        "(m s-1)^2": [fit.covariance("lon"), fit.uniquenesses("lon"), fit.noise_variance],
        None: [fit.correlation("lon"), fit.covariance("lon", normalize=True), fit.scores("lon")],
    }
    by_units[None] += [fit.residuals(whiten=True), Y.sfa.correlation("lon")]
    for units, outputs in by_units.items():
        expected = {"source": "made up"} | ({"units": units} if units else {})
        assert [output.attrs for output in outputs] == [expected] * len(outputs)
    for output in fit.impute(), fit.mean, fit.predict().upper, fit.simulate(1):
        assert output.attrs == ATTRS | {"units": "m s-1"}


@on_numpy_and_dask
def test_quantities_keep_their_units(held, tmp_path):
    plain = held(Y.assign_attrs(units="degC"))
    y = plain.pint.quantify(lat="km")
    fit = y.sfa.fit({MAP: 1}, where=y.lat > y.lat[0].data, restarts=0)
    filled = fit.impute()
    assert filled.chunks == y.chunks
    assert float(abs(filled - y).max().compute().data.magnitude) == 0
    assert str(filled.lat.pint.units) == "kilometer"
    assert str(fit.predict().sd.pint.units) == "delta_degree_Celsius"
    assert str(fit.covariance(MAP).pint.units) == "delta_degree_Celsius ** 2"
    assert fit.correlation(MAP).pint.units is y.sfa.correlation("lon").pint.units is None
    in_kelvin = fit.impute(y.pint.to("K"))
    assert_allclose(in_kelvin.pint.dequantify(), filled.pint.dequantify())
    fit.save(tmp_path / "fit.nc")
    loaded = xsfa.load(tmp_path / "fit.nc").impute()
    assert_identical(loaded.pint.dequantify(), filled.pint.dequantify())


def test_a_dataset_of_quantities_keeps_each_ones_units():
    both = BOTH.pint.quantify(lat="km", depth="m")
    filled = both.sfa.fit(RANKS).impute()
    units = [str(filled[name].pint.units) for name in ("sst", "flux", "depth", "lat")]
    assert units == ["kelvin", "watt", "meter", "kilometer"]
    assert_allclose(filled.pint.dequantify(), BOTH.sfa.fit(RANKS).impute())
