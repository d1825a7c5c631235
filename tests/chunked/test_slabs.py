"""The quick conditional distribution of a slab's gaps, against the exact one."""

import numpy as np
import pytest
from scipy import stats
from xarray.testing import assert_allclose

from tests.chunked.cases import RANKS, correlated, treat_as_large, with_gaps
from xsfa.core.conditioning.gaps import conditional
from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.gaps.precision import SlabPrecision, SlabProducts
from xsfa.core.covariance import Separable
from xsfa.core.covariance.structures import Autoregressive, Diagonal, Full, Identity


def equicorrelated(size, rho):
    return Full(rho + (1 - rho) * np.eye(size))


COVARIANCES = {
    "mild": (Diagonal(np.arange(1.0, 9)), equicorrelated(7, 0.6), equicorrelated(5, 0.3)),
    "tiny": (Identity(8), equicorrelated(7, 0.6).scaled(1e-90), equicorrelated(5, 0.3)),
    "nearly singular": (Identity(8), equicorrelated(7, 1 - 1e-8), equicorrelated(5, 0.9)),
    "long chain": (Identity(2), Autoregressive(np.arange(70.0), 1.0, 0.8), equicorrelated(3, 0.3)),
}


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("name", COVARIANCES)
def test_mean_variances_and_density(name, clustered):
    covariance, rng = Separable(COVARIANCES[name]), np.random.default_rng(0)
    residuals, mask = covariance.draw(1, rng)[0], rng.random(covariance.shape) < 0.15
    mask[0, :, 1] |= clustered
    exact = Conditional.of(covariance, mask)
    region = tuple(slice(0, n) for n in covariance.shape)
    quick = Conditional(SlabPrecision(SlabProducts(covariance), exact.gaps, region), effort=0)
    assert exact.is_exact
    assert not quick.is_exact

    sd = np.sqrt(exact.variances(rng))
    errors = (quick.completed(residuals) - exact.completed(residuals))[mask] / sd
    assert np.abs(errors).max() < 1e-6
    assert np.sqrt(np.mean((np.sqrt(quick.variances(rng)) / sd - 1) ** 2)) < 0.04
    loglik, variance = quick.loglik(residuals, rng)
    assert loglik == pytest.approx(exact.loglik(residuals, rng)[0], abs=0.01 + 4 * variance**0.5)


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_units_beyond_single_precision_change_nothing(large, unit):
    y = with_gaps(correlated({"day": 12, "site": 6, "gas": 3})).chunk(day=6)
    ranks = {"site": 1, "gas": 0}
    assert_allclose((y * unit).sfa.fit(ranks).impute() / unit, y.sfa.fit(ranks).impute(), atol=1e-2)


def test_slabs_with_no_gaps_and_with_nothing_else(monkeypatch):
    y = correlated()
    y[3], y[5, 2:4, 1] = np.nan, np.nan
    expected = y.sfa.fit(RANKS)
    treat_as_large(monkeypatch, 20_000)
    fit = y.chunk(day=(3, 1, 6, 14)).sfa.fit(RANKS)
    assert fit.total_variance == pytest.approx(expected.total_variance, rel=0.02)
    assert_allclose(fit.impute()[3], fit.mean[3])
    errors = abs(fit.predict().sd / expected.predict().sd.where(y.isnull()) - 1).compute()
    assert errors[5].max() < 0.03
    # In an empty slab nearly all of a variance is left to the draws. An sd from n normal draws has
    # a relative error of 1 / sqrt(2 n), here 3.5%, so 3% cannot hold for each of its 90 cells.
    chance = (2 * conditional._MOST_DRAWS) ** -0.5
    assert (errors[3] ** 2).mean() ** 0.5 < 1.2 * chance
    assert errors[3].max() < stats.norm.isf(0.005 / errors[3].size) * chance


def test_imputations_spread_as_predicted(monkeypatch):
    y = with_gaps(correlated())
    fit = y.chunk(day=12).sfa.fit(RANKS)
    treat_as_large(monkeypatch, 2**20)
    draws, predicted = fit.imputations(40).compute(), fit.predict().compute()
    scores = ((draws - predicted.estimate) / predicted.sd.where(y.isnull())) ** 2
    assert scores.mean().item() == pytest.approx(1, abs=0.08)
    assert (draws == y).where(y.notnull(), True).all()
