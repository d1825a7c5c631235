"""Predictions from a sum, tile by tile, and lazily for dask input."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from operator import itemgetter
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from xsfa.core import limits
from xsfa.core.calibration.calibration import Calibration
from xsfa.core.calibration.held_out import spreads
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import Part, Posterior, draws_for
from xsfa.core.conditioning.tiling import Cuts, taken, tiling
from xsfa.core.covariance.box import Box
from xsfa.core.learning.search.sample import mean_at
from xsfa.core.model import Model
from xsfa.core.runtime.windows import map_windows

# The data as they would be observed, all that is learned, or that without its last component or
# without what no two cells share.
Quantity = Literal["data", "latent", "denoised", "shared"]
Labels = list[np.ndarray]
TileFunction = Callable[[Cells, Labels, np.random.Generator], np.ndarray]

_LENGTH = 360


@dataclass(frozen=True, eq=False)
class SumPredictor:
    """`doubts` holds, by axis, the variance of the mean at labels without data.

    Tiles are whole along the axes in `uncut`. Variances come from `fewest_draws` or more.
    """

    model: Model
    seed: int
    robust: bool = False
    doubts: tuple[np.ndarray, ...] = ()
    calibration: Calibration | None = None
    uncut: Collection[int] = ()
    fewest_draws: int = 8

    def estimates(self, cells: Cells, quantity: Quantity) -> Any:
        """Return each cell's conditional mean."""
        return self._tiled(partial(self._estimates, quantity), cells, 1)[0]

    def intervals(self, cells: Cells, quantity: Quantity, level: float) -> Any:
        """Return the estimate, standard deviation and two bounds, along a new first axis."""
        return self._tiled(partial(self._intervals, quantity, level), cells, 4)

    def draws(self, cells: Cells, quantity: Quantity, count: int, seed: int) -> Any:
        """Return draws given the observed cells, which are joint within a tile."""
        return self._tiled(partial(self._draws, quantity, count), cells, count, seed)

    def simulations(self, cells: Cells, count: int, seed: int) -> Any:
        """Return new arrays, with the cells' known variances."""
        return self._tiled(partial(self._simulations, count), cells, count, seed)

    def shares(self, cells: Cells) -> Any:
        """Return each component's conditional mean, along a new first axis."""
        return self._tiled(self._shares, cells, len(self.model.covariance.components))

    def errors(self, cells: Cells) -> Any:
        """Return each observed cell's standardised error, when the others predict it."""
        return self._tiled(self._errors, cells, 1)[0]

    def loglik(self, cells: Cells) -> tuple[float, float]:
        """Return the log density and its standard error. Tiles count as independent."""
        cuts = [Cuts(cut.order, cut.edges, 0) for cut in self.cuts]
        totals = self._tiled(self._loglik, cells, 2, cuts=cuts).reshape(2, -1).sum(1)
        loglik, variance = np.asarray(totals)
        return float(loglik), float(np.sqrt(variance))

    @property
    def cuts(self) -> list[Cuts]:
        """The tiles."""
        covariance, whole = self.model.covariance, limits.WHOLE_CELLS * (2 if self.uncut else 1)
        cuts = tiling(covariance, _LENGTH, limits.TILE_CELLS, whole, self.uncut)
        # A long gap in every series must be seen from both ends, if the array is not too large.
        if (
            sum(cut.margin > 0 for cut in cuts) == 1
            and prod(covariance.shape) <= limits.PATIENT_CELLS
        ):
            return [cut.widened(4 * cut.margin) for cut in cuts]
        return cuts

    def _estimates(self, quantity: Quantity, cells: Cells, labels: Labels, rng: Any) -> np.ndarray:
        if quantity == "data" and not np.isnan(cells.values).any():
            return cells.values[None]
        return _estimate(self._given(cells, labels), quantity)[None]

    def _intervals(
        self,
        quantity: Quantity,
        level: float,
        cells: Cells,
        labels: Labels,
        rng: np.random.Generator,
    ) -> np.ndarray:
        wanted, sd = np.isnan(cells.values) | (quantity != "data"), np.zeros(cells.values.shape)
        if not wanted.any():
            return np.stack([cells.values, sd, cells.values, cells.values])
        given = self._given(cells, labels)
        estimate, sd = _estimate(given, quantity), self._sd(given, quantity, labels, wanted, rng)
        reach = ndtri((1 + level) / 2) * sd
        if (found := self._spreads(given, quantity, labels, estimate, sd)) is not None:
            some, scales, df = found
            choices, choice = np.unique(df, return_inverse=True)
            reach[some] = scales * sd[some] * stdtrit(choices, (1 + level) / 2)[choice]
            sd[some] *= scales * np.sqrt(df / (df - 2))
        return np.stack([estimate, sd, estimate - reach, estimate + reach])

    def _draws(
        self, quantity: Quantity, count: int, cells: Cells, labels: Labels, rng: np.random.Generator
    ) -> np.ndarray:
        given = self._given(cells, labels)
        estimate, gaps = _estimate(given, quantity), np.isnan(cells.values)
        draws = np.concatenate(list(given.deviations(_part(given, quantity), count, rng)))
        for doubt in self._doubts(labels):
            draws += np.sqrt(doubt) * rng.standard_normal((count, *doubt.shape))
        if quantity == "data":
            draws = np.where(gaps, draws + _known_noise(cells, count, rng), 0)
        if self.calibration is not None and quantity == "data":
            sd = self._sd(given, quantity, labels, gaps, rng)
            if (found := self._spreads(given, quantity, labels, estimate, sd)) is not None:
                some, scales, df = found
                draws[:, some] *= scales * np.sqrt(df / rng.chisquare(df, (count, len(df))))
        return estimate + draws

    def _simulations(
        self, count: int, cells: Cells, labels: Labels, rng: np.random.Generator
    ) -> np.ndarray:
        model = self.model
        box = Box.of(model.covariance.mapped(lambda axis, mode: mode.taken(labels[axis])))
        draws = sum(box.colored(box.shocks(count, rng))) + _known_noise(cells, count, rng)
        return mean_at(model.design, model.coefficients, labels) + draws

    def _shares(self, cells: Cells, labels: Labels, rng: Any) -> np.ndarray:
        return self._given(cells, labels).shares()

    def _errors(self, cells: Cells, labels: Labels, rng: Any) -> np.ndarray:
        return Posterior.of(self.model, labels, cells, False, self._is_small).errors[None]

    def _loglik(self, cells: Cells, labels: Labels, rng: np.random.Generator) -> np.ndarray:
        spread = np.zeros((2, cells.values.size))
        spread[:, 0] = self._given(cells, labels).loglik(rng)
        return spread.reshape(2, *cells.values.shape)

    def _given(self, cells: Cells, labels: Labels) -> Posterior:
        return Posterior.of(self.model, labels, cells, self.robust, self._is_small)

    @property
    def _is_small(self) -> bool:
        """Whether there are few enough tiles for a dense factor of each."""
        return bool(self.uncut) or prod(self.model.covariance.shape) <= 10 * limits.DENSE_CELLS

    def _sd(
        self, given: Posterior, quantity: Quantity, labels: Labels, wanted: np.ndarray, rng: Any
    ) -> np.ndarray:
        count = draws_for(prod(self.model.covariance.shape), self.fewest_draws)
        variances = sum(self._doubts(labels), np.zeros(wanted.shape))
        variances[wanted] += given.variances(_part(given, quantity), wanted, count, rng)
        if quantity == "data" and given.cells.variance is not None:
            variances += np.nan_to_num(given.cells.variance)
        return np.sqrt(variances) * wanted

    def _spreads(
        self,
        given: Posterior,
        quantity: Quantity,
        labels: Labels,
        estimate: np.ndarray,
        sd: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        # No held-out cell shows the error of anything but the data.
        if self.calibration is None or quantity != "data":
            return None
        return spreads(self.calibration, self.model, given, labels, estimate, sd)

    def _doubts(self, labels: Labels) -> list[np.ndarray]:
        placed = enumerate(self.doubts)
        shapes = [(a, [-1 if b == a else 1 for b in range(len(labels))], x) for a, x in placed]
        return [x[labels[axis]].reshape(shape) for axis, shape, x in shapes if x.any()]

    def _tiled(
        self,
        function: TileFunction,
        cells: Cells,
        leading: int,
        seed: int | None = None,
        cuts: list[Cuts] | None = None,
    ) -> Any:
        cuts = cuts or self.cuts
        present = [array is not None for array in cells]
        arrays = [taken(x, [cut.order for cut in cuts]) for x in cells if x is not None]
        run = partial(
            _pieces, function, present, cuts, leading, self.seed if seed is None else seed
        )
        result = map_windows(
            run, arrays, [c.edges for c in cuts], [c.margin for c in cuts], leading
        )
        return taken(result, [np.argsort(cut.order) for cut in cuts])


def _pieces(
    function: TileFunction,
    present: list[bool],
    cuts: list[Cuts],
    leading: int,
    seed: int,
    arrays: list[np.ndarray],
    runs: list[range],
) -> np.ndarray:
    """Return the function's results for runs of pieces, given the arrays in their window."""
    rest = iter(arrays)
    cells = Cells(*(next(rest) if is_present else None for is_present in present))
    pairs = list(zip(cuts, runs, strict=True))
    result = np.empty(
        [leading, *(cut.edges[run.stop] - cut.edges[run.start] for cut, run in pairs)]
    )
    first = (
        [cut.window(run.start) for cut, run in pairs],
        [cut.core(run.start) for cut, run in pairs],
    )
    for place in product(*runs):
        windows, cores = (list(map(f, cuts, place)) for f in (Cuts.window, Cuts.core))
        tile = cells.mapped(itemgetter(_within(windows, first[0])))
        labels = [cut.order[window] for cut, window in zip(cuts, windows, strict=True)]
        found = function(tile, labels, np.random.default_rng([seed, *place]))
        result[(..., *_within(cores, first[1]))] = found[(..., *_within(cores, windows))]
    return result


def _within(parts: list[slice], wholes: list[slice]) -> Any:
    pairs = zip(parts, wholes, strict=True)
    return tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in pairs)


def _part(given: Posterior, quantity: Quantity) -> Part:
    return {"denoised": given.without_last, "shared": given.shared}.get(quantity, given.whole)()


def _estimate(given: Posterior, quantity: Quantity) -> np.ndarray:
    estimate, values = given.estimate(_part(given, quantity)), given.cells.values
    return np.where(np.isnan(values), estimate, values) if quantity == "data" else estimate


def _known_noise(cells: Cells, count: int, rng: np.random.Generator) -> np.ndarray | float:
    if cells.variance is None:
        return 0.0
    return np.sqrt(np.nan_to_num(cells.variance)) * rng.standard_normal(
        (count, *cells.values.shape)
    )
