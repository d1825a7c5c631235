"""A forecast as a normal distribution on the model's scale, and the steps that change one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.linalg import pinvh
from scipy.special import stdtrit

from xsfa.core.linalg.tensor import along
from xsfa.model.layout import Layout
from xsfa.model.record import Record


@dataclass(frozen=True, eq=False)
class Normal:
    """Arrays by axis of `layout`, with joint `deviations` along a first axis.

    `covariances` are those of every cell with each of some `chosen` ones, which are given by axis.
    With `tails`, the variance is itself in doubt, as in a t with ``1 / tails`` degrees of freedom.
    """

    layout: Layout
    centre: np.ndarray
    variance: np.ndarray
    deviations: np.ndarray
    chosen: tuple[Any, ...]
    covariances: np.ndarray
    tails: float = 0.0

    def widened(self, variance: np.ndarray, rng: np.random.Generator) -> Self:
        """Add an independent error for each entry of an array that broadcasts."""
        errors = np.sqrt(variance) * rng.standard_normal((len(self.deviations), *variance.shape))
        own = np.zeros((len(self.covariances), *variance.shape))
        entries = tuple(x % size for x, size in zip(self.chosen, variance.shape, strict=True))
        own[(np.arange(len(own)), *entries)] = variance[entries]
        return replace(
            self,
            variance=self.variance + variance,
            deviations=self.deviations + errors,
            covariances=self.covariances + own,
        )

    def with_errors(self, errors: np.ndarray, shocks: np.ndarray) -> Self:
        """Add errors along a first axis, which each draw has in the amounts `shocks`."""
        return replace(
            self,
            variance=self.variance + (errors**2).sum(0),
            deviations=self.deviations + np.tensordot(shocks, errors, 1),
            covariances=self.covariances + np.tensordot(errors[:, *self.chosen], errors, (0, 0)),
        )

    def scaled(self, factors: np.ndarray) -> Self:
        """Multiply each cell's deviations."""
        factors = np.broadcast_to(factors, self.centre.shape)
        return replace(
            self,
            variance=self.variance * factors**2,
            deviations=self.deviations * factors,
            covariances=self.covariances * np.multiply.outer(factors[self.chosen], factors),
        )

    def given(self, values: np.ndarray) -> Self:
        """Condition on the values of the chosen cells."""
        among = self.covariances[:, *self.chosen]
        sd = np.where(among.diagonal() > 0, among.diagonal(), np.inf) ** 0.5
        precision = pinvh((among + among.T) / 2 / sd / sd[:, None]) / sd / sd[:, None]
        gains = np.tensordot(precision, self.covariances, 1)
        centre = self.centre + np.tensordot(values - self.centre[self.chosen], gains, 1)
        variance = (self.variance - np.einsum("i...,i...->...", gains, self.covariances)).clip(0)
        deviations = self.deviations - np.tensordot(self.deviations[:, *self.chosen], gains, 1)
        centre[self.chosen], variance[self.chosen], deviations[:, *self.chosen] = values, 0, 0
        return replace(self, centre=centre, variance=variance, deviations=deviations)

    def with_heavy_paths(self, rng: np.random.Generator) -> Self:
        """Give each path a scale of its own, so that the paths have the tails."""
        if not self.tails:
            return self
        freedom, count = 1 / self.tails, len(self.deviations)
        scales = np.sqrt((freedom - 2) / rng.chisquare(freedom, count))
        return replace(self, deviations=self.deviations * along(scales, 0, self.deviations.ndim))

    def presented(self, record: Record, level: float) -> xr.Dataset:
        """Return estimates, intervals and any paths as the user gets them."""
        sd, freedom = np.sqrt(self.variance), 1 / self.tails if self.tails else np.inf
        reach = stdtrit(freedom, (1 + level) / 2) * np.sqrt(1 - 2 * self.tails) * sd
        arrays = {"estimate": self.centre, "sd": sd}
        arrays |= {"lower": self.centre - reach, "upper": self.centre + reach}
        labelled = {name: self.layout.labelled(values) for name, values in arrays.items()}
        if len(self.deviations):
            labelled["paths"] = self.layout.labelled(self.centre + self.deviations, "draw")
        return record.modelled_outlet.intervals(labelled, level)
