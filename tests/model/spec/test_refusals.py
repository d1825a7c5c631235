"""Bad input gets an error that names the dim or label, and the remedy."""

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.arrays import RANKS, normal, survey
from xsfa.errors import InputError, NoMaximumError, TooLargeError
from xsfa.terms import constant, effect, polynomial

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

Y = survey()


def with_site(label, values):
    return Y.where(Y.site != label, values)


def follow(error, da):
    """Run the line of code that ends a message."""
    return eval(str(error.value).rpartition(" with ")[2].removesuffix("."), {"da": da})


@pytest.mark.parametrize(
    ("ranks", "error", "message"),
    [
        ({"county": 1}, InputError, "no dim 'county'.*'site', 'year', 'sex', 'plot'"),
        ({("site", "county"): 1}, InputError, "no dim 'county'"),
        ({(): 1}, InputError, "no dim"),
        ({"site": 6}, InputError, "6 is not a possible rank for 'site'.*0 .diagonal. to 5"),
        ({"site": -1}, InputError, "rank for 'site'"),
        ({"site": 1.5}, InputError, "rank for 'site'"),
        ({"site": True}, InputError, "rank for 'site'"),
        ({"site": None}, InputError, "rank for 'site'"),
        ({"site": "Full"}, InputError, "rank for 'site'.*'full'"),
        ({"site": 1, ("site", "sex"): 1}, InputError, "'site' appears twice.*one key"),
        ({("site", "site"): 1}, InputError, "'site' appears twice"),
        ({"site": "ar1"}, InputError, "'site'.*no order.*numeric labels"),
        ({("year", "plot"): "ar1"}, InputError, "one ordered dim"),
        ((1, 1, 2, 0), TypeError, "mapping"),
        ("full", TypeError, "mapping"),
    ],
)
def test_bad_ranks(ranks, error, message):
    with pytest.raises(error, match=message):
        Y.sfa.fit(ranks)


@pytest.mark.parametrize(
    "years", [[0, 1, 2, 3, 4, np.nan], [0, 1, 2, 3, 4, np.inf], 2**60 + np.arange(6)]
)
def test_autoregression_needs_distinct_finite_positions(years):
    with pytest.raises(InputError, match=r"'ar1' needs.*'year'"):
        Y.assign_coords(year=years).sfa.fit({"year": "ar1"})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "em"}, InputError, "'ml' or 'bayes'"),
        ({"draws": 10}, InputError, "'draws' is an option of method='bayes'"),
        ({"method": "bayes", "restarts": 0}, InputError, "'restarts' is an option of method='ml'"),
        ({"restarts": -1}, InputError, "restarts must"),
        ({"max_sweeps": 0}, InputError, "max_sweeps must"),
        ({"tol": np.nan}, InputError, "tol must"),
        ({"seed": 1.5}, InputError, "seed must"),
        ({"noise": "yes"}, TypeError, "noise must"),
        ({"ranks": {"site": 0}, "noise": True}, InputError, "correlated"),
    ],
)
def test_bad_options_are_refused_before_the_values_are_read(options, error, message):
    with pytest.raises(error, match=message):
        (Y * np.nan).sfa.fit(**options)


@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        (Y.values, TypeError, "DataArray"),
        (Y.astype(complex), TypeError, "complex"),
        (Y.astype(str), TypeError, "astype"),
        (Y[:, 0, 0, 0], InputError, "2 or more dims"),
        (Y.isel(year=[]), InputError, "'year'.*no labels"),
        (Y.assign_coords(site=list("abcab")), InputError, "'site'.*'a', 'b'.*drop_duplicates"),
        (with_site("b", -np.inf), InputError, "48 of its cells.*site=b, year=1990.*log of zero"),
        (with_site("b", np.inf), InputError, "isfinite"),
        (Y * np.nan, InputError, "Every cell"),
        (Y * 1e200, InputError, "units"),
        (Y * 1e-200, InputError, "units"),
        (Y * 0, NoMaximumError, "no variance"),
    ],
)
def test_bad_arrays(y, error, message):
    with pytest.raises(error, match=message):
        xsfa.fit(y, RANKS)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (np.nan, InputError, "'site' has no observed cell at 'e'"),
        (7.0, NoMaximumError, "'site' has no variance at 'e'"),
        (Y.sel(site="a", drop=True), NoMaximumError, "identical in every cell .'a' = 'e'"),
    ],
)
@pytest.mark.parametrize("rank", [1, "full", "auto"])
def test_a_bad_label_is_named_with_the_line_that_drops_it(values, error, message, rank):
    y = with_site("e", values)
    with pytest.raises(error, match=message) as caught:
        y.sfa.fit({"site": rank})
    xr.testing.assert_identical(follow(caught, y), Y.drop_sel(site="e"))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda y: y.drop_vars("site"),
        lambda y: y.rename(site="the site"),
        lambda y: y.rename(site="class"),
        lambda y: y.rename(site="errors"),
        lambda y: y.assign_coords(site=np.arange(5).astype("datetime64[D]")),
    ],
)
def test_the_line_works_for_any_labels(relabel):
    y = relabel(with_site("e", np.nan))
    with pytest.raises(InputError) as caught:
        y.sfa.fit({y.dims[0]: 0})
    xr.testing.assert_identical(follow(caught, y), y[[0, 1, 2, 4]])


