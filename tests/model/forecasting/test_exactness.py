"""Forecasts against dense matrices."""

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.dense import kron
from tests.model.forecasting.made import rough_fit, walks
from xsfa.core import limits
from xsfa.structures import Seasonal, Smooth, Trend
from xsfa.terms import covariate, effect, polynomial

NEW = [2013, 2012, 1998, 2004.5]  # after, before and between, in no order
SUM = [{"unit": "common", "t": ("trend", 0)}, {"unit": 0, "t": "ar1"}]


def iterate(monkeypatch):
    for limit in "EXACT_WORK", "EXACT_WORK_OF_A_PAIR":
        monkeypatch.setattr(limits, limit, (0, 0))


def gappy():
    y = walks()
    y[0, :3] = y[2, -1] = y[1, 5] = np.nan
    return y


def dense(fit, labels, known=0.0, values=None, design=None):
    """Return the new cells' mean and covariance. A `design` has a flat prior on its columns."""
    y = fit.data
    positions = np.append(y.t, labels).astype(float)
    wider = fit._record.model.covariance.extended(1, positions)
    matrix = sum(kron([mode.matrix() for mode in part.modes]) for part in wider.components)
    pad = [(0, 0), (0, len(labels))]
    values = np.pad(y.values if values is None else values, pad, constant_values=np.nan).ravel()
    seen, new = ~np.isnan(values), np.pad(np.zeros(y.shape), pad, constant_values=1).ravel() > 0
    old = matrix[np.ix_(seen, seen)] + np.diag(np.pad(known + np.zeros(y.shape), pad).ravel()[seen])
    gain = np.linalg.solve(old, matrix[np.ix_(seen, new)]).T
    covariance = matrix[np.ix_(new, new)] - gain @ matrix[np.ix_(seen, new)]
    if design is None:
        mean = np.repeat(fit.mean.values[:, 0], len(positions))
    else:
        information = design[seen].T @ np.linalg.solve(old, design[seen])
        mean = design @ np.linalg.solve(
            information, design[seen].T @ np.linalg.solve(old, values[seen])
        )
        left = design[new] - gain @ design[seen]
        covariance += left @ np.linalg.solve(information, left.T)
    return mean[new] + gain @ (values - mean)[seen], covariance


def assert_equal(ahead, mean, covariance, rtol=1e-6):
    np.testing.assert_allclose(ahead.estimate.values.ravel(), mean, rtol=rtol, atol=rtol)
    np.testing.assert_allclose(ahead.sd.values.ravel() ** 2, covariance.diagonal(), rtol=rtol)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    "ranks",
    [
        *({"unit": 1, "t": name} for name in ("ar1", "walk", "trend", "smooth")),
        {"t": Seasonal(4)},
        {"unit": "full", "t": (Smooth(uneven=True), Trend(3, drift=False), 1)},
        SUM,
    ],
    ids=str,
)
def test_every_structure_equals_dense_matrices(ranks, noise):
    fit = rough_fit(gappy(), ranks, mean=effect("unit"), noise=noise)
    ahead = fit.forecast({"t": NEW}, level=0.9)
    assert_equal(ahead, *dense(fit, NEW))
    assert ahead.t.values.tolist() == NEW
    np.testing.assert_allclose(ahead.upper - ahead.estimate, 1.6448536 * ahead.sd, rtol=1e-6)


def test_an_autoregression_has_its_textbook_forecast():
    y = walks(drift=0)
    fit = y.sfa.fit({"t": "ar1"}, mean=0)
    rho, variance = fit.correlation("t").values[0, 1], fit.covariance("t").values[0, 0]
    ahead, powers = fit.forecast({"t": 3}), rho ** np.arange(1, 4)
    np.testing.assert_allclose(ahead.estimate, np.outer(y[:, -1], powers))
    np.testing.assert_allclose(ahead.sd[0] ** 2, variance * (1 - powers**2))


def test_a_known_variance_counts_in_the_past_and_goes_on_as_it_lately_was():
    variance = xr.DataArray(np.linspace(0.1, 1, 13), {"t": 2000 + np.arange(13)})
    fit = rough_fit(gappy(), SUM, variance=variance)
    mean, covariance = dense(fit, [2012, 2013], variance.values[:12])
    assert_equal(
        fit.forecast({"t": 2}), mean, covariance + np.diag([1.0, variance[2:12].mean()] * 4)
    )


