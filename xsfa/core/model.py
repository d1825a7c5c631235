"""A mean and a covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.tensor import Region
from xsfa.core.mean.design import Design, subtract_mean
from xsfa.core.runtime.blocks import is_chunked, map_blocks


@dataclass(frozen=True, eq=False)
class Model:
    """A normal distribution for an array. Its arrays are lazy for dask input."""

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


def _mean(block: np.ndarray, region: Region, model: Model) -> np.ndarray:
    return model.design.expand(model.coefficients, region)
