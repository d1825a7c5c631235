"""Labels, dtypes and units go in, and come out as they were."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from xarray.testing import assert_equal, assert_identical

from tests.arrays import RANKS, RELABELLED, normal, one_factor, survey, with_gaps
from xsfa.errors import InputError
from xsfa.terms import constant, effect, polynomial

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

Y = with_gaps(survey(), 0.1)


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit(RANKS, restarts=0)


def assert_labelled_like(output, y):
    assert_identical(output.copy(data=np.zeros(output.shape)), y.copy(data=np.zeros(y.shape)))


@pytest.mark.parametrize("name", RELABELLED)
def test_labels_survive_and_change_nothing(name, fit):
    y = RELABELLED[name]
    before = y.copy(deep=True)
    other = y.sfa.fit(RANKS, restarts=0)
    assert_identical(y, before)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    assert float(other.impute().sum()) == pytest.approx(float(fit.impute().sum()), abs=1e-2)
    assert_identical(other.impute(y.T).T, other.impute())
    for output in [
        other.mean,
        other.residuals(),
        other.residuals(whiten=True).assign_attrs(units="cm"),
        other.impute(),
        other.predict().sd.rename(y.name),
        other.imputations(2).isel(draw=1, drop=True),
        other.simulate(2).isel(draw=1, drop=True),
    ]:
        assert_labelled_like(output, y)
    for output in other.covariance("site"), other.loadings("site"), other.uniquenesses("site"):
        assert_identical(output.site, y.site)
        assert output.name == y.name
    assert other.correlation("site").get_index("site2").tolist() == y.get_index("site").tolist()
    assert other.scores("site").dims == ("factor", *(dim for dim in y.dims if dim != "site"))
    assert other.coefficients.sizes["term"] == 11
    assert "site" in repr(other)


@pytest.mark.parametrize("name", RELABELLED)
@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # from xarray's own stacking
def test_labels_survive_a_merged_mode(name):
    y = RELABELLED[name]
    fit = y.sfa.fit({("sex", "site"): 1}, tol=1e-3, restarts=0)
    assert_labelled_like(fit.impute(), y)
    assert fit.correlation(("sex", "site")).shape == (10, 10)
    assert_identical(fit.loadings("sex_site"), fit.loadings(("sex", "site")))


@pytest.mark.parametrize("rank", [0, 1, "full", "ar1", "auto"])
def test_a_modelled_dim_of_one_changes_nothing(rank, fit):
    other = RELABELLED["a dim of one"].sfa.fit(RANKS | {"level": rank}, restarts=0)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    assert other.n_parameters == fit.n_parameters
    assert other.correlation("level").values.tolist() == [[1]]


def test_dims_named_like_the_outputs_clash_with_nothing(fit):
    names = {"site": "age", "year": "age2", "sex": "factor", "plot": "draw"}
    y = Y.rename(names).expand_dims(["mode", "cell", "term"])
    other = y.sfa.fit({names[dim]: rank for dim, rank in RANKS.items()}, restarts=0)
    assert other.covariance("age").dims == ("age", "age2_")
    assert other.covariance("age2").dims == ("age2", "age22")
    assert other.loadings("factor").dims == ("factor", "factor_")
    assert other.scores("age").dims == ("factor_", "mode", "cell", "term", "age2", "factor", "draw")
    assert other.imputations(4).dims == other.simulate(4).dims == ("draw_", *y.dims)
    assert other.mode_tests().mode.values.tolist() == ["age", "age2", "factor"]
    assert_allclose(other.covariance("age"), fit.covariance("site"), rtol=1e-6)


def test_dims_need_not_be_strings(fit):
    y = xr.DataArray(Y.values, {"year": Y.year}, [7, "year", ("a", "b"), "plot"])
    other = y.sfa.fit({7: 1, "year": "ar1", ("a", "b"): "full"}, restarts=0)
    assert_allclose(other.covariance(7), fit.covariance("site"))
    assert_labelled_like(other.impute(), y)


@pytest.mark.parametrize("name", ["estimate", "sd"])
def test_a_coordinate_named_like_a_prediction_is_refused(name):
    with pytest.raises(InputError, match=f"named '{name}'. Rename"):
        Y.rename(plot=name).sfa.fit({}).predict()


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32", "float16", ">f8"])
def test_other_dtypes_fit_as_their_values_do(dtype):
    y = (8 * survey() + 80).astype(dtype)
    fit = y.sfa.fit(RANKS, restarts=0)
    assert fit.loglik == pytest.approx(y.astype(float).sfa.fit(RANKS, restarts=0).loglik, rel=1e-12)
    assert_equal(fit.impute(), y)


@pytest.mark.parametrize(("a", "b"), [(1, 1e6), (1e-30, 0), (-1e30, 1e31)])
@pytest.mark.parametrize("noise", [False, True])
def test_new_units_give_the_same_fit(a, b, noise):
    arguments = {
        "mean": effect("site") * polynomial("year", 1),
        "noise": noise,
        "tol": 1e-4,
        "restarts": 0,
    }
    fit, other = Y.sfa.fit(RANKS, **arguments), (a * Y + b).sfa.fit(RANKS, **arguments)
    assert other.loglik + int(Y.count()) * np.log(abs(a)) == pytest.approx(fit.loglik, abs=1e-3)
    assert_allclose((other.impute() - b) / a, fit.impute(), atol=2e-3)
    assert_allclose(other.predict().sd / abs(a), fit.predict().sd, atol=2e-3)
    assert_allclose(other.loadings("site") / abs(a), fit.loadings("site"), atol=2e-3)
    assert_allclose(other.coefficients.se / abs(a), fit.coefficients.se, rtol=2e-3)


@pytest.mark.parametrize("rank", [0, 1, "full"])
def test_labels_may_have_units_of_their_own(rank):
    y = with_gaps(normal(day=60, gauge=one_factor(5)), 0.1)
    units = xr.DataArray([1e-6, 1, 1e3, 1e6, 1e-3], dims="gauge")
    fit, other = y.sfa.fit({"gauge": rank}), (y * units).sfa.fit({"gauge": rank})
    assert_allclose(other.correlation("gauge"), fit.correlation("gauge"), atol=1e-3)
    assert_allclose(other.impute() / units, fit.impute(), atol=2e-3)


def test_a_new_array_is_aligned_by_label(fit):
    new = with_gaps(survey(seed=3), 0.3, seed=4).rename("new")
    shuffled = new.isel(site=[3, 1, 4, 0, 2], year=slice(None, None, -1)).T
    filled = fit.impute(shuffled)
    assert_labelled_like(filled, shuffled)
    assert_equal(filled.where(shuffled.notnull()), shuffled)
    assert_allclose(filled.T.sel(site=new.site, year=new.year), fit.impute(new))


def test_labels_that_a_new_array_lacks_count_as_missing(fit):
    part = Y.sel(site=["c", "a"])
    expected = fit.predict(Y.where(Y.site.isin(part.site))).sel(site=part.site)
    xr.testing.assert_allclose(fit.predict(part), expected)


def test_a_new_array_may_have_other_replicates(fit):
    new = with_gaps(survey(seed=3, plots=9), 0.3).assign_coords(plot=list("abcdefghi"))
    assert_allclose(fit.impute(new)[..., 2:6], fit.impute(new[..., 2:6]), atol=1e-8)
    assert_allclose(fit.impute(new * np.nan)[..., 0], fit.mean[..., 0])


def test_a_new_array_may_have_other_labels_under_independent_cells():
    fit = Y.sfa.fit({}, mean=constant())
    predicted = fit.predict(xr.full_like(survey(plots=1), np.nan).assign_coords(sex=["x", "y"]))
    assert_allclose(predicted.estimate, Y.mean())
    assert_allclose(predicted.sd, Y.std())


@pytest.mark.parametrize(
    ("new", "error", "message"),
    [
        (Y.assign_coords(site=list("dabez")), InputError, "'z' in dim 'site'. Drop"),
        (Y.assign_coords(site=list("dabee")), InputError, "'site'.*duplicate labels: 'e'"),
        (Y.drop_vars("site")[:4], InputError, "'site' has size 4"),
        (Y.isel(plot=0), InputError, "expand_dims"),
        (Y.T.fillna(np.inf), InputError, "inf.*site="),
        (Y.values, TypeError, "DataArray"),
    ],
)
def test_a_bad_new_array_is_refused(fit, new, error, message):
    with pytest.raises(error, match=message):
        fit.impute(new)


def test_a_fit_shares_nothing_with_its_input_or_outputs():
    y = survey().assign_attrs(history=["made"])
    fit = y.sfa.fit(RANKS, restarts=0)
    before = fit.predict().copy(deep=True), fit.covariance("sex").copy(deep=True)
    for array in y, fit.data, fit.impute(), fit.predict().lower, fit.covariance("sex"):
        array.values[...] = 0
        array.attrs["history"].append("changed")
    assert_identical(fit.predict(), before[0])
    assert_identical(fit.covariance("sex"), before[1])