def test_counts_equal_laplaces_approximation():
    counts = gappy().copy(data=np.random.default_rng(0).poisson(np.exp(walks() - 1)))
    fit = rough_fit(counts, SUM, exposure=2.0)
    expected = 2 * fit.predict().estimate.values
    targets = np.log(expected / 2) + counts.values / expected - 1
    mean, covariance = dense(fit, NEW, 1 / expected, targets)
    ahead = fit.forecast({"t": NEW})
    assert (counts == 0).any()
    np.testing.assert_allclose(np.log(ahead.estimate).values.ravel(), mean, atol=1e-5)
    reach = np.log(ahead.upper / ahead.estimate).values.ravel()
    np.testing.assert_allclose(reach, 1.959964 * np.sqrt(covariance.diagonal()), rtol=1e-4)


def test_a_drift_in_the_mean_brings_its_uncertainty():
    price = xr.DataArray(np.cos(np.arange(14.0)), {"t": 2000 + np.arange(14)}, name="price")
    terms = effect("unit") + polynomial("t", 1) + covariate(price)
    fit = gappy().sfa.fit({"unit": 0, "t": "ar1"}, mean=terms)
    columns = np.repeat(np.eye(4), 14, 0), np.tile(np.arange(14), 4), np.tile(price, 4)
    mean, covariance = dense(fit, [2012, 2013], design=np.column_stack(columns))
    assert_equal(fit.forecast({"t": 2}), mean, covariance, 1e-4)
    with pytest.raises(xsfa.errors.InputError, match=r"2014.*covariate 'price'"):
        fit.forecast({"t": 3})


@pytest.mark.parametrize("way", ["dense", "iterative", "mixed draws"])
def test_paths_have_the_joint_covariance(way, monkeypatch):
    fit = rough_fit(gappy(), SUM, noise=True)
    mean, covariance = dense(fit, NEW)
    if way != "dense":
        iterate(monkeypatch)
    if way == "mixed draws":
        monkeypatch.setattr("xsfa.core.prediction.forecaster._SOLVED_CELLS", 0)
    ahead, sd = fit.forecast({"t": NEW}, draws=4000), np.sqrt(covariance.diagonal())
    paths = ahead.paths.values.reshape(4000, -1)
    assert abs((ahead.estimate.values.ravel() - mean) / sd).max() < 0.01
    assert abs(ahead.sd.values.ravel() / sd - 1).max() < 0.12
    assert abs((paths.mean(0) - mean) / sd).max() < 0.07
    assert abs((np.cov(paths.T) - covariance) / np.outer(sd, sd)).max() < 0.2
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(covariance[0, 1] / sd[0] / sd[1], abs=0.06)
    assert covariance[0, 1] / sd[0] / sd[1] > 0.3


def test_labels_with_a_common_part_and_their_own_are_solved_apart(monkeypatch):
    fit = rough_fit(gappy(), [*SUM, {"unit": ("common", 0), "t": 0}], variance=0.1)
    mean, _ = dense(fit, NEW, 0.1)
    iterate(monkeypatch)
    np.testing.assert_allclose(fit.forecast({"t": NEW}).estimate.values.ravel(), mean, atol=5e-3)


def test_a_drift_that_is_given_a_size_is_not_shrunk():
    y = walks(drift=0.1, length=20)
    slopes = [
        rough_fit(y, {"t": Trend(1, drift)}, noise=True).forecast({"t": [2100, 2101]})
        for drift in (False, 0.3, 30)
    ]
    none, shrunk, free = (abs(x.estimate.diff("t")).mean() for x in slopes)
    assert none < 1e-6 < shrunk < 0.3 * free
    with pytest.raises(xsfa.errors.InputError, match="drift must be"):
        Trend(drift=-1)


@pytest.mark.parametrize(
    "small", [{"WHOLE_CELLS": 1000, "TILE_CELLS": 1500}, {"WHOLE_LENGTH": 24}], ids=str
)
def test_tiles_and_the_nearest_labels_lose_a_little(small, monkeypatch):
    """The units share a walk and have noise, so every other unit and every step says something."""
    ranks = [{"unit": "common", "t": "walk"}, {"t": "ar1"}]
    fit = rough_fit(walks(units=60, length=60), ranks, noise=True, calibrate=False)
    whole = fit.forecast({"t": 3})
    for name, size in small.items():
        monkeypatch.setattr(limits, name, size)
    cut = fit.forecast({"t": 3})
    assert 1e-6 < (abs(cut.estimate - whole.estimate) / whole.sd).max() < 0.3
    assert 1 < (cut.sd / whole.sd).min() <= (cut.sd / whole.sd).max() < 1.03


def test_fitted_labels_get_what_predict_gives():
    fit = rough_fit(gappy(), SUM, noise=True)
    ahead = fit.forecast({"t": [2011, 2001, 2012]}).isel(t=[0, 1])
    xr.testing.assert_allclose(ahead, fit.predict().sel(t=[2011, 2001]), atol=1e-7)
