"""Posterior draws, and the point estimate that stands for them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsfa.core.covariance import normalized
from xsfa.core.model import Model

_AVERAGED_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Draws:
    """Every `stride`-th draw, by chain and draw. The gaps' moments come from all of them."""

    parameters: np.ndarray
    coefficients: np.ndarray
    missing: np.ndarray
    missing_mean: np.ndarray
    missing_sd: np.ndarray
    stride: int

    @property
    def count(self) -> int:
        """The number of stored draws, over all chains."""
        return self.parameters.shape[0] * self.parameters.shape[1]

    def spaced(self, count: int) -> np.ndarray:
        """Return the flat positions of up to `count` draws, as far apart as they can be."""
        return np.linspace(0, self.count, min(count, self.count), endpoint=False).astype(int)

    def models(self, like: Model, positions: np.ndarray) -> Iterator[Model]:
        """Yield the models at flat positions."""
        for position in positions:
            at = divmod(position, self.parameters.shape[1])
            covariance = like.covariance.with_parameters(self.parameters[at])
            yield Model(like.design, self.coefficients[at], covariance)

    def point_estimate(self, like: Model) -> Model:
        """Return the mean coefficients, and the structures nearest to each mode's mean."""
        positions = self.spaced(max(8, _AVERAGED_BYTES // self.parameters[0, 0].nbytes))
        drawn = [model.covariance.components for model in self.models(like, positions)]
        components = []
        for draws in zip(*drawn, strict=True):
            modes = list(draws[-1].modes)
            for axis in (free := like.covariance.free_axes):
                members = [normalized(draw.modes[axis]) for draw in draws]
                modes[axis] = normalized(members[-1].nearest(members))
            scale = np.mean([draw.mean_variance for draw in draws])
            modes[free[0]] = modes[free[0]].scaled(scale)
            components.append(modes)
        return Model(
            like.design, self.coefficients.mean((0, 1)), like.covariance.with_modes(components)
        )
