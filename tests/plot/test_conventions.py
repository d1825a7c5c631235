"""What all plots share: Axes, selections, plain text, odd labels and clear errors."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import CenteredNorm, same_color
from matplotlib.text import Text

import xsfa
from xsfa.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")

LABELS = {
    "dates": pd.date_range("2000-01-01", periods=4, freq="MS"),
    "cftime": xr.date_range("0001-01-01", periods=4, calendar="noleap", use_cftime=True),
    "spans": pd.to_timedelta([3, 1, 2, 9], "h"),
    "bins": pd.interval_range(0, 4),
    "stacked": pd.MultiIndex.from_product([["p", "q"], [1, 2]], names=["letter", "number"]),
    "none": None,
}


def every_plot(fit, dim, label, along, **options):
    """Yield the plots that involve a dim, on new figures unless `options` has an `ax`."""
    plot, one = fit.plot, {"sel": {dim: label}}
    yield plot.curves(along, hue=dim, **options)
    yield plot.prediction(dim, sel={along: fit.data[along].values[0]}, **options)
    yield plot.departures(dim, along, **one, **options)
    yield plot.residual_map(dim, along, **options)
    yield plot.residual_map(along, dim, **options)
    for name in ("components", "lags", "correlation", "loadings", "residuals"):
        yield getattr(plot, name)(dim, **options)


def small(labels, dim="x"):
    y = xsfa.simulate({"day": np.eye(12), dim: np.eye(4) + 1})
    if isinstance(labels, pd.MultiIndex):
        return y.drop_vars(dim, errors="ignore").assign_coords(
            xr.Coordinates.from_pandas_multiindex(labels, dim)
        )
    return y.drop_vars(y.coords) if labels is None else y.assign_coords({dim: labels})


def test_labels_and_attrs_stay_text():
    bad, dim = r"$\nosuch_$", r"a/b $\nodim$"  # which fail to draw if they are read as mathematics
    y = small([bad, "_under", "<b>", "$x_1$"], dim).assign_attrs(long_name=bad, units=bad)
    for ax in every_plot(y.sfa.fit({dim: 1}, restarts=0), dim, bad, "day"):
        ax.figure.draw_without_rendering()
        texts = [text for text in ax.figure.findobj(Text) if "$" in text.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)
    ax = y.sfa.fit({}).plot.curves("day")
    assert [text.get_text() for text in ax.get_legend().texts] == y[dim].values.tolist()


@pytest.mark.parametrize("kind", LABELS)
def test_odd_labels_are_drawn_on_the_given_axes(kind):
    y = small(LABELS[kind])
    figure, ax = plt.subplots()
    drawn = len(ax.get_children())
    for result in every_plot(
        y.sfa.fit({"x": 1}, restarts=0), "x", y.get_index("x")[1], "day", ax=ax
    ):
        assert result is ax
        assert len(ax.get_children()) > drawn
        ax.clear()
    assert plt.get_fignums() == [figure.number]


def test_levels_of_a_multiindex_select():
    plot = small(LABELS["stacked"]).sfa.fit({"x": "full"}).plot
    ax = plot.correlation("x", letter="q", number=[2, 1])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["q, 1", "q, 2"]


def test_a_merged_mode_is_selected_by_its_own_dims(y):
    fit = y.fillna(0).chunk(year=6).sfa.fit({("side", "site"): 1}, restarts=0, max_sweeps=2)
    picks = {"site": ["c", "a"], "side": "right"}
    for key in (("side", "site"), "side_site"):
        ax = fit.plot.correlation(key, **picks)
        assert [text.get_text() for text in ax.get_yticklabels()] == ["right, c", "right, a"]
        assert ax.images[0].get_array()[0, 1] == fit.correlation(key)[14, 12]
    ax = fit.plot.correlation(("side", "site"), of="residuals", **picks)
    pair = fit.residuals().sel(picks).values
    assert ax.images[0].get_array()[0, 1] == pytest.approx(np.corrcoef(pair)[0, 1])
    assert len(fit.plot.components("site").collections[0].get_offsets()) == 6


def test_lines_and_dots_take_matplotlibs_keywords(fit, bayes):
    y, style = small([1, 2, 3, 4]), {"c": "teal", "lw": 3.25, "figsize": (9, 5)}
    selection = y.sfa.select_ranks()
    for ax in [
        fit.plot.curves(side="left", **style),
        (prediction := fit.plot.prediction(site="a", side="left", **style)),
        fit.plot.departures("site", site="a", side="left", **style),
        fit.plot.lags("year", **style),
        fit.plot.residuals(**style),
        fit.plot.residuals("site", **style),
        bayes.plot.trace("total_variance", **style),
        y.sfa.fit({"x": 1}, restarts=0).plot.loadings("x", **style),
        selection.fit.plot.rank_path(**style),
        fit.plot.cross_validation(y.sfa.cross_validate({"m": {"ranks": {}}}, repeats=2), **style),
    ]:
        assert ("teal", 3.25) in [(line.get_color(), line.get_linewidth()) for line in ax.lines]
        assert tuple(ax.figure.get_size_inches()) == (9, 5)
    assert same_color(prediction.collections[0].get_facecolor()[0, :3], "teal")
    (dots,) = fit.plot.components("site", color="teal", s=70).collections
    assert same_color(dots.get_facecolor(), "teal")
    assert dots.get_sizes() == [70]


def test_heat_maps_take_matplotlibs_keywords(fit):
    for style in ({"vmin": -9, "vmax": 9}, {"norm": CenteredNorm(halfrange=9)}):
        for mark in [
            fit.plot.correlation("site", cmap="PiYG", **style).images[0],
            fit.plot.loadings("site", cmap="PiYG", **style).images[0],
            fit.plot.residual_map("year", "site", cmap="PiYG", **style).collections[0],
        ]:
            assert (mark.get_cmap().name, mark.get_clim()) == ("PiYG", (-9, 9))


def test_a_dim_named_like_a_keyword_of_matplotlib_still_selects():
    y = small(["red", "green", "blue", "grey"], "color")
    (line,) = y.sfa.fit({}).plot.curves("day", color="blue", c="black").lines
    np.testing.assert_array_equal(line.get_ydata(), y.sel(color="blue"))
    assert line.get_color() == "black"


def test_several_panels_take_several_axes(fit):
    _, axes = plt.subplots(3)
    assert list(fit.plot.prediction(site="a", ax=axes)) == list(axes)
    assert all(ax.collections for ax in axes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.curves("years"), "x='years' is not a dim.*'year'"),
        (lambda p: p.curves("year", hue="year"), "different dims"),
        (lambda p: p.curves(colour="red"), "no option or dim 'colour'"),
        (lambda p: p.curves(site="z"), "'z' is not among the labels of 'site'.*'a'"),
        (lambda p: p.curves(year=slice(1, 2)), "not among the labels of 'year'"),
        (lambda p: p.curves(of="fits"), "of must be one of"),
        (lambda p: p.curves(row="site", col="year"), "72 panels"),
        (lambda p: p.prediction("side"), "72 panels.*'site', 'year'"),
        (lambda p: p.prediction(site="a", year=2000, side="left"), "leaves one cell"),
        (lambda p: p.prediction(site="a", level=95), "level"),
        (lambda p: p.departures("site"), "Select the one label of 'site'"),
        (lambda p: p.departures("site", "site", site="a"), "different dims"),
        (lambda p: p.departures("side", site="a", side="left"), "'side' are uncorrelated"),
        (lambda p: p.components("site", hue="year"), "hue must.*'region'"),
        (lambda p: p.components("site", site="a"), "needs two labels"),
        (lambda p: p.correlation("place"), "no dim 'place'"),
        (lambda p: p.correlation("site", of="data"), "'model' or 'residuals'"),
        (lambda p: p.correlation("site", year=2000), "no option or dim 'year'"),
        (lambda p: p.lags(("site", "year")), "merged mode has no lags"),
        (lambda p: p.loadings("year"), "has no factors"),
        (lambda p: p.residuals(site="a", year=2000), "no observed cell"),
        (lambda p: p.residual_map("year", "year"), "different dims"),
        (lambda p: p.residual_map("year", "site", site="b"), "two labels of 'site'"),
        (lambda p: p.residual_map("year", None), "each of x and y"),
        (lambda p: p.residual_map("year", "side", site="a", year=2000), "no observed cell"),
        (lambda p: p.correlation("site", color="red"), "not take 'color'.*cmap"),
        (lambda p: p.lags("year", cmap="gray"), "not take 'cmap'.*color"),
        (lambda p: p.trace(), "method='bayes'"),
        (lambda p: p.rank_path(), "'auto'"),
    ],
)
def test_a_bad_request_is_explained_and_leaves_no_figure(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit.plot)
    assert not plt.get_fignums()


def test_bad_axes_and_names(fit, bayes):
    figure, ax = plt.subplots()
    with pytest.raises(InputError, match="3 panels, and ax holds 1"):
        fit.plot.prediction(site="a", ax=ax)
    with pytest.raises(TypeError, match="not Figure"):
        fit.plot.lags("year", ax=figure)
    with pytest.raises(InputError, match=r"variance_site.*\['sigma'\]"):
        bayes.plot.trace("sigma")


def test_a_missing_matplotlib_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib$"):
        fit.plot.correlation("site")


def test_titles_of_narrow_panels_do_not_collide(fit):
    figure, axes = plt.subplots(1, 3, figsize=(5, 3))
    fit.plot.prediction(site="a", ax=axes)
    figure.draw_without_rendering()
    left, middle, _ = (ax.title.get_window_extent() for ax in axes)
    assert left.x1 < middle.x0
    assert axes[1].get_title() == "site = a,\nside = middle"


@pytest.mark.parametrize("dim", [0, ("a", "b")])
def test_a_dim_that_is_no_string_is_explained(dim):
    y = xr.DataArray(small(None).values, dims=["day", dim])
    with pytest.raises(InputError, match="dims named by strings"):
        y.sfa.fit({}).plot.curves()
