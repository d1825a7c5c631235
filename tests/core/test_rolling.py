"""Widths from a series' own past errors."""

import numpy as np
import pytest

from xsfa.core.calibration.rolling import rolling_widths
from xsfa.core.covariance.box import Box

STEPS, LEADS = 200, np.array([1.0, 16.0])


def of_walks(values, seen=None):
    """The widths under a model of random walks with unit steps."""
    t = np.arange(1.0, STEPS + 1)
    box = Box([[np.minimum.outer(t, t), np.ones(values.shape[1])]])
    return rolling_widths(box, 0, values, np.isfinite(values) if seen is None else seen, 0.0, LEADS)


def test_a_model_that_is_right_keeps_its_widths():
    factors, tails = of_walks(np.random.default_rng(0).normal(size=(STEPS, 400)).cumsum(0))
    np.testing.assert_allclose(factors.mean(1), 1, atol=0.05)
    assert tails < 0.02


def test_widths_follow_each_series_and_its_recent_roughness():
    sizes = np.ones((STEPS, 3, 100)) * np.c_[[1, 3, 1]]
    sizes[-40:, 2] = 3
    steps = sizes * np.random.default_rng(0).normal(size=sizes.shape)
    calm, rough, lately = (
        of_walks(steps.reshape(STEPS, -1).cumsum(0)).factors[0].reshape(3, -1).mean(1)
    )
    assert rough / calm == pytest.approx(3, rel=0.1)
    assert lately / rough > 0.85


def test_noise_that_was_taken_for_a_walk_stops_widening():
    factors = of_walks(np.random.default_rng(0).normal(size=(STEPS, 400))).factors.mean(1)
    near, far = factors * np.sqrt(LEADS)
    assert near == pytest.approx(2**0.5, rel=0.05)
    assert far < 1.3 * near


def test_heavy_tails_are_measured():
    steps = np.random.default_rng(0).standard_t(7, (STEPS, 400))
    factors, tails = of_walks(steps.cumsum(0))
    assert 1 / tails == pytest.approx(7, abs=1)
    assert factors[0].mean() == pytest.approx(steps.std(), rel=0.05)


def test_what_fills_a_gap_counts_for_nothing():
    values = np.random.default_rng(0).normal(size=(STEPS, 50)).cumsum(0)
    seen = np.ones(values.shape, bool)
    seen[150:180] = False
    flat, wild = (of_walks(np.where(seen, values, filler), seen) for filler in (0, 1e3))
    np.testing.assert_allclose(flat.factors, wild.factors)
