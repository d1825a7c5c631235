"""The covariance structures that a mode can have."""

import numpy as np

from xsfa.core.covariance.structures.base import Hole, Prior, Structure
from xsfa.core.covariance.structures.common import Common, Shared
from xsfa.core.covariance.structures.diagonal import Diagonal, Scales
from xsfa.core.covariance.structures.factor.narrow import Factor
from xsfa.core.covariance.structures.factor.wide import WideFactor
from xsfa.core.covariance.structures.full import Full
from xsfa.core.covariance.structures.identity import Identity, Spherical
from xsfa.core.covariance.structures.kernel import Kernel
from xsfa.core.covariance.structures.mixture import Mixture
from xsfa.core.covariance.structures.ordered.ar1 import Autoregressive
from xsfa.core.covariance.structures.ordered.cohort import Age, Cohort
from xsfa.core.covariance.structures.ordered.seasonal import Seasonal
from xsfa.core.covariance.structures.ordered.shapes import Shape, Shapes
from xsfa.core.covariance.structures.ordered.smooth import Smooth
from xsfa.core.covariance.structures.ordered.trend import Trend
from xsfa.core.covariance.structures.ordered.walk import Walk

__all__ = [
    "KINDS",
    "NAMED",
    "WIDE",
    "Age",
    "Autoregressive",
    "Cohort",
    "Diagonal",
    "Factor",
    "Full",
    "Hole",
    "Identity",
    "Kernel",
    "Mixture",
    "Prior",
    "Scales",
    "Shape",
    "Shapes",
    "Shared",
    "Spherical",
    "Structure",
    "WideFactor",
    "with_rank",
]

KINDS: dict[str, type[Structure]] = {
    kind.kind: kind  # type: ignore[type-abstract]
    for kind in (
        *(Identity, Spherical, Diagonal, Factor, WideFactor, Full, Autoregressive),
        *(Common, Smooth, Walk, Trend, Seasonal, Mixture, Age, Cohort, Shapes),
        *(Shared, Scales),
    )
}
# The kinds that users name in ranks.
NAMED: dict[str, type[Structure]] = {name: kind for name, kind in KINDS.items() if kind.description}

WIDE = 300  # a factor mode with more labels never forms its square matrix


def with_rank(start: Structure, rank: int) -> Structure:
    """Return the covariance of `start` as a member of the structure with more factors."""
    if rank == 0:
        return Diagonal(start.variances)
    if rank == start.size:
        return Full(start.matrix())
    loadings, uniquenesses = start.factors() or (np.empty((start.size, 0)), start.variances)
    loadings = np.pad(loadings, [(0, 0), (0, rank - loadings.shape[1])])
    return (WideFactor if start.size > WIDE else Factor).starting_at(loadings, uniquenesses)
