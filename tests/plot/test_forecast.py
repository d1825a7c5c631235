import numpy as np
import pytest

import xsfa
from tests.model.forecasting.made import rough_fit, walks
from xsfa.errors import InputError


@pytest.fixture(scope="module")
def fit():
    return rough_fit(walks(), {"t": "trend"}, noise=True)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_fan_shows_the_forecast_after_the_data(fit):
    ax = fit.plot.forecast({"t": 3}, unit="u1", t=slice(2005, None), draws=2)
    ahead = fit.forecast({"t": 3}).sel(unit="u1")
    line, *paths, dots = ax.lines
    np.testing.assert_allclose(line.get_xydata().T, [ahead.t, ahead.estimate])
    np.testing.assert_allclose(dots.get_ydata()[:7], fit.data[1, 5:])
    heights = ax.collections[-1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(
        [heights.min(), heights.max()], [ahead.lower.min(), ahead.upper.max()]
    )
    assert len(paths) == 2
    assert legend(ax)[1:4] == ["50% interval", "80% interval", "95% interval"]
    assert fit.plot.forecast({"t": 1}, level=0.9).shape == (4,)


def test_counts_are_drawn_as_rates():
    counts = np.exp(walks()).round()
    fit = rough_fit(counts, {"t": "trend"}, exposure=10)
    ax = fit.plot.forecast({"t": 2}, unit="u0")
    np.testing.assert_allclose(ax.lines[-1].get_ydata()[:12], counts[0] / 10)
    assert ax.get_ylabel() == "rate of y"


def test_a_forecast_that_has_been_made_is_drawn_beside_what_happened(fit):
    ahead, observed = fit.forecast({"t": 3}, level=0.8), walks(length=15)
    ax = xsfa.plot.forecast(ahead, observed, unit="u2", color="red")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), ahead.estimate[2])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), observed[2])
    assert legend(ax) == ["forecast", "80% interval", "observed"]
    with pytest.raises(InputError, match="no paths"):
        xsfa.plot.forecast(ahead, observed, draws=2)
    with pytest.raises(InputError, match="labels of one dim"):
        xsfa.plot.forecast(ahead, observed[:2])


def test_labels_may_have_units():
    pytest.importorskip("pint_xarray")
    y = walks().pint.quantify("m", t="hour")
    fit = rough_fit(y, {"t": "trend"}, noise=True)
    ahead = fit.forecast({"t": 2})
    for ax in (
        fit.plot.forecast({"t": 2}, unit="u0"),
        xsfa.plot.forecast(ahead, y, unit="u0"),
        xsfa.plot.forecast(ahead, y.pint.to("cm"), unit="u0"),
    ):
        np.testing.assert_allclose(ax.lines[0].get_xdata(), [2012, 2013])
        assert ax.lines[0].get_ydata()[0] == pytest.approx(ax.lines[-1].get_ydata()[11], rel=0.5)


def test_a_cohort_has_plots():
    y = xsfa.datasets.synthetic_mortality().sel(sex="male", age=slice(40, 80))[0]
    ranks = [{"period": "trend", "age": "smooth"}, {xsfa.structures.Cohort("period", "age"): "ar1"}]
    fit = rough_fit(y, ranks, noise=True)
    cohort = fit.variance_components[1]
    np.testing.assert_allclose(
        cohort.plot.lags("age").lines[-1].get_ydata(), cohort.correlation("age")[0, 1:]
    )
    assert cohort.plot.correlation("period").get_title() == "fitted correlation"
    assert fit.plot.residual_map("period", "age").get_ylabel().startswith("age")
    assert len(fit.plot.forecast({"period": 2}, age=60).lines[0].get_xdata()) == 2
