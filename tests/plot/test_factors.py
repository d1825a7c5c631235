"""Loadings with intervals, the plots of one component, and plots at real sizes."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import dense
from tests.arrays import normal, one_factor
from xsfa.errors import InputError

SAMPLER = {"method": "bayes", "chains": 1, "draws": 30, "warmup": 10}

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")


def test_names_get_bars_and_numbers_get_bands(y):
    fit = y.sfa.fit({"site": 2, "year": 1}, **SAMPLER)
    view = {"rotation": "promax", "standardized": True, "level": 0.8}
    found = fit.interval("loadings", "site", **view).sel(site=["b", "e"], factor=1)
    ax = fit.plot.loadings("site", site=["b", "e"], **view)[1]
    assert_allclose(ax.lines[-1].get_xdata(), found.estimate)
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0].T, [found.lower, found.upper]
    )
    found = fit.interval("loadings", "year")
    heights = fit.plot.loadings("year", level=0.95).collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*found.lower.values.ravel(), *found.upper.values.ravel()}


def test_a_map_is_blank_where_a_loading_may_be_zero():
    y = normal(x=np.diag([1.0, 1]), y=3, r=60)
    y[0] += 2 * normal(1, r=60)
    fit = y.sfa.fit({("x", "y"): 1}, **SAMPLER)
    found = fit.interval("loadings", ("x", "y"), unstack=True).isel(factor=0)
    blank = fit.plot.loadings(("x", "y"), level=0.95).collections[0].get_array().mask
    assert blank.any()
    assert (blank == ((found.lower <= 0) & (found.upper >= 0))).all()


def test_a_component_plots_its_own_covariance(y):
    fit = y.sfa.fit([{"site": 1, "year": "ar1"}, {"site": 2}], tol=0.01)
    for component in fit.variance_components:
        drawn = component.plot.correlation("site").images[0].get_array()
        assert_allclose(drawn, component.correlation("site"))
        assert_allclose(
            component.plot.loadings("site").images[0].get_array(), component.loadings("site")
        )
    assert len(fit.variance_components[0].plot.lags("year").get_legend().get_texts()) == 2
    with pytest.raises(InputError, match="Ask one of them"):
        fit.plot.loadings("site")


def test_the_names_of_a_crowd_do_not_overlap():
    y = normal(a=one_factor(150, 3), r=200).assign_coords(a=[f"sample {n}" for n in range(150)])
    ax = y.sfa.fit({"a": 0}).plot.components("a")
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) > 5
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_legend_of_lags_covers_no_box():
    y = normal(t=dense.ar1_matrix(np.arange(25), 0.5), r=4)
    ax = y.sfa.fit({"t": "ar1"}).plot.lags("t")
    ax.figure.draw_without_rendering()
    top = ax.get_legend().get_window_extent().transformed(ax.transData.inverted()).y1
    assert top < y.sfa.correlation("t").min()
