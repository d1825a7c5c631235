"""A sum of structures within one mode, against dense matrices."""

import numpy as np
from numpy.testing import assert_allclose

from xsfa.core.covariance.structures import NAMED, Diagonal, Mixture

POSITIONS = np.array([0.0, 1, 2, 4, 5, 7])
RNG = np.random.default_rng(0)
CURVE, NOISE = NAMED["smooth"].along(POSITIONS), Diagonal(RNG.uniform(0.5, 1, 6))
MIXTURE = Mixture((CURVE, NOISE), RNG.normal(size=(6, 2)))
MATRIX = CURVE.matrix() + NOISE.matrix() + MIXTURE.loadings @ MIXTURE.loadings.T


def test_members_describe_the_sum():
    assert_allclose(MIXTURE.matrix(), MATRIX)
    assert_allclose(MIXTURE.variances, MATRIX.diagonal())
    assert_allclose(MIXTURE.own_variances, NOISE.diagonal)
    assert_allclose(MIXTURE.scaled(3).matrix(), 3 * MATRIX)
    assert_allclose(MIXTURE.with_free(MIXTURE.free()).matrix(), MATRIX)
    assert MIXTURE.n_parameters == 3 + 6 + 11


def test_some_labels_keep_their_own_parameters():
    labels = np.array([4, 1, 2])
    part = MIXTURE.taken(labels)
    assert_allclose(part.matrix(), MATRIX[np.ix_(labels, labels)])
    assert_allclose(part.free(), MIXTURE.free()[MIXTURE.free_of(labels)])


def test_a_new_label_follows_its_neighbours_as_the_parts_alone_say():
    longer = MIXTURE.extended(np.append(POSITIONS, 3)).matrix()
    assert_allclose(longer[:6, :6], MATRIX)
    between = CURVE.extended(np.append(POSITIONS, 3)).matrix()[6, :6]
    slopes = np.linalg.solve(CURVE.matrix() + NOISE.matrix(), between)
    assert_allclose(np.linalg.solve(MATRIX, longer[6, :6]), slopes)
