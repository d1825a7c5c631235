"""Each plot draws the numbers that it says it does."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsfa
from xsfa.core.learning.sampler.mixing import mixing
from xsfa.plot import _diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.HeywoodWarning")


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band(ax, x):
    corners = ax.collections[0].get_paths()[0].vertices
    return np.transpose([np.percentile(corners[corners[:, 0] == at, 1], [0, 100]) for at in x])


def medians(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_zorder() > 2]


def mesh(ax):
    return ax.collections[0].get_array().filled(np.nan)


def overlapping(texts):
    boxes = [text.get_window_extent() for text in texts]
    return sum(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_curves_by_group_with_the_average_of_all_labels(fit, y):
    axes = fit.plot.curves(hue="side", col="site", average="site", site=["b", "c"])
    assert [ax.get_title() for ax in axes] == ["site = b", "site = c"]
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("harvest [AD]", "yield [t/ha]")
    assert legend(axes[1]) == ["left", "middle", "right", "average"]
    *lines, average = axes[1].lines
    assert_array_equal([line.get_ydata() for line in lines], y.sel(site="c").T)
    assert_array_equal(lines[0].get_xdata(), y.year)
    assert len({line.get_color() for line in lines}) == 3
    assert_allclose(average.get_ydata(), y.mean(["site", "side"]))


@pytest.mark.parametrize("of", ["imputed", "mean", "residuals"])
def test_curves_of_other_quantities(fit, of):
    expected = {"imputed": fit.impute(), "mean": fit.mean, "residuals": fit.residuals()}[of]
    (line,) = fit.plot.curves("year", of=of, site="a", side="left").lines
    assert_allclose(line.get_ydata(), expected.sel(site="a", side="left"))


def test_curves_sort_their_x_and_show_a_value_between_gaps(fit, y):
    (line,) = fit.plot.curves("year", site="a", side="left", year=[2005, 2001]).lines
    assert_array_equal(line.get_xydata(), [[2001, np.nan], [2005, y[0, 5, 0]]])
    assert line.get_markevery() == [False, True]


def test_a_grid_of_panels(fit):
    axes = fit.plot.curves(row="site", col="side", site=["e", "b"])
    assert axes.shape == (2, 3)
    assert axes[1, 2].get_title() == "site = b, side = right"


@pytest.mark.parametrize(("name", "signal"), [("fit", False), ("bayes", True)])
def test_a_prediction_has_its_band_and_the_observed_cells(request, y, name, signal):
    fit, at = request.getfixturevalue(name), {"site": "a", "side": "right"}
    ax = fit.plot.prediction(level=0.8, signal=signal, **at)
    expected = fit.predict(level=0.8, signal=signal).sel(at)
    assert_allclose([line.get_ydata() for line in ax.lines], [expected.estimate, y.sel(at)])
    assert_allclose(band(ax, y.year.values), [expected.lower, expected.upper])
    assert legend(ax) == ["estimate", "80% interval", "observed"]


def test_a_prediction_along_unordered_labels_has_bars(fit):
    ax = fit.plot.prediction("site", year=2001, side="left")
    cell = fit.predict().sel(site="a", year=2001, side="left")
    assert_allclose(ax.collections[0].get_segments(), [[[0, cell.lower], [0, cell.upper]]])
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    assert ticks(ax.xaxis) == list("abcdef")


def test_departures_stand_beside_the_most_correlated_labels(fit, y):
    ax = fit.plot.departures("site", n=2, site="a", side="left")
    closest = fit.correlation("site").sel(site="a").to_series().nlargest(3)[1:]
    assert set(closest.index) == {"c", "e"}
    assert legend(ax)[-2:] == [f"{site} (r = {r:.2f})" for site, r in closest.items()]
    residuals = fit.residuals().sel(site=closest.index.tolist(), side="left")
    assert_allclose([line.get_ydata() for line in ax.lines[-2:]], residuals)
    expected = (fit.predict() - fit.mean).sel(site="a", side="left")
    assert_allclose(ax.lines[1].get_ydata(), expected.estimate)
    assert_allclose(band(ax, y.year.values), [expected.lower, expected.upper])


def test_components_give_the_best_approximation_of_rank_two(fit):
    ax = fit.plot.components("site", of="model", hue="region")
    points = np.array([text.xy for text in sorted(ax.texts, key=Text.get_text) if text.get_text()])
    u, s, vt = np.linalg.svd(fit.correlation("site").values)
    assert_allclose(points @ points.T, u[:, :2] * s[:2] @ vt[:2], atol=1e-10)
    assert ax.get_xlabel() == f"principal component 0 ({s[0] / 6:.0%})"
    assert legend(ax) == ["odd", "even"]
    assert_allclose(ax.collections[1].get_offsets(), points[1::2])
    assert legend(fit.plot.components("site", hue={"b": "mine"})) == ["other", "mine"]


def test_forty_labels_are_all_legible():
    clusters = np.eye(3)[np.arange(40) % 3]
    y = xsfa.simulate({"day": np.eye(60), "place": clusters @ clusters.T + np.eye(40)})
    names = [f"PL{number}" for number in range(40)]
    plot = y.assign_coords(place=names).sfa.fit({"place": 3}, restarts=0).plot
    for ax, texts in [
        (plot.components("place"), lambda ax: [t for t in ax.texts if t.get_text()]),
        (square := plot.correlation("place"), plt.Axes.get_xticklabels),
        (square, plt.Axes.get_yticklabels),
        (plot.loadings("place"), plt.Axes.get_yticklabels),
        (plot.residuals("place"), plt.Axes.get_xticklabels),
    ]:
        ax.figure.draw_without_rendering()
        assert sorted(map(Text.get_text, texts(ax))) == sorted(names)
        assert min(text.get_fontsize() for text in texts(ax)) >= 7
        for text in texts(ax):
            assert ax.figure.bbox.contains(*text.get_window_extent().min)
        assert not overlapping(texts(ax))


def test_lags(fit):
    ax = fit.plot.lags("year")
    sample = fit.residuals().sfa.correlation("year").values
    assert_allclose(medians(ax), [np.median(sample.diagonal(lag)) for lag in range(1, 12)])
    assert_allclose(ax.lines[-1].get_ydata(), fit.correlation("year")[0, 1:])
    assert ax.get_xlabel() == "lag: steps between two labels of harvest"
    assert ax.get_ylabel() == "correlation between the two labels"
    assert_array_equal(
        fit.plot.lags("year", year=[2009, 2000, 2002]).lines[-1].get_xdata(), [2, 7, 9]
    )


def test_heat_maps_of_correlations(fit):
    ax = fit.plot.correlation("site", site=["f", "b", "c"])
    assert ticks(ax.xaxis) == ticks(ax.yaxis) == ["f", "b", "c"]
    assert_allclose(ax.images[0].get_array(), fit.correlation("site")[[5, 1, 2], [5, 1, 2]])
    assert ax.images[0].get_clim() == (-1, 1)

    ax = fit.plot.correlation("site", of="residuals", cluster=True, side="left")
    order = ticks(ax.xaxis)
    assert set(order[:3]) in ({"a", "c", "e"}, {"b", "d", "f"})
    sample = fit.residuals().sel(side="left", site=order).sfa.correlation("site")
    assert_allclose(ax.images[0].get_array(), sample)
    assert ax.get_title() == "residual correlation (side = left)"


def test_loadings(fit):
    ax = fit.plot.loadings("site", "varimax", factor=1, site=slice("b", "d"))
    assert_allclose(ax.images[0].get_array(), fit.loadings("site", "varimax")[1:4, 1:])
    assert (ticks(ax.xaxis), ticks(ax.yaxis)) == (["1"], ["b", "c", "d"])


def test_loadings_along_an_ordered_dim_are_lines(y):
    fit = y.isel(year=slice(None, None, -1)).sfa.fit({"year": 2}, restarts=0, tol=1e-3)
    ax, expected = fit.plot.loadings("year", "varimax"), fit.loadings("year", "varimax")
    assert_array_equal([line.get_ydata() for line in ax.lines[:2]], expected.sortby("year").T)
    assert_array_equal(ax.lines[0].get_xdata(), y.year)
    assert legend(ax) == [str(number) for number in expected.factor.values]
    assert (ax.get_title(), ax.get_xlabel()) == ("varimax loadings", "harvest [AD]")
    assert legend(fit.plot.loadings("year", factor=1)) == ["1"]


@pytest.mark.parametrize("key", [("lat", "lon"), ("lon", "lat")])
def test_loadings_of_two_merged_dims_are_maps(key, monkeypatch):
    y = xsfa.simulate({"day": np.eye(40), "lat": np.eye(3) + 1, "lon": np.eye(4) + 1})
    y = y.assign_coords(lat=[50.0, 40, 30], lon=[0.0, 10, 20, 30])
    fit = y.sfa.fit({key: 2}, restarts=0, tol=1e-3)
    with_land = fit.loadings(key).where(lambda x: (x.lat < 50) | (x.lon > 0))
    monkeypatch.setattr(fit, "loadings", lambda *_: with_land)
    expected = with_land.unstack().sortby("lat").transpose("factor", "lat", "lon")
    axes = fit.plot.loadings(key)
    assert [ax.get_title() for ax in axes] == ["factor = 0", "factor = 1"]
    assert_array_equal([mesh(ax) for ax in axes], expected)
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("lon", "lat")
    assert (axes[0].get_xlim(), axes[0].get_ylim()) == ((-5, 35), (25, 55))
    assert axes[0].collections[0].to_rgba(np.nan)[3] == 0

    transect = fit.plot.loadings(key, lat=40)
    assert_array_equal(transect.lines[1].get_ydata(), expected.sel(lat=40, factor=1))
    assert transect.get_title() == "loadings (lat = 40)"
    assert fit.plot.loadings(key, ax=plt.subplots()[1]).images[0].get_array().shape == (12, 2)


def test_the_map_of_residuals(fit):
    whitened = fit.residuals(whiten=True)
    ax = fit.plot.residual_map("year", "site", side="left")
    assert_array_equal(mesh(ax), whitened.sel(side="left"))
    assert (ax.get_title(), ax.get_xlabel()) == ("side = left", "harvest [AD]")
    assert ticks(ax.yaxis) == list("abcdef")
    assert sum(ax.collections[0].get_clim()) == 0
    axes = fit.plot.residual_map("site", "year", col="side")
    assert_array_equal([mesh(ax) for ax in axes], whitened.T)

    ax = fit.plot.residual_map("year", "side")
    sites = np.where(whitened.year < 2004, 5, 6)
    assert_allclose(mesh(ax), np.nansum(whitened, 0).T / np.sqrt(sites))
    assert ax.collections[0].colorbar.ax.get_ylabel().endswith("over site")


def test_whitened_residuals(fit, monkeypatch):
    whitened = fit.residuals(whiten=True)
    x, values = fit.plot.residuals().lines[0].get_data()
    assert_allclose(values, whitened.to_series().dropna().sort_values())
    assert_allclose(stats.norm.cdf(x), (np.arange(len(x)) + 0.5) / len(x))
    assert_allclose(medians(fit.plot.residuals("site")), whitened.median(["year", "side"]))

    monkeypatch.setattr(_diagnostics, "_MOST_CELLS", 150)
    monkeypatch.setattr(_diagnostics, "_MOST_POINTS", 20)
    few = fit.plot.residuals().lines[0].get_ydata()
    assert len(few) <= 20
    assert_allclose(few[[0, -1]], [whitened[:, ::2].min(), whitened[:, ::2].max()])


def test_traces_show_the_worst_entry_or_the_selected_one(bayes):
    draws = bayes.posterior["posterior"].to_dataset()
    axes = dict(zip(draws, bayes.plot.trace(), strict=True))
    worst = draws.variance_site[..., mixing(draws.variance_site.values)[0].argmax()]
    assert_array_equal([line.get_ydata() for line in axes["variance_site"].lines], worst)
    assert axes["variance_site"].get_title().startswith(f"variance_site [{worst.site.item()}]\n")
    (line,) = bayes.plot.trace("variance_site", site="d", chain=1).lines
    assert_array_equal(line.get_ydata(), draws.variance_site.sel(site="d", chain=1))


def test_the_rank_path():
    y = xsfa.simulate({"day": np.eye(200), "gauge": np.eye(6) + 1})
    selection = y.sfa.select_ranks()
    table = selection.table.sel(mode="gauge")
    for ax in (selection.fit.plot.rank_path(), xsfa.plot.rank_path(selection, mode="gauge")):
        assert_allclose(ax.lines[0].get_ydata(), table.statistic / table.critical)
        assert [text.get_text() for text in ax.texts] == ["0", "1"]
        assert legend(ax) == ["gauge: 1", "critical value"]


def test_the_comparison_of_cross_validated_models(fit, y):
    models = {"plain": {"ranks": {}}, "diagonal": {"ranks": {"side": 0}, "tol": 1e-4}}
    scores = y.sfa.cross_validate(models, repeats=2, level=0.9)
    ax = fit.plot.cross_validation(scores)
    assert ticks(ax.yaxis) == list(models)
    assert_allclose([line.get_xdata() for line in ax.lines[::2]], scores.mse)
    assert_allclose([line.get_xdata()[0] for line in ax.lines[1::2]], scores.mse.mean("repeat"))
    ax = xsfa.plot.cross_validation(scores, "coverage", model="diagonal")
    assert_allclose(ax.lines[0].get_xdata(), scores.coverage[1])
    assert ax.lines[-1].get_xdata()[0] == 0.9
    with pytest.raises(ValueError, match="has no 'mse'"):
        xsfa.plot.cross_validation(xr.Dataset())


def test_derived_quantities_are_named_after_the_data_and_their_scale(y):
    fit = np.exp(y / 10).assign_attrs(y.attrs).sfa.fit({"year": "full"}, transform="log")
    assert fit.plot.loadings("year").get_ylabel() == "loading on log yield"
    assert y.sfa.fit({"year": "full"}).plot.loadings("year").get_ylabel().endswith("yield [t/ha]")
