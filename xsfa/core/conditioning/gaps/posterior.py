"""Every cell given the observed ones, under a covariance that has an eigenbasis."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.observations import Cells
from xsfa.core.covariance.eigenbasis import JointEigenbasis
from xsfa.core.covariance.explained import Explained

# What can be predicted besides the data, which are None. Each follows from a complete array.
Signal = JointEigenbasis | Explained | None


class EigenPosterior:
    """It forms no axis's matrix, so axes may be of any length. `probes` serve a log determinant."""

    def __init__(
        self, conditional: Conditional, cells: Cells, mean: np.ndarray, probes: int = 32
    ) -> None:
        self.covariance, self.cells, self.mean = conditional.covariance, cells, mean
        self._conditional, self._gaps, self._probes = conditional, conditional.gaps, probes

    def whole(self) -> Signal:
        return None

    def without_last(self) -> Signal:
        basis = self.covariance.eigenbasis
        assert isinstance(basis, JointEigenbasis)
        return basis

    def shared(self) -> Signal:
        return Explained(*self.covariance.components)

    def estimate(self, part: Signal) -> np.ndarray:
        return self.mean + (self._completed if part is None else part.signal(self._completed))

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
        return self._conditional.loglik(self.cells.values - self.mean, rng, self._probes)

    @cached_property
    def _completed(self) -> np.ndarray:
        return self._conditional.completed(self.cells.values - self.mean)
