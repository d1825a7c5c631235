"""Cells that do not exist, and labels that have no data."""

import dask
import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_allclose, assert_identical

import xsfa
from tests.model.boundary.fields import MAP, SEA, Y, cell_outputs, field, on_numpy_and_dask
from xsfa.errors import InputError
from xsfa.terms import covariate, effect, polynomial

APART = {"lat": "full", "lon": 1}
pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")


@pytest.fixture(scope="module")
def merged():
    return Y.where(SEA).sfa.fit({MAP: 2}, restarts=0)


@on_numpy_and_dask
def test_cells_outside_are_ignored_and_stay_missing(held):
    junk = held(Y.where(SEA, np.inf))
    fit = junk.sfa.fit(APART, where=SEA[::-1].T, restarts=0)
    plain = Y.where(SEA).drop_sel(lat=0).sfa.fit(APART, restarts=0)
    assert fit.loglik == pytest.approx(plain.loglik)
    assert fit.n_parameters == plain.n_parameters
    assert_allclose(fit.impute().drop_sel(lat=0), plain.impute().where(SEA), atol=1e-4)
    assert_allclose(fit.covariance("lat")[1:, 1:], plain.covariance("lat"), atol=1e-4)
    assert fit.covariance("lat")[0].isnull().all()
    for output in cell_outputs(fit):
        assert (output.chunks is None) == (junk.chunks is None)
        assert (output.notnull() == SEA).all()
    assert f"{50 * int(SEA.sum())}, of which {int((Y.isnull() & SEA).sum())} missing" in repr(fit)


def test_a_lazy_mask_is_not_read_for_a_result():
    y = field(gaps=0).chunk(time=25)
    fit = y.sfa.fit({MAP: 0}, where=SEA.broadcast_like(y).chunk(time=10))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        filled = fit.impute()
    assert filled.chunks == y.chunks
    assert (filled.notnull() == SEA).all()


@on_numpy_and_dask
def test_a_merged_mode_is_fitted_as_its_labels_with_data_would_be(held):
    fit = held(Y.where(SEA)).sfa.fit({MAP: 2}, restarts=0)
    plain = Y.where(SEA).stack(x=MAP).dropna("x", how="all").sfa.fit({"x": 2}, restarts=0)
    assert (fit.loglik, fit.bic) == pytest.approx((plain.loglik, plain.bic))
    maps = fit.loadings(MAP, unstack=True)
    assert maps.dims == (*MAP, "factor")
    assert (maps.notnull() == SEA).all()
    assert (fit.uniquenesses(MAP, unstack=True).notnull() == SEA).all()
    np.testing.assert_allclose(maps.values[SEA], plain.loadings("x"), atol=1e-3)
    np.testing.assert_array_equal(fit.loadings(MAP), maps.values.reshape(-1, 2))
    np.testing.assert_allclose(fit.scores(MAP), plain.scores("x"), atol=1e-3)
    np.testing.assert_allclose(fit.coefficients.se, plain.coefficients.se, atol=1e-3)
    assert all((output.notnull() == SEA).all() for output in cell_outputs(fit))


def test_the_maps_of_loadings_are_blank_on_land(merged):
    import matplotlib.pyplot as plt

    first = merged.plot.loadings(MAP).flat[0]
    drawn = np.ma.filled((first.images or first.collections)[0].get_array(), np.nan)
    plt.close("all")
    np.testing.assert_array_equal(drawn, merged.loadings(MAP, unstack=True)[..., 0])


def test_new_data_meet_the_same_mask():
    where = SEA & (Y.time != Y.time[3])
    fit = Y.sfa.fit({MAP: 1}, where=where, restarts=0)
    later = field(seed=1, steps=60).isel(time=[55, 3, 4], lon=[4, 0, 1])
    exists = SEA.sel(lon=later.lon) & (later.time != Y.time[3])
    filled = fit.impute(later)
    assert (filled.notnull() == exists).all()
    assert_identical(filled, fit.impute(later.where(exists, 1e6).transpose(*later.dims)))
    assert fit.scores(MAP, data=later).notnull().all("factor").values.tolist() == [1, 0, 1]


def test_known_values_may_be_missing_outside():
    usual = Y.where(SEA).mean("time").rename("usual")
    for mean in usual, covariate(usual):
        fit = Y.sfa.fit({MAP: 0}, mean=mean, where=SEA)
        assert_allclose(fit.mean.isel(time=0, drop=True), usual, atol=1e-6)
    with pytest.raises(InputError, match="NaN"):
        Y.sfa.fit({MAP: 0}, mean=usual)


@pytest.mark.parametrize("mean", ["effects", effect("lat") + polynomial("time", 1)])
def test_the_mean_at_any_labels_is_missing_on_land(mean):
    fit = Y.sfa.fit({MAP: 0}, mean=mean, where=SEA)
    assert_allclose(fit._record.mean_at(Y[:3]), fit.mean[:3])


def test_the_posterior_holds_only_gaps_that_exist():
    with pytest.warns(xsfa.errors.ConvergenceWarning):
        fit = Y.sfa.fit(APART, where=SEA, method="bayes", chains=1, draws=20, warmup=5)
    cells = fit.posterior["posterior"].missing.mean(("chain", "draw"))
    assert cells.size == (Y.isnull() & SEA).sum()
    at = {dim: cells[f"cell_{dim}"] for dim in Y.dims}
    assert Y.sel(at).isnull().all()
    np.testing.assert_allclose(cells, fit.impute().sel(at), atol=0.7)


def test_the_other_calls_take_it():
    model = {"ranks": {MAP: 0}, "where": SEA}
    junk, holdout = Y.where(SEA, 1e6), Y.copy(data=np.arange(Y.size).reshape(Y.shape) % 7 == 0)
    scores = junk.sfa.cross_validate({"sea": model}, holdout=holdout)
    assert scores.mse.item() < 10
    assert scores.coverage.item() > 0.85
    assert junk.sfa.select_ranks({MAP: "auto"}, where=SEA, restarts=0).ranks == {MAP: 2}
    predicted = junk.sfa.predict(**model, method="ml", calibrate=False)
    assert (predicted.sd.notnull() == SEA).all()


@pytest.mark.parametrize(
    ("where", "error", "text"),
    [
        (SEA.values, TypeError, "DataArray for the mask"),
        (SEA * 1.0, TypeError, "must be boolean"),
        (SEA[1:], InputError, "labels 0.0 of dim 'lat'"),
        (SEA.rename(lat="y"), InputError, "dims 'y'"),
        (SEA & False, InputError, "False in every cell"),
    ],
)
def test_a_wrong_mask_is_refused(where, error, text):
    with pytest.raises(error, match=text):
        Y.sfa.fit(APART, where=where)


def test_errors_name_the_right_labels_when_some_are_left_out():
    with pytest.raises(InputError, match=r"no observed cell at 2.0.*drop_isel.lat=.2"):
        Y.where(Y.lat != 2).sfa.fit(APART, where=SEA)
    with pytest.raises(InputError, match="12 labels with data"):
        Y.where(SEA).sfa.fit({MAP: 13})


def test_a_saved_fit_keeps_its_mask_and_transform(tmp_path):
    fit = np.exp(Y).sfa.fit({MAP: 1}, where=SEA, transform="log", restarts=0)
    fit.save(tmp_path / "fit.nc")
    loaded, new = xsfa.load(tmp_path / "fit.nc"), xr.ones_like(Y).where(Y > 0)
    assert_identical(loaded.predict(new), fit.predict(new))
    assert repr(loaded) == repr(fit)
