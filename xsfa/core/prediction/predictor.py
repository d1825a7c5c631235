"""Estimates, intervals and draws for every cell of an array, lazily for dask input."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from xsfa.core.calibration.calibration import Calibration, Spreads
from xsfa.core.calibration.pseudo_gaps import block_axis, clustered_cells
from xsfa.core.conditioning.base import Posterior, Quantity
from xsfa.core.conditioning.blending import Tile, TileFunction
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import draws_for
from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.linalg.tensor import along
from xsfa.core.mean.coefficients import Report
from xsfa.core.model import Model
from xsfa.core.runtime.noise import cell_noise

# Streams of `cell_noise`. Those after the last are for the effects along each axis.
PRIOR, LEFT_OUT, KNOWN_NOISE, _LONE_TAILS, _BLOCK_TAILS, _EFFECTS = range(6)

_CALIBRATED_DRAWS = 32
_SCORES = np.linspace(-8, 8, 321)  # at which a quantile function is tabulated


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """A subclass says how the array is cut into tiles, and what one is conditioned on.

    `effect_variances` holds, by axis, the variance of the mean at labels without data.
    """

    model: Model
    seed: int
    calibration: Calibration | None = None
    effect_variances: tuple[np.ndarray, ...] = ()

    def estimates(self, cells: Cells, quantity: Quantity) -> Any:
        """Return each cell's conditional mean."""
        return self._map(partial(self._estimates, quantity), cells, 1, self.seed)[0]

    def intervals(self, cells: Cells, quantity: Quantity, level: float) -> Any:
        """Return the estimate, standard deviation and two bounds, along a new first axis."""
        return self._map(partial(self._intervals, quantity, level), cells, 4, self.seed)

    def draws(self, cells: Cells, quantity: Quantity, count: int, seed: int) -> Any:
        """Return joint draws given the observed cells, along a new first axis."""
        return self._map(partial(self._draws, quantity, range(count), seed), cells, count, seed)

    @abstractmethod
    def simulations(self, cells: Cells, count: int, seed: int) -> Any:
        """Return new arrays along a new first axis, with the cells' known variances."""

    @abstractmethod
    def shares(self, cells: Cells, has_gaps: bool) -> Any:
        """Return each component's conditional mean, along a new first axis."""

    @abstractmethod
    def errors(self, cells: Cells, has_gaps: bool) -> Any:
        """Return the observed cells' residuals, standardised by the covariance."""

    @abstractmethod
    def loglik(self, cells: Cells) -> tuple[float, float]:
        """Return the observed cells' log density and its standard error, which is zero if exact."""

    @abstractmethod
    def standard_errors(self, cells: Cells, has_gaps: bool, report: Report) -> np.ndarray:
        """Return those of the mean's reported coefficients."""

    @property
    @abstractmethod
    def has_shared_part(self) -> bool:
        """Whether the quantity "shared" differs from the data."""

    @property
    @abstractmethod
    def uncut_axes(self) -> Collection[int]:
        """The axes along which every tile is whole, however large that makes it."""

    @abstractmethod
    def _map(self, function: TileFunction, cells: Cells, leading: int, seed: int) -> Any:
        """Join the function's results for every tile, which have a `leading` axis."""

    @abstractmethod
    def _condition(self, tile: Tile, mean_only: bool = False) -> Posterior[Any]:
        """Return a tile's posterior, of which perhaps only the mean will be asked."""

    @abstractmethod
    def _spreads(
        self, given: Any, tile: Tile, estimate: np.ndarray, sd: np.ndarray
    ) -> Spreads | None:
        """Return what the calibration makes of a tile's gaps."""

    def _estimates(self, quantity: Quantity, tile: Tile) -> np.ndarray:
        if quantity == "data" and not np.isnan(tile.cells.values).any():
            return tile.cells.values[None]
        return _estimate(self._condition(tile, mean_only=True), quantity)[None]

    def _intervals(self, quantity: Quantity, level: float, tile: Tile) -> np.ndarray:
        values = tile.cells.values
        if quantity == "data" and not np.isnan(values).any():
            return np.stack([values, np.zeros(values.shape), values, values])
        given = self._condition(tile)
        sd, estimate = self._sd(given, quantity, tile), _estimate(given, quantity)
        reach = ndtri((1 + level) / 2) * sd
        if not self._is_calibrated(quantity):
            return np.stack([estimate, sd, *self._bounds(given, quantity, level, estimate, reach)])
        ends = np.stack([-reach, reach])
        if (found := self._spreads(given, tile, estimate, sd)) is not None:
            ends[:, found.gaps] = found.bounds(level) * sd[found.gaps]
            sd[found.gaps] *= found.sd
        return np.stack([estimate, sd, *(estimate + ends)])

    def _bounds(
        self, given: Any, quantity: Quantity, level: float, estimate: np.ndarray, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return estimate - reach, estimate + reach

    def _draws(self, quantity: Quantity, numbers: range, seed: int, tile: Tile) -> np.ndarray:
        values, draws = tile.cells.values, np.empty((len(numbers), *tile.cells.values.shape))
        if quantity == "data" and not np.isnan(values).any():
            draws[:] = values
            return draws
        given, start = self._condition(tile), 0
        estimate, noise = _estimate(given, quantity), partial(noise_in, tile, numbers, seed)
        for batch in self._deviations(given, quantity, numbers, seed, tile):
            draws[start : (start := start + len(batch))] = batch
        for stream, variances, axes in self._further_variances(quantity, tile):
            draws += np.sqrt(variances) * noise(stream, axes)
        if self._is_calibrated(quantity):
            sd = self._sd(given, quantity, tile)
            if (found := self._spreads(given, tile, estimate, sd)) is not None:
                some, own = found.gaps, sd[found.gaps].clip(1e-300)
                variates = draws[:, some] / own * self._tails(tile, some, found.df, noise)
                draws[:, some] = found.errors(variates) * own
        if quantity == "data":
            draws *= np.isnan(values)
        return np.add(draws, estimate, out=draws)

    def _deviations(
        self, given: Any, quantity: Quantity, numbers: range, seed: int, tile: Tile
    ) -> Iterator[np.ndarray]:
        return given.deviations(given.part(quantity), len(numbers), tile.rng)

    def _sd(self, given: Posterior[Any], quantity: Quantity, tile: Tile) -> np.ndarray:
        wanted = np.isnan(tile.cells.values) | (quantity != "data")
        count, sd = draws_for(prod(self.model.covariance.shape)), np.zeros(wanted.shape)
        if self._is_calibrated(quantity):  # whose scales are less sure than a few draws are
            count = min(count, _CALIBRATED_DRAWS)
        variances = given.variances(given.part(quantity), wanted, count, tile.rng)
        for _, further, _ in self._further_variances(quantity, tile):
            variances = variances + np.broadcast_to(further, wanted.shape)[wanted]
        sd[wanted] = np.sqrt(variances)
        return sd

    def _further_variances(
        self, quantity: Quantity, tile: Tile
    ) -> Iterator[tuple[int, np.ndarray, Collection[int]]]:
        """Yield errors that no data bear on: a stream, variances, and the axes they vary by."""
        for axis, variances in enumerate(self.effect_variances):
            if (own := variances[tile.labels[axis]]).any():
                yield _EFFECTS + axis, along(own, axis, len(tile.labels)), [axis]
        if quantity == "data" and tile.cells.variance is not None:
            yield KNOWN_NOISE, np.nan_to_num(tile.cells.variance), range(len(tile.labels))

    def _is_calibrated(self, quantity: Quantity) -> bool:
        # No held-out cell shows the error of anything but the data.
        return self.calibration is not None and quantity == "data"

    def _tails(
        self, tile: Tile, some: np.ndarray, df: np.ndarray, noise: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """Return the factors that make the normal draws of `some` gaps into t variates.

        A block's cells share theirs, so that its draws stay smooth and its sums have heavy tails.
        """
        blocks, scores = clustered_cells(np.isnan(tile.cells.values)), noise(_LONE_TAILS)
        if blocks.any():
            modes = modes_by_axis(self.model.covariance)[axis := block_axis(blocks)]
            owners = [] if any(mode.is_ordered for mode in modes) else [axis]
            np.copyto(scores, noise(_BLOCK_TAILS, owners), where=blocks)
        factors = scores[:, some]
        for each in np.unique(df):
            table = np.sqrt(each / chdtri(each, ndtr(_SCORES)))
            factors[:, df == each] = np.interp(factors[:, df == each], _SCORES, table)
        return factors


def noise_in(
    tile: Tile, numbers: range, seed: int, stream: int, axes: Collection[int] | None = None
) -> np.ndarray:
    """Return a tile's white noise in some draws. It varies only along `axes`, if they are given."""
    labels = [x if axes is None or axis in axes else [0] for axis, x in enumerate(tile.labels)]
    return cell_noise([seed, stream], [numbers, *labels])


def _estimate(given: Posterior[Any], quantity: Quantity) -> np.ndarray:
    estimate, values = given.estimate(given.part(quantity)), given.cells.values
    return np.where(np.isnan(values), estimate, values) if quantity == "data" else estimate
