"""Every cell given the observed ones, under a covariance that has an eigenbasis."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from math import prod
from typing import cast

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.base import Posterior, Quantity
from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import Precision, SlabPrecision, SlabProducts
from xsfa.core.conditioning.observations import Cells
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.eigenbasis import JointEigenbasis
from xsfa.core.covariance.explained import Explained
from xsfa.core.linalg.tensor import region_of

# What can be predicted besides the data, which are None. Each follows from a complete array.
Signal = JointEigenbasis | Explained | None

_PROBED_CELLS = 2**21  # in all the probes of a log determinant

_products = lru_cache(1)(SlabProducts)  # all the slabs of an array share them


class EigenPosterior(Posterior[Signal]):
    """That of the whole array, or of the slab at some runs of `labels`."""

    def __init__(
        self,
        covariance: Covariance,
        cells: Cells,
        mean: np.ndarray,
        labels: Sequence[np.ndarray] | None,
        exact: bool,
    ) -> None:
        self.cells, self._mean, self._size = cells, mean, prod(covariance.shape)
        self._gaps = gaps = Gaps(np.isnan(cells.values), covariance.coupled_axes)
        if labels is None or gaps.mask.size == self._size:
            self._conditional = Conditional(Precision(covariance, gaps))
        elif self._size <= limits.FEW_CELLS or len(covariance.components) > 1:
            self._conditional = Conditional(
                Precision(covariance.restricted(region_of(labels)), gaps)
            )
        else:
            precision = SlabPrecision(_products(covariance), gaps, region_of(labels))
            effort = exact * gaps.mask.size / limits.SLAB_CELLS_PER_EFFORT
            self._conditional = Conditional(precision, effort)

    def part(self, quantity: Quantity) -> Signal:
        covariance = self._conditional.covariance
        if quantity == "denoised":
            return cast(JointEigenbasis, covariance.eigenbasis)
        return Explained(*covariance.components) if quantity == "shared" else None

    def estimate(self, part: Signal) -> np.ndarray:
        return self._mean + (self._completed if part is None else part.signal(self._completed))

    def variances(
        self, part: Signal, wanted: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        # The conditional takes as many draws as its accuracy needs.
        if part is None:
            found = self._conditional.variances(rng) if len(self._gaps) else np.zeros(0)
            return self._gaps.spread(found)[wanted]
        variances = part.signal_variances()
        for deviation in self._conditional.spanning_deviations(rng) if len(self._gaps) else ():
            variances += part.signal(self._gaps.spread(deviation)) ** 2
        return variances[wanted]

    def deviations(
        self, part: Signal, count: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        for arrays in map(self._gaps.spread, self._conditional.deviations(count, rng)):
            yield arrays if part is None else part.signal(arrays, rng)

    def loglik(self, rng: np.random.Generator) -> np.ndarray:
        """Return the observed cells' log density, and the variance of that estimate."""
        probes = int(np.clip(_PROBED_CELLS // self._size, 2, 64))
        return self._conditional.loglik(self.cells.values - self._mean, rng, probes)

    @cached_property
    def _completed(self) -> np.ndarray:
        return self._conditional.completed(self.cells.values - self._mean)
