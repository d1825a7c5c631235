"""The paper's analysis on the Human Mortality Database's files."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsfa
from xsfa.errors import HeywoodWarning, NoMaximumError, XsfaWarning

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")

DIMS = ("country", "period", "sex", "age")
MEAN = xsfa.hmd.mortality_mean()
PAPER = {"country": 9, "period": 4, "sex": "full", "age": 10}

# By ranks, the best known log-likelihood and the mode tests there.
FIGURES = {
    (0, 0, 0, 0): (9737.874, [22255, 14699, 721, 28058]),
    (1, 1, 2, 1): (20821.34, [8993, 4500, 0, 14733]),
    (2, 2, 2, 2): (28063.16, [4463, 1757, 0, 6209]),
    (3, 3, 2, 3): (30700.05, [2784, 682, 0, 3737]),
    (4, 4, 2, 4): (31902.85, [2105, 14, 0, 2986]),
    (6, 4, 2, 6): (33259.00, [1302, 12, 0, 1369]),
    (8, 4, 2, 8): (33909.99, [930, 7, 0, 539]),
    (9, 4, 2, 9): (34071.50, [819, 9, 0, 364]),
    (9, 4, 2, 10): (34132.32, [794, 9, 0, 255]),
    (10, 4, 2, 10): (34178.73, [705, 9, 0, 249]),
}


def scattered(y, seed):
    mask = np.zeros(y.shape, bool)
    mask.flat[np.random.default_rng(seed).permutation(y.size)[: y.size // 4]] = True
    return y.copy(data=mask)


def test_the_arrays(mortality, mortality_with_gaps):
    assert mortality.sizes == dict(zip(DIMS, (38, 9, 2, 23), strict=True))
    assert float(mortality.sum(skipna=False)) == pytest.approx(-71860.6347, abs=1e-4)
    assert mortality_with_gaps.shape == (40, 9, 2, 23)
    assert mortality_with_gaps.isnull().sum() == 414


def test_least_squares(mortality):
    fit = mortality.sfa.fit({}, mean=MEAN)
    mse = float((fit.residuals() ** 2).mean())
    assert fit.coefficients.sizes["term"] == fit.n_parameters - 1 == 376
    assert fit.loglik == pytest.approx(5678.914, abs=1e-3)
    assert mse == pytest.approx(0.0284435, abs=1e-7)
    assert 1 - mse / float(mortality.var()) == pytest.approx(0.99548, abs=1e-5)
    correlation = fit.residuals().sfa.correlation("period").values
    lagged = [correlation.diagonal(lag).mean() for lag in (1, 2, 3)]
    assert_allclose(lagged, [0.792, 0.544, 0.259], atol=1e-3)


@pytest.mark.parametrize(("dims", "loglik"), [(["period"], 14784.121), (DIMS, 34682.815)])
def test_unstructured_modes(mortality, dims, loglik):
    fit = mortality.sfa.fit(dict.fromkeys(dims, "full"), mean=MEAN)
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)


@pytest.mark.parametrize("ranks", FIGURES, ids=str)
def test_factor_models_reach_the_best_known_likelihood(mortality, ranks):
    loglik, statistics = FIGURES[ranks]
    fit = mortality.sfa.fit(dict(zip(DIMS, ranks, strict=True)), mean=MEAN)
    assert fit.loglik > loglik - 0.02
    assert (np.diff(fit.history) > -1e-6).all()
    tests = fit.mode_tests()
    assert tests.critical.round().values.tolist() == [805, 62, 8, 316]
    if fit.loglik < loglik + 0.1:  # a better optimum has statistics of its own
        assert_allclose(tests.statistic, statistics, rtol=0.002, atol=1)


@pytest.mark.parametrize(("seed", "order"), [(1, (3, 2, 1, 0)), (2, (1, 3, 0, 2))])
def test_the_main_fit_depends_on_neither_seed_nor_order(mortality, seed, order):
    y = mortality.transpose(*(DIMS[axis] for axis in order))
    with pytest.warns(HeywoodWarning):
        assert y.sfa.fit(PAPER, mean=MEAN, seed=seed).loglik >= 34132


def test_other_periods_reach_one_optimum_from_any_start(mortality):
    y = mortality.sel(period=slice(1970, 1995))
    ranks = {"country": 6, "period": 2, "sex": "full", "age": 7}
    best = y.sfa.fit(ranks, mean=MEAN).loglik
    assert y.T.sfa.fit(ranks, mean=MEAN, seed=1).loglik == pytest.approx(best, abs=0.05)
    assert y.sfa.fit(ranks, mean=MEAN, restarts=0).loglik < best + 0.05


def test_rank_selection_follows_table_1(mortality):
    selection = mortality.sfa.select_ranks(mean=MEAN)
    assert selection.ranks in (PAPER, PAPER | {"country": 10})
    path = [tuple(ranks) for ranks in selection.table["rank"].values.tolist()]
    assert path[:10] == [(0, 0, 0, 0), *((k, min(k, 4), 2, k) for k in range(1, 10))]
    assert selection.table.critical[0].round().values.tolist() == [805, 62, 8, 316]
    assert_allclose(selection.table.statistic[0], FIGURES[0, 0, 0, 0][1], atol=1)
    assert selection.fit.loglik >= FIGURES[path[-1]][0] - 0.02


def test_chile_and_taiwan_are_filled(mortality_with_gaps):
    y = mortality_with_gaps
    fit = y.sfa.fit(PAPER, mean=MEAN)
    predicted = fit.predict()
    assert fit.converged
    assert (predicted.sd > 0).sum() == 414
    xr.testing.assert_equal(predicted.estimate.where(y.notnull()), y)
    infants = predicted.estimate.sel(country="CHL", age=0)
    assert (infants.sel(period=1960) > infants.sel(period=1995)).all()
    assert fit.correlation("country").sel(country="UKR", country2="RUS") > 0.7


@pytest.mark.parametrize(("ranks", "mse"), [({}, 0.0303), ({"period": "full"}, 0.0075)])
def test_table_2_for_the_simple_models(mortality, ranks, mse):
    models = {"simple": {"ranks": ranks, "mean": MEAN, "tol": 1e-5}}
    masks = [scattered(mortality, seed) for seed in range(5)]
    scores = xr.concat([mortality.sfa.cross_validate(models, holdout=m) for m in masks], "repeat")
    assert scores.mse.mean() == pytest.approx(mse, abs=2e-4)
    assert scores.coverage.mean() == pytest.approx(0.939, abs=0.01)


def test_a_hidden_quarter_is_recovered(mortality):
    hidden = scattered(mortality, 1)
    filled = mortality.where(~hidden).sfa.fit(PAPER, mean=MEAN).impute()
    assert ((filled - mortality) ** 2).where(hidden).mean() <= 0.0044


def test_one_message_names_every_unusable_population(all_populations):
    assert all_populations.sizes["country"] == 50
    with pytest.raises(NoMaximumError) as caught:
        all_populations.sfa.fit(PAPER, mean=MEAN)
    caught.match("no observed cell at 'HRV', 'KOR'")
    caught.match("'FRACNP' = 'FRATNP'; 'GBRCENW' = 'GBRTENW'")
    caught.match(r"da.drop_sel\(country=\['FRA.NP', 'GBR.ENW', 'HRV', 'KOR'\]\)")


def test_single_years_fit_and_impute(hmd_folder, mortality):
    countries = mortality.country.values.tolist()
    tables = xsfa.hmd.read(hmd_folder / "1x1" / "death_rates.zip", countries=countries)
    with pytest.warns(XsfaWarning, match="zero"):
        y = xsfa.hmd.log_rates(tables.sel(period=slice(1960, 2004), age=slice(0, 100)))
    assert y.shape == (38, 45, 2, 101)
    fit = y.sfa.fit({"country": 9, "period": 6, "sex": 2, "age": 12}, mean=MEAN)
    filled = fit.impute()
    assert fit.converged
    assert np.isfinite(filled).all()
    xr.testing.assert_equal(filled.where(y.notnull()), y)
    assert abs(filled - fit.mean).where(y.isnull()).mean() < 1
