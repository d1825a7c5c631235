"""A structure of one class and one entry in the table works everywhere."""

from dataclasses import dataclass

import numpy as np
import pytest
from xarray.testing import assert_identical

import xsfa
from tests import dense
from tests.arrays import with_gaps
from xsfa.core.covariance import structures


@dataclass(frozen=True, eq=False)
class Cauchy(structures.Kernel):
    kind = "cauchy"
    description = "slowly fading"

    @classmethod
    def priors(cls, span, step):
        return [(0.0, 1.5)]

    def between(self, x, y):
        return 1 / (1 + abs(x - y) / np.exp(self.shape[0]))


LAGS = abs(np.subtract.outer(np.arange(12), np.arange(12)))
TRUTH = 1 / (1 + LAGS / 4)
Y = with_gaps(xsfa.simulate({"run": 30, "day": TRUTH, "site": np.eye(2) + 1}), 0.1)
RANKS = {"day": "cauchy", "site": "full"}


@pytest.fixture(autouse=True)
def _in_the_table(monkeypatch):
    for table in structures.KINDS, structures.NAMED:  # the second is derived from the first
        monkeypatch.setitem(table, Cauchy.kind, Cauchy)


@pytest.mark.filterwarnings("ignore::xsfa.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {}),
        (Y.chunk(run=10), {}),
        (Y, {"method": "bayes", "chains": 1, "draws": 40, "warmup": 20}),
    ],
    ids=["ml", "dask", "bayes"],
)
def test_it_is_fitted_sampled_saved_and_predicts(y, options, tmp_path):
    fit = y.sfa.fit(RANKS, mean=0, **options)
    np.testing.assert_allclose(fit.correlation("day"), TRUTH, atol=0.08)
    assert "slowly fading" in repr(fit)
    expected, sd = dense.moments(Y, fit.mean, dense.covariance(fit))
    error = np.abs(fit.predict().estimate.values - expected)
    assert (error <= (0.6 if options else 1e-6) * sd + 1e-12).all()
    fit.save(tmp_path / "fit.nc")
    assert_identical(xsfa.load(tmp_path / "fit.nc").predict(Y[:3]), fit.predict(Y[:3]))
