"""Exchangeable ways to solve with the covariance of a box's observed cells."""

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.iterative.iterative import IterativeSolver
from xsfa.core.conditioning.iterative.pair import PairSolver
from xsfa.core.conditioning.iterative.preconditioner import Plan
from xsfa.core.conditioning.iterative.rotations import shared_axis
from xsfa.core.conditioning.iterative.saddle import SaddleSolver
from xsfa.core.covariance.box import Box


def iterative_solver(
    box: Box, known: np.ndarray, missing: np.ndarray, plan: Plan = None
) -> IterativeSolver:
    """Return the quicker solver if it applies, and else the general one."""
    shared = shared_axis(box)
    is_rotatable = shared is None or box.shape[shared] <= limits.LONGEST_FACTORED
    if len(box.components) <= 2 and not known.any() and is_rotatable:
        return PairSolver(box, missing, plan)
    return SaddleSolver(box, known, missing, plan)
