"""A forecast as a normal distribution on the model's scale, and the steps that change one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.linalg import pinvh
from scipy.special import stdtrit

from xsfa.core.calibration.rolling import Widths
from xsfa.core.linalg.tensor import along
from xsfa.model.layout import Layout
from xsfa.model.record import Record


@dataclass(frozen=True, eq=False)
class Normal:
    """Arrays by axis of `layout`, with joint `deviations` along a first axis.

    `covariances` are those of every cell with each of some `chosen` ones, which are given by axis.
    `widths` are applied last, so that a scenario moves a forecast as the same data would.
    """

    layout: Layout
    centre: np.ndarray
    variance: np.ndarray
    deviations: np.ndarray
    chosen: tuple[Any, ...]
    covariances: np.ndarray
    widths: Widths | None = None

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

    def calibrated(self, rng: np.random.Generator) -> Self:
        """Apply the widths. A random scale for each path gives the paths Student's tails."""
        if self.widths is None:
            return self
        scaled, (_, tails) = self.scaled(self.widths.factors), self.widths
        if not tails:
            return scaled
        scales = np.sqrt((1 / tails - 2) / rng.chisquare(1 / tails, len(self.deviations)))
        return replace(
            scaled, deviations=scaled.deviations * along(scales, 0, self.deviations.ndim)
        )

    def presented(self, record: Record, level: float) -> xr.Dataset:
        """Return estimates, intervals and any paths as the user gets them."""
        sd, tails = np.sqrt(self.variance), self.widths.tails if self.widths else 0.0
        reach = (
            stdtrit(1 / tails if tails else np.inf, (1 + level) / 2) * (1 - 2 * tails) ** 0.5 * sd
        )
        arrays = {"estimate": self.centre, "sd": sd}
        arrays |= {"lower": self.centre - reach, "upper": self.centre + reach}
        labelled = {name: self.layout.labelled(values) for name, values in arrays.items()}
        if len(self.deviations):
            labelled["paths"] = self.layout.labelled(self.centre + self.deviations, "draw")
        return record.modelled_outlet.intervals(labelled, level)
