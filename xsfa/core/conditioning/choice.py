"""Whether a sum is solved exactly. It is wherever that costs little more than iteration."""

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.exact.nesting import Nesting, cheapest
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box
from xsfa.core.failures import Unaffordable


def exact_nesting(
    covariance: Covariance, box: Box, known: np.ndarray, missing: np.ndarray, patience: float = 1.0
) -> Nesting | None:
    """Return the arrangement for the exact solver, unless iteration should take its place.

    `patience` is 1 for each step of a search, and more for what is done once. It is 0 for work so
    rough that a pair gains nothing from being exact, unless it is small.
    """
    nesting, work = cheapest(covariance, box, known, missing)
    fits = nesting.entries(missing, bool(known.any())) <= limits.EXACT_ENTRIES
    if any(mode.needs_exact for part in covariance.components for mode in part.modes):
        if not fits:
            raise Unaffordable(nesting.size(0), nesting.size(len(nesting.levels) - 1))
        return nesting
    is_pair = len(box.components) <= 2 and not known.any()
    in_all, for_a_cell = limits.EXACT_WORK_OF_A_PAIR if is_pair else limits.EXACT_WORK
    by_size = for_a_cell * missing.size if patience or not is_pair else 0
    return nesting if fits and work <= max(max(patience, 1) * in_all, by_size) else None
