import numpy as np
import pytest

from tests import dense
from tests.arrays import normal, one_factor
from xsfa.core import limits
from xsfa.core.ml import replicates
from xsfa.terms import effect, polynomial

Y = normal(a=9, b=one_factor(4), c=6, d=[[1, 0.4], [0.4, 2]]) + 5


@pytest.mark.parametrize(
    ("mean", "axes"),
    [
        ("effects", [0, 2]),
        (0, [0, 2]),
        (effect("b") * polynomial("c", 1), []),
        (effect("d"), [0, 2]),
    ],
)
def test_pooling_replicates_changes_nothing(mean, axes, monkeypatch):
    fit = Y.sfa.fit({"b": 1, "d": "full"}, mean=mean)
    model = fit._record.model
    assert replicates.replicate_axes(model.design, model.covariance) == axes
    assert fit.loglik == pytest.approx(dense.loglik(Y, fit.mean, dense.covariance(fit)), abs=1e-8)
    monkeypatch.setattr(limits, "WIDEST_REPLICATE", 0)
    plain = Y.sfa.fit({"b": 1, "d": "full"}, mean=mean)
    np.testing.assert_allclose(fit.covariance("b"), plain.covariance("b"), rtol=1e-6)
    np.testing.assert_allclose(fit.mode_tests().statistic, plain.mode_tests().statistic, atol=1e-4)
