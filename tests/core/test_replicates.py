import numpy as np
import pytest

from tests import dense
from tests.arrays import normal, one_factor, with_gaps
from xsfa.core import limits
from xsfa.core.learning.ascent import replicates
from xsfa.core.linalg import tensor
from xsfa.terms import covariate, effect, polynomial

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


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("noise", [False, True])
def test_fusing_the_passes_over_a_large_array_changes_nothing(gaps, noise, monkeypatch):
    y, ranks = with_gaps(Y, gaps), {"a": "full", "b": 1, "c": "ar1", "d": "full"}
    mean = (
        effect("b") + effect("c") * polynomial("a", 1) + effect("d") + covariate(normal(a=9, c=6))
    )
    arguments = {"mean": mean, "noise": noise, "tol": 1e-2, "restarts": 0}
    plain = y.sfa.fit(ranks, **arguments)
    monkeypatch.setattr(limits, "FUSED_CELLS", 0)
    monkeypatch.setattr(tensor, "_CACHE_CELLS", 1)
    monkeypatch.setattr(tensor, "_FEWEST_FIBRES", 5)
    fused = y.sfa.fit(ranks, **arguments)
    np.testing.assert_allclose(fused.history, plain.history, rtol=1e-9)
    np.testing.assert_allclose(fused.impute(), plain.impute(), rtol=1e-6)
