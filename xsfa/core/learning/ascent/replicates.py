"""Residuals with many replicates, reduced to a few that have the same mean and scatter."""

from dataclasses import replace
from math import prod

import numpy as np

from xsfa.core import limits
from xsfa.core.covariance import Covariance
from xsfa.core.learning.ascent.in_memory import CompleteResiduals
from xsfa.core.mean.basis import Basis, Block
from xsfa.core.mean.design import Design


def replicate_axes(design: Design, covariance: Covariance) -> list[int]:
    """Return the axes along which neither mean nor covariance varies, if pooling them pays."""
    if len(covariance.components) > 1:
        return []
    axes = sorted(set(range(len(design.shape))) - design.varying_axes - set(covariance.free_axes))
    count = prod(design.shape[axis] for axis in axes)
    width = prod(design.shape) // count
    return axes if width <= limits.WIDEST_REPLICATE and count >= 4 * width else []


class PooledResiduals(CompleteResiduals):
    """A rotation of the replicates leaves their mean in the first, and zeros in most others."""

    def __init__(
        self, values: np.ndarray, design: Design, coefficients: np.ndarray, axes: list[int]
    ) -> None:
        count = prod(values.shape[axis] for axis in axes)
        front = np.moveaxis(values, axes, range(len(axes)))
        rows = front.reshape(count, -1)
        centre = np.full(count, 1 / count) @ rows
        rows = rows - centre
        scatter = rows.T @ rows
        sd = np.sqrt(scatter.diagonal())
        sd = np.where(sd > 0, sd, 1.0)
        variances, directions = np.linalg.eigh(scatter / sd / sd[:, None])
        half = (directions * np.sqrt(variances.clip(0))).T * sd * (scatter.diagonal() > 0)
        pooled = np.vstack([np.sqrt(count) * centre, half])
        pooled = pooled.reshape(-1, *[1] * (len(axes) - 1), *front.shape[len(axes) :])
        pooled = np.ascontiguousarray(np.moveaxis(pooled, range(len(axes)), axes))

        def shortened(basis: Basis) -> Basis:
            if (axis := basis.axes[0]) not in axes:
                return basis
            first = basis.values[0] * np.sqrt(values.shape[axis])
            return Basis(basis.axes, np.eye(pooled.shape[axis], 1) * first)

        own, shared = (
            tuple(Block(tuple(map(shortened, block.bases))) for block in blocks)
            for blocks in (design.own, design.shared)
        )
        super().__init__(
            pooled, replace(design, shape=pooled.shape, own=own, shared=shared), coefficients
        )
