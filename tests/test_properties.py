"""Odd but valid arrays give a finite result or one of the package's own errors."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, event, given, settings
from hypothesis import strategies as st

from xsfa.errors import InputError
from xsfa.terms import constant, effect, polynomial

# Any other warning, such as NumPy's on a division by zero, is an error.
pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # shrinking a failure takes minutes of fits
        suppress_health_check=list(HealthCheck),
    )


NAMES = ["x", "x2", "factor", "draw", "mode", "cell", "model", "column", "a b/é"]
LABELS = {
    "numbers": lambda n, rng: rng.permutation(3 * n)[:n],
    "floats": lambda n, rng: rng.lognormal(0, 3, n),
    "text": lambda n, rng: [f"<{i}>" for i in rng.permutation(n)],
    "dates": lambda n, rng: pd.date_range("1999", periods=n, freq="MS"),
    "cftimes": lambda n, rng: xr.date_range("0001", periods=n, freq="YS", use_cftime=True),
}
VALUES = {
    "normal": lambda x: x,
    "smooth": lambda x: x.cumsum(0).cumsum(-1),
    "heavy tails": lambda x: np.sinh(4 * x),
    "nearly rank one": lambda x: x[:1] * x[..., :1] + 1e-5 * x,
    "repeated": lambda x: np.concatenate([x[:-1], x[:1]]),
    "offset": lambda x: x + 1e9,
    "tiny": lambda x: 1e-80 * x,
    "huge": lambda x: 1e80 * x,
    "float32": lambda x: x.astype("float32"),
    "counts": lambda x: np.exp(x).astype("uint8"),
    "flags": lambda x: x > 0,
}


@st.composite
def arrays(draw):
    dims = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = rng.choice([1, 2, 3, 4, 5, 7, 12][: 9 - len(dims)], len(dims))
    y = xr.DataArray(VALUES[draw(st.sampled_from(list(VALUES)))](rng.normal(size=shape)), dims=dims)
    for dim in dims:
        if kind := draw(st.sampled_from([None, *LABELS])):
            y = y.assign_coords({dim: LABELS[kind](y.sizes[dim], rng)})
    # A mask that is constant along some dims hides whole blocks.
    pattern = [size if draw(st.integers(0, 3)) < 3 else 1 for size in shape]
    hidden = rng.random(pattern) < draw(st.sampled_from([0, 0.05, 0.2, 0.6]))
    return y.where(np.broadcast_to(~hidden, shape)) if hidden.any() else y


@st.composite
def models(draw, y):
    keys = draw(st.lists(st.sampled_from(y.dims), min_size=1, unique=True))
    if len(keys) > 1 and draw(st.integers(0, 4)) == 4:
        keys[:2] = [tuple(keys[:2])]
    ranks = {key: draw(st.sampled_from([1, 0, "full", "ar1", "auto", 2])) for key in keys}
    first, last = y.dims[0], y.dims[-1]
    means = ["effects", constant(), 0, effect(first), effect(first) * polynomial(last, 1)]
    return {
        "ranks": draw(st.sampled_from([ranks, ranks, ranks, "auto", {}])),
        "mean": draw(st.sampled_from(means)),
        "noise": draw(st.integers(0, 3)) == 3,
        "max_sweeps": 60,
    }


def assert_finite(*outputs):
    for output in outputs:
        assert np.isfinite(
            output.to_dataarray() if isinstance(output, xr.Dataset) else output
        ).all()


@seeded(70)
@given(st.data())
def test_a_fit_is_finite_or_refused(data):
    y = data.draw(arrays())
    try:
        fit = y.sfa.fit(**data.draw(models(y)))
    except InputError as error:
        event(type(error).__name__)
        return
    assert_finite(fit.loglik, fit.bic, fit.history, fit.total_variance, fit.coefficients)
    # Labels that a fit leaves out are NaN, and its summary counts their cells.
    left_out = fit.mean.isnull()
    count = re.search(r"(\d+) more left out", repr(fit))
    assert left_out.sum() == (int(count[1]) if count else 0)
    by_cell = [fit.mean, fit.predict(), fit.imputations(2), fit.simulate(1)]
    if fit.noise_variance is not None or "is shared" in repr(fit):
        by_cell.append(fit.predict(signal=True))
    by_cell.append(fit.residuals(whiten=True).where(y.notnull(), 0))
    assert_finite(*(x.where(~left_out, 0) for x in by_cell), fit.mode_tests().critical)
    for key, rank in fit.ranks.items() if not left_out.any() else ():
        assert_finite(fit.correlation(key))
        if rank != "ar1":
            assert_finite(fit.loadings(key, "varimax"), fit.uniquenesses(key), fit.scores(key))
    xr.testing.assert_equal(fit.impute().where(y.notnull()), y)
    assert "nan" not in repr(fit)


@seeded(12)
@given(st.data())
def test_scores_are_finite_or_refused(data):
    y = data.draw(arrays())
    try:
        scores = y.sfa.cross_validate({"m": data.draw(models(y))}, repeats=1)
    except InputError as error:
        event(type(error).__name__)
        return
    assert_finite(scores)


@seeded(30)
@given(arrays())
def test_unfolding_round_trips(y):
    for dim in y.dims:
        xr.testing.assert_identical(y.sfa.matricize(dim).sfa.unmatricize(), y)
