import numpy as np
import pytest
from scipy import stats

from xsfa.core.calibration.pseudo_gaps import (
    block_axis,
    clustered_cells,
    scattered_masks,
)
from xsfa.core.calibration.scale_regression import fit_spread
from xsfa.core.calibration.trials import planned_trials


@pytest.mark.parametrize("shape", [(13, 4, 12, 8), (300, 20), (4, 4, 4, 4, 4)])
@pytest.mark.parametrize("share", [0.05, 0.3, 0.7])
def test_scattered_gaps_are_not_blocks(shape, share):
    assert not clustered_cells(np.random.default_rng(0).random(shape) < share).any()


def test_pseudo_blocks_have_the_real_blocks_shapes_on_other_labels():
    missing = np.zeros((8, 20, 9), bool)
    missing[:5, 3], missing[:2, 11], missing[7, 0, 4] = True, True, True
    blocks = clustered_cells(missing)
    assert blocks.sum() == 7 * 9
    assert block_axis(blocks) == 1
    trials = planned_trials(missing, range(3), 1, np.random.default_rng(0))
    moved = [np.roll(blocks, shift, 1) & ~missing for shift in range(1, 20)]
    shifts = [[np.array_equal(x.blocks, mask) for mask in moved].index(True) for x in trials]
    assert len(set(shifts)) == len(trials) > 4
    assert not any((trial.hidden & missing).any() for trial in trials)
    assert (trials[0].hidden & ~trials[0].blocks).any()


def test_an_outage_in_a_matrix_is_a_block():
    missing = np.zeros((200, 12), bool)
    missing[40:90, 2] = True
    np.testing.assert_array_equal(clustered_cells(missing), missing)
    assert block_axis(missing) == 1


def test_scattered_masks_are_disjoint_and_leave_every_label_a_cell():
    missing = np.random.default_rng(0).random((30, 3)) < 0.5
    masks = np.array(list(scattered_masks(missing, np.random.default_rng(1))))
    assert masks.sum(0).max() == 1
    assert not (masks & missing).any()
    np.testing.assert_array_equal((~(masks | missing)).any(2).all(0), (~missing).any(1))


def test_the_scale_regression_finds_scales_and_tails():
    rng = np.random.default_rng(0)
    features = np.column_stack([np.ones(8000), rng.standard_normal((8000, 2))])
    errors = np.exp(features @ [0.4, 0.5, 0]) * stats.t(4).rvs(8000, random_state=rng)
    spread = fit_spread(errors, features, np.array([0, 1, 1]), np.arange(8000))
    np.testing.assert_allclose(spread.slopes, [0.4, 0.5, 0], atol=0.06)
    assert 3 <= spread.df <= 5


def test_a_large_cloud_is_tried_in_more_places_than_many_small_ones():
    large, small = np.zeros((2, 200, 200), bool)
    large[50:140, 50:140] = True
    small[np.ix_(*[np.arange(200) % 20 < 9] * 2)] = True
    trials = (planned_trials(x, [0, 1], 1, np.random.default_rng(0), False) for x in (large, small))
    assert [sum(trial.blocks.any() for trial in each) for each in trials] == [3, 2]
