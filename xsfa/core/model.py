"""A mean and a covariance, and the arrays that follow from them, lazily for dask input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsfa.core.blocks import is_chunked, map_blocks, reduce_blocks
from xsfa.core.chunked import slabs, subtract_mean
from xsfa.core.conditional import Conditional
from xsfa.core.design import Design
from xsfa.core.gaps import Gaps
from xsfa.core.noisy import Noisy
from xsfa.core.separable import Separable
from xsfa.core.tensor import Region


@dataclass(frozen=True, eq=False)
class Model:
    """A normal distribution for an array."""

    design: Design
    coefficients: np.ndarray
    covariance: Separable

    def mean(self, like: Any) -> Any:
        """Return every cell's mean, chunked like an array that is not read."""
        if not is_chunked(like):
            return self.design.expand(self.coefficients)
        import dask.array

        return map_blocks(_mean, dask.array.empty_like(like, dtype=bool), self)

    def residuals(self, values: Any) -> Any:
        """Return the values less their mean."""
        return map_blocks(subtract_mean, values, self.design, self.coefficients)

    def completed(self, values: Any) -> Any:
        """Return the values with each gap at its conditional mean."""
        return map_blocks(_completed, slabs(values, self.covariance), self)

    def moments(self, values: Any, seed: int, signal: bool = False) -> Any:
        """Return each cell's conditional mean and standard deviation, along a new first axis."""
        function = _signal_moments if signal else _moments
        return map_blocks(function, slabs(values, self.covariance), self, seed, leading=2)

    def imputations(self, values: Any, count: int, seed: int) -> Any:
        """Return completed arrays along a new first axis."""
        return map_blocks(
            _imputations, slabs(values, self.covariance), self, count, seed, leading=count
        )

    def simulations(self, like: Any, count: int, seed: int) -> Any:
        """Return new arrays along a new first axis."""
        if is_chunked(like):
            import dask.array

            like = dask.array.empty_like(slabs(like, self.covariance), dtype=bool)
        return map_blocks(_simulations, like, self, count, seed, leading=count)

    def loglik(self, values: Any, seed: int) -> tuple[float, float]:
        """Return the observed cells' log density and its standard error, which is zero if exact."""
        loglik, variance = reduce_blocks(_loglik, slabs(values, self.covariance), self, seed)
        return float(loglik), float(np.sqrt(variance))


def _given(block: np.ndarray, region: Region, model: Model) -> tuple[Conditional, np.ndarray]:
    """Return a slab's gaps and its mean."""
    covariance = model.covariance.restricted(region)
    gaps = Gaps(np.isnan(block), covariance.coupled_axes)
    mean = model.design.expand(model.coefficients, region)
    if block.shape == model.design.shape:
        return Conditional(covariance, gaps), mean
    return Conditional(covariance, gaps, effort=block.size / 2e5), mean


def _generator(seed: int, region: Region) -> np.random.Generator:
    return np.random.default_rng([seed, *(part.start for part in region)])


def _mean(block: np.ndarray, region: Region, model: Model) -> np.ndarray:
    return model.design.expand(model.coefficients, region)


def _fill(block: np.ndarray, conditional: Conditional, mean: np.ndarray) -> np.ndarray:
    return np.where(conditional.gaps.mask, mean + conditional.completed(block - mean), block)


def _completed(block: np.ndarray, region: Region, model: Model) -> np.ndarray:
    return _fill(block, *_given(block, region, model))


def _moments(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    sd = np.zeros(block.shape)
    if len(conditional.gaps):
        sd[conditional.gaps.mask] = np.sqrt(conditional.variances(_generator(seed, region)))
    return np.stack([_fill(block, conditional, mean), sd])


def _signal_moments(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    covariance = conditional.covariance
    assert isinstance(covariance, Noisy)
    variances = covariance.signal_variances()
    if len(conditional.gaps):
        for deviation in conditional.spanning_deviations(_generator(seed, region)):
            variances += (
                covariance.signal(covariance.rotate(conditional.gaps.spread(deviation))) ** 2
            )
    signal = covariance.signal(covariance.rotate(conditional.completed(block - mean)))
    return np.stack([mean + signal, np.sqrt(variances)])


def _imputations(
    block: np.ndarray, region: Region, model: Model, count: int, seed: int
) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    arrays = np.repeat(_fill(block, conditional, mean)[None], count, 0)
    if len(conditional.gaps):
        deviations = conditional.deviations(count, _generator(seed, region))
        arrays[:, conditional.gaps.mask] += np.vstack(list(deviations))
    return arrays


def _simulations(
    block: np.ndarray, region: Region, model: Model, count: int, seed: int
) -> np.ndarray:
    errors = model.covariance.restricted(region).draw(count, _generator(seed, region))
    return _mean(block, region, model) + errors


def _loglik(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    probes = int(np.clip(2**21 // np.prod(model.design.shape), 2, 64))
    return conditional.loglik(block - mean, _generator(seed, region), probes)
