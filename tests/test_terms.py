"""Each mean against a dense design matrix, fitted as R's `lm` would."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline

from tests import dense
from tests.arrays import RANKS, normal, survey, with_gaps
from xsfa.errors import InputError
from xsfa.terms import constant, covariate, effect, piecewise, polynomial, spline

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

Y = survey().assign_coords(
    year=[0, 1, 3, 4, 8, 10], region=("site", list("nnsns")), depth=("site", [2.0, 5, 1, 5, 3])
)
Y = Y.assign_coords(era=Y.year + 2 * Y.depth, wet=Y.year > 2 * Y.depth - 2)
_rng = np.random.default_rng(7)
RAIN = Y.isel(sex=0, plot=0, drop=True).copy(data=_rng.normal(50, 9, (5, 6))).rename("rain")
LIGHT = Y.copy(data=_rng.standard_normal(Y.shape)).rename("light")
ONE = [("", 1)]


def levels(name):
    return [(f"{name}[{x}]", Y[name] == x) for x in pd.unique(Y[name].values.ravel())]


def powers(name, degree, inside=True, suffix=""):
    names = ["", name, f"{name}^2", f"{name}^3"]
    return [(names[p] + suffix, Y[name] ** p * inside) for p in range(degree + 1)]


def times(left, right):
    return [(":".join(filter(None, [a, b])), x * z) for a, x in left for b, z in right]


PIECES = powers("year", 0, Y.year < 1, "[year<1]") + powers("year", 2, Y.year >= 1, "[1<=year]")
MEANS = {
    "effects": ("effects", ONE + levels("site") + levels("year") + levels("sex")),
    "constant": (constant(), ONE),
    "no constant": (effect("sex") + effect("site"), levels("sex") + levels("site")),
    "repeated": (
        effect("site") + constant() + effect("site") * effect("site"),
        levels("site") + ONE + times(levels("site"), levels("site")),
    ),
    "interaction": (
        effect("sex") + effect("site") * effect("sex"),
        levels("sex") + times(levels("site"), levels("sex")),
    ),
    "slopes": (
        polynomial("year", 2) + effect("site") * polynomial("year", 1),
        powers("year", 2) + times(levels("site"), powers("year", 1)),
    ),
    "pieces": (
        (effect("site") + effect("sex")) * piecewise("year", [1], [0, 2]),
        times(levels("site") + levels("sex"), PIECES),
    ),
    "one dim twice": (
        polynomial("year", 1) * polynomial("year", 2) + effect("year"),
        times(powers("year", 1), powers("year", 2)) + levels("year"),
    ),
    "auxiliary": (
        effect("region") * polynomial("depth", 1) + effect("site"),
        times(levels("region"), powers("depth", 1)) + levels("site"),
    ),
    "2-D coordinates": (
        polynomial("era", 2) + effect("wet") * effect("sex"),
        powers("era", 2) + times(levels("wet"), levels("sex")),
    ),
    "2-D covariate": (
        effect("sex") * covariate(RAIN.T.sortby("site")) + effect("year"),
        times(levels("sex"), [("rain", RAIN)]) + levels("year"),
    ),
    "full covariate": (
        effect("site") * (constant() + covariate(LIGHT.T)) + covariate(RAIN) * covariate(LIGHT),
        [
            *levels("site"),
            *times(levels("site"), [("light", LIGHT)]),
            ("rain:light", RAIN * LIGHT),
        ],
    ),
    "redundant covariates": (
        covariate(Y.depth) + effect("site") + covariate(0 * RAIN) + covariate(xr.DataArray(2.0)),
        [("depth", Y.depth), *levels("site"), ("rain", 0), ("covariate", 2)],
    ),
}


def design_of(columns):
    arrays = [xr.DataArray(values).variable.set_dims(dict(Y.sizes)) for _, values in columns]
    matrix = np.column_stack([array.values.ravel() for array in arrays]).astype(float)
    kept = dense.independent_columns(matrix)
    return [columns[i][0] or "constant" for i in kept], matrix[:, kept]


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("share", [0, 0.15], ids=["complete", "gaps"])
@pytest.mark.parametrize("noise", [False, True], ids=["plain", "noise"])
def test_coefficients_are_those_of_dense_least_squares(name, share, noise):
    mean, columns = MEANS[name]
    y = with_gaps(Y, share)
    # Least squares holds under whatever covariance a few sweeps reach.
    fit = y.sfa.fit(RANKS, mean=mean, noise=noise, tol=0.05, restarts=0)
    names, design = design_of(columns)
    estimates, covariance = dense.least_squares(y, design, dense.covariance(fit))
    assert fit.coefficients.term.values.tolist() == names
    assert_allclose(fit.coefficients.estimate, estimates, atol=1e-6)
    assert_allclose(fit.coefficients.se, np.sqrt(covariance.diagonal()), rtol=1e-6)
    assert_allclose(fit.mean.values.ravel(), design @ estimates, atol=1e-6)
    assert fit.n_parameters == len(names) + 13 + 11 * noise


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize("key", [("sex", "site"), ("site", "year")])
def test_coefficients_under_a_merged_mode(name, key):
    mean, columns = MEANS[name]
    ranks = {key: 1} | {dim: 0 for dim in RANKS if dim not in key}
    fit = Y.sfa.fit(
        ranks, mean=MEANS["effects"][0] if name == "effects" else mean, tol=1e-3, restarts=0
    )
    if name == "effects":
        columns = ONE + times(*map(levels, key)) + levels(list(ranks)[1])
    others = [dim for dim in Y.dims if dim not in key]
    covariance = dense.kron(fit.covariance(k, normalize=True) for k in [key, *others])
    cells = Y.copy(data=np.arange(Y.size).reshape(Y.shape)).transpose(*key, *others)
    order = np.argsort(cells.values.ravel())
    names, design = design_of(columns)
    estimates, spread = dense.least_squares(
        Y, design, fit.total_variance * covariance[np.ix_(order, order)]
    )
    assert fit.coefficients.term.values.tolist() == names
    assert_allclose(fit.coefficients.estimate, estimates, atol=1e-6)
    assert_allclose(fit.coefficients.se, np.sqrt(spread.diagonal()), rtol=1e-6)


def test_simulated_standard_errors_are_near_the_exact_ones(monkeypatch):
    y = with_gaps(Y, 0.3)
    exact = y.sfa.fit(RANKS).coefficients
    monkeypatch.setattr("xsfa.core.limits.EXACT_RESPONSE_WORK", 0)
    simulated = y.sfa.fit(RANKS).coefficients
    assert_allclose(simulated.se, exact.se, rtol=0.06)


def test_a_cubic_in_calendar_years_is_accurate():
    years = np.arange(1990, 2021)
    y = normal(year=31, r=3).assign_coords(year=years)
    expected = np.polynomial.Polynomial.fit(years, y.mean("r").values, 3)
    fit = y.sfa.fit({}, mean=polynomial("year", 3))
    assert_allclose(fit.mean[:, 0], expected(years), atol=1e-10)
    assert_allclose(fit.coefficients.estimate, expected.convert().coef, rtol=1e-6)


def test_powers_beyond_the_points_and_empty_pieces_are_left_out():
    fit = Y.sfa.fit({}, mean=piecewise("year", [-5, 2, 99], [1, 4, 0, 1]))
    names = ["[-5<=year<2]", "year[-5<=year<2]", "[2<=year<99]"]
    assert fit.coefficients.term.values.tolist() == names


def test_spline_is_scipys_least_squares_spline():
    x = np.random.default_rng(0).uniform(0, 9, 25)
    y = normal(x=25, r=3).assign_coords(x=x)
    ordered = y.sortby("x").mean("r")
    knots = [*[x.min()] * 4, *np.quantile(x, [1 / 3, 2 / 3]), *[x.max()] * 4]
    expected = make_lsq_spline(ordered.x.values, ordered.values, knots)
    assert_allclose(y.sfa.fit({}, mean=spline("x", 6)).mean[:, 0], expected(x), atol=1e-10)


@pytest.mark.parametrize("df", [1, 2, 3, 4])
def test_a_short_spline_is_a_polynomial(df):
    means = (
        Y.sfa.fit({}, mean=term).mean for term in (spline("year", df), polynomial("year", df - 1))
    )
    xr.testing.assert_allclose(*means)


DAYS = np.array([0, 1, 3, 4, 8, 10])
DATES = pd.Timestamp("2001-03-01") + pd.to_timedelta(DAYS, "D")
CFTIMES = xr.date_range("2001-03-01", periods=11, calendar="360_day", use_cftime=True)[DAYS]


@pytest.mark.parametrize(
    ("labels", "break_"),
    [
        (DATES, "2001-03-05"),
        (DATES, DATES[3]),
        (DATES, DATES[3].date()),
        (DATES.as_unit("s"), np.datetime64("2001-03-05")),
        (DATES.tz_localize("Asia/Tokyo"), "2001-03-05"),
        (DATES.tz_localize("Asia/Tokyo"), DATES.tz_localize("Asia/Tokyo")[3]),
        (DATES.date, "2001-03-05"),
        (DATES.to_period("D"), "2001-03-05"),
        (DATES.to_period("D"), pd.Period("2001-03-05")),
        (CFTIMES, CFTIMES[3]),
        (CFTIMES, "2001-03-05"),
        (pd.to_timedelta(DAYS, "D"), np.timedelta64(4, "D")),
        (pd.to_timedelta(DAYS, "D"), pd.Timedelta(days=4)),
        (pd.IntervalIndex.from_arrays(DAYS - 0.5, DAYS + 0.5), 4),
    ],
)
def test_times_count_in_days(labels, break_):
    ranks = {"year": "ar1"}
    expected = Y.sfa.fit(ranks, mean=piecewise("year", [4], [1, 1]))
    fit = Y.assign_coords(year=labels).sfa.fit(ranks, mean=piecewise("year", [break_], [1, 1]))
    assert_allclose(fit.coefficients.estimate, expected.coefficients.estimate, atol=1e-6)
    assert fit.loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize(
    ("labels", "break_"),
    [
        (DATES, 4),
        (DATES, "spring"),
        (DATES, np.timedelta64(4, "D")),
        (DATES, CFTIMES[3]),
        (CFTIMES, 4),
        (DAYS, "2001-03-05"),
        (DAYS, DATES[3]),
        (DAYS, np.nan),
        (pd.to_timedelta(DAYS, "D"), 4),
    ],
)
def test_breaks_of_another_kind_are_refused(labels, break_):
    with pytest.raises(InputError, match=r"breaks of piecewise.'year'"):
        Y.assign_coords(year=labels).sfa.fit({}, mean=piecewise("year", [break_], [1, 1]))


@pytest.mark.parametrize("known", [0, 2.5, RAIN.T.sortby("site"), LIGHT])
def test_a_known_mean_is_subtracted(known):
    y = with_gaps(Y)
    shifted = (y + known).reindex_like(y)
    fit, centred = shifted.sfa.fit(RANKS, mean=known), y.sfa.fit(RANKS, mean=0)
    assert fit.loglik == pytest.approx(centred.loglik)
    assert_allclose(fit.mean, shifted.copy(data=np.zeros(y.shape)) + (shifted - y).fillna(known))
    assert_allclose(fit.impute(), centred.impute() + fit.mean, atol=1e-4)
    assert fit.coefficients.sizes == {"term": 0}
    xr.testing.assert_equal(fit.impute().where(y.notnull()), shifted)


def test_terms_sum_and_distribute():
    total = sum(effect(dim) for dim in "ab") * (constant() + spline("c", 4))
    assert repr(total) == (
        "effect('a') + effect('a') * spline('c', 4) + effect('b') + effect('b') * spline('c', 4)"
    )


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: effect("county"), InputError, "'county'.*not a dim.*'site', 'year'"),
        (lambda: effect(["site", "sex"]), TypeError, "one dim"),
        (lambda: polynomial("site", 1), InputError, "numbers or times along 'site'.*effect"),
        (lambda: polynomial("year", -1), InputError, "whole number"),
        (lambda: polynomial("year", 1.5), InputError, "whole number"),
        (lambda: spline("year", 7), InputError, "distinct values .6.*Lower df"),
        (lambda: piecewise("year", [1, 4], [0, 1]), InputError, "needs 3 degrees"),
        (lambda: piecewise("year", [4, 1], [0, 1, 1]), InputError, "must increase"),
        (lambda: piecewise("year", 4, 1), TypeError, "lists"),
        (lambda: effect("site") + 1, TypeError, "constant"),
        (lambda: 2 * effect("site"), TypeError, "constant"),
        (lambda: effect("site") * RAIN, TypeError, "covariate"),
        (lambda: covariate(RAIN.values), TypeError, "DataArray"),
        (lambda: covariate(Y.region), TypeError, "'region'.*effect"),
        (lambda: covariate(RAIN.drop_sel(site="b")), InputError, "'b' of dim 'site'.*'rain'"),
        (lambda: covariate(RAIN.rename(year="t")), InputError, "'t' of covariate 'rain'"),
        (lambda: covariate(RAIN.where(RAIN.year != 3)), InputError, "NaN.*site=d, year=3"),
        (lambda: RAIN.drop_vars("year")[:, :4], InputError, "'year' has size 4"),
        (lambda: RAIN.where(RAIN.year != 3), InputError, "known mean.*NaN"),
        (lambda: "site", InputError, "mean must be"),
        (lambda: None, TypeError, "mean must be"),
    ],
)
def test_a_bad_mean_is_refused(build, error, message):
    with pytest.raises(error, match=message):
        Y.sfa.fit({}, mean=build())
