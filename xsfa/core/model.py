"""A mean and a covariance, and the arrays that follow from them, lazily for dask input."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.conditional import Conditional
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.conditioning.gaps.precision import SlabPrecision, SlabProducts
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.eigenbasis import JointEigenbasis
from xsfa.core.covariance.explained import Explained
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import DenseRoot
from xsfa.core.linalg.tensor import Region
from xsfa.core.mean.design import Design, subtract_mean
from xsfa.core.runtime.blocks import (
    block_generator,
    gathered,
    is_chunked,
    map_blocks,
    reduce_blocks,
    whole_along,
)
from xsfa.core.runtime.exchange import whiten_blocks


@dataclass(frozen=True, eq=False)
class Model:
    """A normal distribution for an array."""

    design: Design
    coefficients: np.ndarray
    covariance: Covariance

    @property
    def modes(self) -> tuple[Structure, ...]:
        """The structures of the first component, which is the signal where there is noise."""
        return self.covariance.components[0].modes

    def mean(self, like: Any) -> Any:
        """Return every cell's mean, chunked like an array that is not read."""
        if not is_chunked(like):
            return self.design.expand(self.coefficients)
        import dask.array

        return map_blocks(_mean, dask.array.empty_like(like, dtype=bool), self, whole=())

    def residuals(self, values: Any) -> Any:
        """Return the values less their mean."""
        return map_blocks(subtract_mean, values, self.design, self.coefficients, whole=())

    def whitened(self, residuals: Any) -> Any:
        """Remove the covariance from complete residuals, so that each stays near its own cell."""
        if len(self.covariance.components) > 1:
            return self._in_joint_basis(_whitened, residuals)
        roots = [
            DenseRoot.symmetric(m.matrix()) if isinstance(m.root, DenseRoot) else m.root
            for m in self.modes
        ]
        return whiten_blocks(residuals, roots)

    def signal(self, residuals: Any) -> Any:
        """Return the first component's expected part of complete residuals."""
        if len(self.covariance.components) > 1:
            return self._in_joint_basis(_signal, residuals)
        return residuals

    def completed(self, values: Any) -> Any:
        """Return the values with each gap at its conditional mean."""
        axes = self.covariance.coupled_axes
        return map_blocks(_completed, gathered(values, axes), self, whole=axes)

    def moments(self, values: Any, seed: int, signal: bool = False) -> Any:
        """Return each cell's conditional mean and standard deviation, along a new first axis."""
        function = _signal_moments if signal else _moments
        return self._stacked(function, values, 2, seed)

    def imputations(self, values: Any, count: int, seed: int) -> Any:
        """Return completed arrays along a new first axis."""
        return self._stacked(_imputations, values, count, count, seed)

    def simulations(self, like: Any, count: int, seed: int) -> Any:
        """Return new arrays along a new first axis."""
        if is_chunked(like):
            import dask.array

            like = dask.array.empty_like(self._slabs(like, count), dtype=bool)
        return self._stacked(_simulations, like, count, count, seed)

    def loglik(self, values: Any, seed: int) -> tuple[float, float]:
        """Return the observed cells' log density and its standard error, which is zero if exact."""
        axes = self.covariance.coupled_axes
        loglik, variance = reduce_blocks(_loglik, gathered(values, axes), self, seed, whole=axes)
        return float(loglik), float(np.sqrt(variance))

    def _in_joint_basis(self, function: Callable[..., Any], residuals: Any) -> Any:
        whole = whole_along(residuals, range(residuals.ndim))
        return map_blocks(function, whole, self.covariance.eigenbasis)

    def _slabs(self, values: Any, count: int) -> Any:
        """Rechunk into independent blocks, small enough to hold `count` copies of one."""
        return whole_along(values, self.covariance.coupled_axes, limits.BLOCK_BYTES // count)

    def _stacked(self, function: Callable[..., Any], values: Any, count: int, *shared: Any) -> Any:
        slabs, axes = self._slabs(values, count), self.covariance.coupled_axes
        return map_blocks(function, slabs, self, *shared, leading=count, whole=axes)

    @cached_property
    def _products(self) -> SlabProducts:
        return SlabProducts(self.covariance)


def _given(
    block: np.ndarray, region: Region, model: Model, mean_only: bool = False
) -> tuple[Conditional, np.ndarray]:
    """Return a slab's gaps and its mean."""
    mask, shape = np.isnan(block), model.design.shape
    mean = np.broadcast_to(model.design.compact(model.coefficients, region), block.shape)
    if (
        block.shape == shape
        or prod(shape) <= limits.FEW_CELLS
        or len(model.covariance.components) > 1
    ):
        return Conditional.of(model.covariance.restricted(region), mask), mean
    effort = 0 if mean_only else block.size / limits.SLAB_CELLS_PER_EFFORT
    gaps = Gaps(mask, model.covariance.coupled_axes)
    return Conditional(SlabPrecision(model._products, gaps, region), effort), mean


def _mean(block: np.ndarray, region: Region, model: Model) -> np.ndarray:
    return model.design.expand(model.coefficients, region)


def _whitened(block: np.ndarray, region: Region, basis: JointEigenbasis) -> np.ndarray:
    return basis.whitened(block)


def _signal(block: np.ndarray, region: Region, basis: JointEigenbasis) -> np.ndarray:
    return basis.signal(basis.rotate(block))


def _fill(block: np.ndarray, conditional: Conditional, mean: np.ndarray) -> np.ndarray:
    filled = conditional.completed(block - mean)
    filled += mean
    np.copyto(filled, block, where=~conditional.gaps.mask)
    return filled


def _completed(block: np.ndarray, region: Region, model: Model) -> np.ndarray:
    return _fill(block, *_given(block, region, model, mean_only=True))


def _moments(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    sd = np.zeros(block.shape)
    if len(conditional.gaps):
        sd[conditional.gaps.mask] = np.sqrt(conditional.variances(block_generator(seed, region)))
    return np.stack([_fill(block, conditional, mean), sd])


def _signal_moments(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    covariance = model.covariance.restricted(region)
    if len(covariance.components) > 1:
        basis = conditional.covariance.eigenbasis
        assert isinstance(basis, JointEigenbasis)
        part, variances = partial(_signal, region=region, basis=basis), basis.signal_variances()
    else:
        explained = Explained(*covariance.components)
        part, variances = partial(explained.mean), explained.variances()
    if len(conditional.gaps):
        for deviation in conditional.spanning_deviations(block_generator(seed, region)):
            variances += part(conditional.gaps.spread(deviation)) ** 2
    return np.stack([mean + part(conditional.completed(block - mean)), np.sqrt(variances)])


def _imputations(
    block: np.ndarray, region: Region, model: Model, count: int, seed: int
) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    arrays = np.repeat(_fill(block, conditional, mean)[None], count, 0)
    if len(conditional.gaps):
        deviations = conditional.deviations(count, block_generator(seed, region))
        arrays[:, conditional.gaps.mask] += np.vstack(list(deviations))
    return arrays


def _simulations(
    block: np.ndarray, region: Region, model: Model, count: int, seed: int
) -> np.ndarray:
    errors = model.covariance.restricted(region).draw(count, block_generator(seed, region))
    return _mean(block, region, model) + errors


def _loglik(block: np.ndarray, region: Region, model: Model, seed: int) -> np.ndarray:
    conditional, mean = _given(block, region, model)
    probes = int(np.clip(2**21 // np.prod(model.design.shape), 2, 64))
    return conditional.loglik(block - mean, block_generator(seed, region), probes)