def test_identical_labels_are_harmless_in_a_diagonal_mode():
    variances = with_site("e", Y.sel(site="a", drop=True)).sfa.fit({"site": 0}).uniquenesses("site")
    assert variances.sel(site="e") == pytest.approx(variances.sel(site="a").item())


@pytest.mark.parametrize(
    ("values", "rank"),
    [
        (2 * Y.sel(site="a", drop=True) + 1, 1),
        (2 * Y.sel(site="a", drop=True) + 1, "full"),
        (Y.sel(site=["a", "b"]).sum("site"), "full"),
        (Y.sel(site=["a", "b"]).sum("site"), 2),
    ],
)
def test_dependent_labels(values, rank):
    with pytest.raises(NoMaximumError, match=r"'a',.* 'e' in dim 'site'.*dependent.*Drop"):
        with_site("e", values).sfa.fit({"site": rank})


@pytest.mark.parametrize("rank", ["full", 4])
def test_too_few_cells(rank):
    with pytest.raises(NoMaximumError, match=r"too few cells.*'gene'.*fewer factors.*bayes"):
        normal(sample=4, gene=10).sfa.fit({"gene": rank})


def test_row_effects_fit_a_column_of_a_matrix_exactly():
    with pytest.raises(NoMaximumError, match=r"mean can fit.*'(row|column)' exactly.*fewer terms"):
        normal(row=12, column=5).sfa.fit({"row": 0, "column": 0})


def test_a_mean_that_happens_to_fit_a_label_exactly():
    mean = effect("site") * polynomial("year", 1)
    with pytest.raises(NoMaximumError, match="mean can fit 'e' in dim 'site' exactly"):
        with_site("e", 0.3 * Y.year).sfa.fit({"site": 0}, mean=mean)


def test_a_saturated_mean():
    with pytest.raises(NoMaximumError, match=r"every observed cell exactly.*fewer terms"):
        normal(a=3, b=4).sfa.fit({}, mean=effect("a") * effect("b"))


@pytest.mark.parametrize(
    ("hidden", "mean", "cell"),
    [
        ((Y.site == "b") & (Y.sex == "m"), effect("site") * effect("sex"), "site=b.*sex=m"),
        ((Y.site == "b") & (Y.year > 1990), effect("site") * polynomial("year", 1), "site=b"),
        (Y.year == 1993, effect("site") + effect("year"), "year=1993"),
        ((Y.site == "b") != (Y.sex == "m"), effect("site") + effect("sex"), "site="),
    ],
)
def test_a_mean_that_cannot_be_estimated_for_a_gap(hidden, mean, cell):
    with pytest.raises(InputError, match=f"cannot be estimated.*{cell}.*fewer terms"):
        Y.where(~hidden).sfa.fit({"site": 0}, mean=mean)


@pytest.mark.parametrize(("dim", "ranks"), [("plot", RANKS), ("year", {"year": "ar1"})])
def test_an_empty_label_with_no_parameter_of_its_own_is_filled(dim, ranks):
    y = Y.where(Y[dim] != Y[dim][2])
    assert y.sfa.fit(ranks, mean=constant()).impute().notnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: y.sfa.fit({"pixel": "full"}), "'pixel'.*320 GB a copy.*few factors"),
        (lambda y: y.sfa.fit({"pixel": 150_000}), "150,000 factors for 'pixel'.*fewer"),
        (lambda y: y.sfa.fit({"pixel": 2}, noise=True), "'pixel'.*noise=False"),
        (lambda y: y.sfa.fit({("pixel", "day"): "full"}), "few factors"),
        (lambda y: y.sfa.fit({}, mean=effect("pixel") * effect("pixel")), "columns.*spline"),
        (lambda y: y.sfa.fit({}, mean=effect("code")), "columns"),
        (lambda y: y.sfa.correlation("pixel"), "'pixel'.*fewer labels"),
        (lambda y: xsfa.simulate({"a": 10**7, "b": 10**7}), "in parts"),
        (lambda y: Y.sfa.fit({}).simulate(10**12), "fewer at a time"),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(call, message):
    y = xr.DataArray(np.broadcast_to(np.nan, (200_000, 3)), dims=["pixel", "day"])
    with pytest.raises(TooLargeError, match=r"would need about .*B of memory") as caught:
        call(y.assign_coords(code=("pixel", np.arange(200_000))))
    caught.match(message)


def test_a_long_mode_fits_but_gives_no_square_matrix(monkeypatch):
    monkeypatch.setattr("xsfa.model.spec.memory._memory", lambda: 10**7)
    y = xr.DataArray(np.random.default_rng(0).standard_normal((3000, 12)), dims=["pixel", "day"])
    fit = y.sfa.fit({"pixel": 1}, tol=1e-3)
    assert fit.loadings("pixel").shape == (3000, 1)
    with pytest.raises(TooLargeError, match=r"'pixel'.*loadings"):
        fit.covariance("pixel")


def test_a_call_that_needs_one_array_refuses_a_dataset():
    with pytest.raises(TypeError, match="Pick one variable"):
        xsfa.cross_validate(Y.to_dataset(), {"plain": {"ranks": {}}})
