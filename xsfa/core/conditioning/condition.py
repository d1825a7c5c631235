"""The one way from parameters and data to answers."""

from collections.abc import Sequence
from typing import Literal, overload

import numpy as np

from xsfa.core.conditioning.gaps.posterior import EigenPosterior
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import SumPosterior
from xsfa.core.covariance import Covariance

Labels = Sequence[np.ndarray] | None


@overload
def condition(
    covariance: Covariance,
    cells: Cells,
    mean: np.ndarray,
    labels: Labels = None,
    *,
    robust: bool = False,
    exact: bool = True,
) -> SumPosterior: ...
@overload
def condition(
    covariance: Covariance,
    cells: Cells,
    mean: np.ndarray,
    labels: Labels = None,
    *,
    exact: bool = True,
    in_eigenbasis: Literal[True],
) -> EigenPosterior: ...
def condition(
    covariance: Covariance,
    cells: Cells,
    mean: np.ndarray,
    labels: Labels = None,
    *,
    robust: bool = False,
    exact: bool = True,
    in_eigenbasis: bool = False,
) -> SumPosterior | EigenPosterior:
    """Condition on the observed cells of a box, which has all of the covariance's labels or some.

    With `robust`, outliers count as gaps. An `exact` posterior waits longer for exact answers,
    before it turns to iteration. `in_eigenbasis` suits one component and its noise, without known
    variances or counts: it forms no axis's matrix, but the box must be whole along correlated axes.
    """
    if in_eigenbasis:
        return EigenPosterior(covariance, cells, mean, labels, exact)
    if labels is not None:
        covariance = covariance.taken(labels)
    return SumPosterior(covariance, cells, mean, robust, exact)
