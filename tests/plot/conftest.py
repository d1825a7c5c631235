import warnings

import matplotlib
import numpy as np
import pytest

import xsfa

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := getattr(matplotlib, "pyplot", None):
        pyplot.close("all")


@pytest.fixture(scope="session")
def y():
    """Sites a, c and e move together, as do b, d and f. Site a starts late."""
    pattern = np.tile([[2.0, 0.3], [0.3, 2.0]], (3, 1)) * np.linspace(1, 1.5, 6)[:, None]
    years = 0.7 ** np.abs(np.arange(12)[:, None] - np.arange(12))
    y = xsfa.simulate({"site": pattern @ pattern.T + np.eye(6), "year": years, "side": np.eye(3)})
    y = y.assign_coords(
        site=list("abcdef"),
        year=("year", np.arange(2000, 2012), {"long_name": "harvest", "units": "AD"}),
        side=["left", "middle", "right"],
        region=("site", ["odd", "even"] * 3),
    )
    y[0, :4] = np.nan
    return y.rename("y").assign_attrs(long_name="yield", units="t/ha")


def _quiet_fit(y, ranks, **options):
    with warnings.catch_warnings(action="ignore", category=xsfa.errors.XsfaWarning):
        return y.sfa.fit(ranks, **options)


@pytest.fixture(scope="session")
def fit(y):
    return _quiet_fit(y, {"site": 2, "year": "ar1"}, tol=1e-6, restarts=0)


@pytest.fixture(scope="session")
def bayes(y):
    return _quiet_fit(y, {"site": 1}, method="bayes", noise=True, chains=2, draws=20, warmup=5)
