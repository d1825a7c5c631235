"""A cohort's two modes, against a matrix that is written out by year of birth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import dense
from xsfa.core.covariance.structures import KINDS, Age, Autoregressive, Cohort

YEARS, AGES = np.array([2001.0, 2000, 2003, 2002]), np.array([61.0, 60, 63])
BORN, CELLS = np.unique(YEARS[:, None] - AGES, return_counts=True)
INNER = Autoregressive.along(BORN).with_parameters(np.array([0.6, 2.0]))
COHORTS = Cohort(YEARS, INNER, BORN, CELLS / CELLS.sum(), 1.0, -1), Age(AGES)


def by_cell(modes):
    inner, _, places = modes[0].between(modes)
    return inner.matrix()[np.ix_(places.ravel(), places.ravel())]


def expected(years, ages):
    return 2 * dense.ar1_matrix((years[:, None] - ages).ravel(), 0.6)


def test_cells_are_as_near_as_their_years_of_birth():
    assert_allclose(by_cell(COHORTS), expected(YEARS, AGES))
    assert_allclose(by_cell([mode.scaled(3) for mode in COHORTS]), 3 * expected(YEARS, AGES))
    assert np.kron(*(mode.variances for mode in COHORTS)) == pytest.approx(2)


def test_labels_can_be_taken_and_added():
    years, ages = np.append(YEARS, [2010, 1998]), np.append(AGES, 55)
    wider = COHORTS[0].extended(years), COHORTS[1].extended(ages)
    assert_allclose(by_cell(wider), expected(years, ages))
    some = wider[0].taken(np.array([4, 1])), wider[1].taken(np.array([3, 0]))
    assert_allclose(by_cell(some), expected(years[[4, 1]], ages[[3, 0]]))


def test_parameters_and_state_round_trip():
    cohort = COHORTS[0].scaled(5).with_free(COHORTS[0].free())
    again = [KINDS[mode.kind].from_state(mode.state()) for mode in (cohort, COHORTS[1])]
    assert_allclose(by_cell(again), expected(YEARS, AGES))
