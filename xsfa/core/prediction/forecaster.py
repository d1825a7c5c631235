"""Any model's distribution at further labels of one axis, given its observed cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.calibration.rolling import Widths, rolling_widths
from xsfa.core.conditioning.blending import Tile, map_tiles
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.iterative.pooling import pooled
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.posterior import Part, SumPosterior, draws_for
from xsfa.core.conditioning.tiling import modes_by_axis, taken, tiling
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box
from xsfa.core.linalg.factors import is_column
from xsfa.core.linalg.tensor import other_axes, replaced, unfold
from xsfa.core.model import Model
from xsfa.core.runtime.windows import Cuts, computed

_NEIGHBOURS = 8  # labels with data that each wanted one has, at least
_SOLVED_CELLS = 2**22  # in all paths, up to which each gets an iterative solve of its own
_FOR_A_DRAW = 0.04  # a solve's error in standard deviations, whose square adds to a variance
_FEW_TILES = 4  # that can each wait for the exact solver
_FEWEST_ORIGINS = 3
_SHORTEST_RUN = 64  # of new labels that are conditioned on together


class Forecast(NamedTuple):
    """At the wanted labels, along a first axis: the expected departure from the mean, and so on.

    `widths` holds the two parts of `Widths` for each cell, and `deviations` are joint draws.
    `responses` say how far each shift of the mean's coefficients would lower the departure, and
    `covariances` are those with some chosen cells.
    """

    departure: np.ndarray
    variance: np.ndarray
    widths: np.ndarray
    deviations: np.ndarray
    responses: np.ndarray
    covariances: np.ndarray


class Query(NamedTuple):
    """What a `Forecast` should hold. `chosen` has cells by axis, among the wanted labels.

    With `shifts` of the mean's coefficients, it has their responses.
    """

    draws: int = 0
    seed: int = 0
    shifts: Sequence[np.ndarray] = ()
    chosen: tuple[np.ndarray, ...] = (np.zeros(0, int),)
    has_variance: bool = True
    is_calibrated: bool = False

    @property
    def sizes(self) -> list[int]:
        """The lengths of the forecast's arrays."""
        return [1, 1, 2, self.draws, len(self.shifts), len(self.chosen[0])]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`positions` are those of the cells' labels along `axis`, and then of new ones.

    At each the wall `clock` is so far ahead. Variances that are not exact come from `fewest_draws`
    or more.
    """

    cells: Cells
    axis: int
    positions: np.ndarray
    clock: np.ndarray
    robust: bool = False
    fewest_draws: int = 32

    def forecast(self, model: Model, wanted: np.ndarray, query: Query) -> Forecast:
        """Answer a query at the `wanted` positions.

        What is not joint is found for a run of labels at a time, so that its work is linear.
        """
        extended = model.covariance.extended(self.axis, self.positions).mapped(
            lambda axis, mode: mode.on_clock(self.clock) if axis == self.axis else mode
        )
        length = max(_SHORTEST_RUN, len(self._nearest(extended, wanted[:1])))
        if len(wanted) <= length:
            return self._in_tiles(model, extended, wanted, query)
        marginal = query._replace(draws=0, chosen=Query().chosen)
        runs = np.array_split(wanted, ceil(len(wanted) / length))
        parts = [self._in_tiles(model, extended, run, marginal) for run in runs]
        found = Forecast(*(np.concatenate(x, 1 + self.axis) for x in zip(*parts, strict=True)))
        if query.sizes == marginal.sizes:
            return found
        joint = self._in_tiles(
            model, extended, wanted, query._replace(has_variance=False, is_calibrated=False)
        )
        return found._replace(deviations=joint.deviations, covariances=joint.covariances)

    def shifts(self, model: Model, free: np.ndarray) -> np.ndarray:
        """Return rows whose outer products add up to the covariance of the `free` coefficients."""
        labels = [np.arange(size) for size in model.covariance.shape]
        labels[self.axis] = self._nearest(model.covariance, np.argsort(self.positions)[-1:])
        cells = Cells(*computed(self.cells.mapped(partial(taken, labels=labels))))
        mean = model.design.at(model.coefficients, labels)
        given = condition(model.covariance, cells, mean, labels, robust=self.robust)
        return given.regression(model.design, labels, free).deviations()

    def _in_tiles(
        self, model: Model, extended: Covariance, wanted: np.ndarray, query: Query
    ) -> Forecast:
        """Condition on each tile. Draws are joint within one."""
        axis, size = self.axis, model.covariance.shape[self.axis]
        used = np.union1d(self._nearest(extended, wanted), wanted)
        covariance = extended.mapped(lambda a, mode: mode.taken(used) if a == axis else mode)
        places, old = np.searchsorted(used, wanted), used[used < size]
        cuts = tiling(
            covariance, limits.WHOLE_LENGTH // 2, limits.TILE_CELLS, 2 * limits.WHOLE_CELLS, [axis]
        )
        cuts[axis] = Cuts(np.arange(len(wanted)), np.array([0, len(wanted)]), 0)
        padding = replaced([(0, 0)] * len(cuts), axis, (0, len(used) - len(old)))
        draws = draws_for(prod(covariance.shape), self.fewest_draws)

        def in_a_tile(tile: Tile) -> np.ndarray:
            labels, every = (
                replaced(tile.labels, axis, old),
                replaced(tile.labels, axis, np.arange(len(used))),
            )
            means = [model.design.at(x, labels) for x in (model.coefficients, *query.shifts)]
            mean, *moved = np.pad(means, [(0, 0), *padding])
            cells = Cells(*computed(self.cells.mapped(partial(taken, labels=labels))))
            is_few = prod(map(len, cuts)) <= _FEW_TILES
            given = condition(
                covariance, _padded(cells, padding), mean, every, robust=self.robust, exact=is_few
            )
            whole = given.whole()
            departure = given.estimate(whole) - mean
            chosen = (
                replaced(query.chosen, axis, places[query.chosen[axis]])
                if query.sizes[-1]
                else query.chosen
            )
            impulses = _impulses(given, every, chosen)
            predicted = np.concatenate([np.reshape(moved, (-1, *mean.shape)), impulses])
            if len(predicted):
                predicted = (
                    given.predicted(predicted, whole) if not given.is_outer.all() else 0 * predicted
                )
            responses, explained = np.split(predicted, [len(moved)])
            at = partial(np.take, indices=places, axis=1 + axis)
            variance, deviations = _spread(given, axis, places, query, draws, tile.rng)
            widths = np.ones((2, *variance.shape))
            if query.is_calibrated:
                widths[0], widths[1] = _widths(given, departure, axis, self.positions[used], places)
            parts = at(departure[None]), variance[None], widths, deviations, at(responses)
            return np.concatenate([*parts, at(impulses - explained)])

        nothing = Cells(np.broadcast_to(np.nan, replaced(covariance.shape, axis, len(wanted))))
        found = map_tiles(in_a_tile, nothing, cuts, sum(query.sizes), query.seed)
        return Forecast(*np.split(found, np.cumsum(query.sizes)[:-1]))

    @cached_property
    def _seen(self) -> np.ndarray:
        values = self.cells.values
        return np.flatnonzero(computed((~np.isnan(values)).any(other_axes(self.axis, values.ndim))))

    def _nearest(self, covariance: Covariance, wanted: np.ndarray) -> np.ndarray:
        """Return the labels to condition on: those with data, and on a long axis the nearest."""
        seen, modes = self._seen, modes_by_axis(covariance)[self.axis]
        reach = min(max(mode.reach for mode in modes), limits.LONGEST_REACH)
        most = max(mode.memory for mode in modes) or max(limits.WHOLE_LENGTH, reach)
        if len(seen) <= most:
            return seen
        seen, targets = seen[np.argsort(self.positions[seen])], np.sort(self.positions[wanted])
        line = self.positions[seen]
        after = np.searchsorted(targets, line).clip(0, len(targets) - 1)
        distances = np.minimum(abs(targets[after] - line), abs(targets[(after - 1).clip(0)] - line))
        own = np.searchsorted(line, targets)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
        return np.sort(seen[np.union1d(np.argsort(distances)[:most], own.clip(0, len(seen) - 1))])


def _impulses(
    given: SumPosterior, labels: Sequence[np.ndarray], chosen: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the prior covariances of a tile, which has these `labels`, with the chosen cells."""
    impulses = np.zeros((len(chosen[0]), *given.mean.shape))
    matches = (x[:, None] == some for some, x in zip(labels, chosen, strict=False))
    for impulse, *flags in zip(impulses, *matches, strict=False):
        impulse[np.ix_(*flags)] = 1
    return given.box.times(impulses) if len(impulses) else impulses


def _widths(
    given: SumPosterior, departure: np.ndarray, axis: int, positions: np.ndarray, places: np.ndarray
) -> Widths:
    """Return those at some `places` along the axis, from the errors at the labels with data."""
    values, variance, _ = given.cells
    seen = ~np.isnan(values) & ~given.outliers
    past = np.flatnonzero(seen.any(other_axes(axis, seen.ndim)))
    if len(past) < _FEWEST_ORIGINS:
        return Widths(np.ones(replaced(seen.shape, axis, len(places))), 0.0)
    past = past[np.argsort(positions[past])]
    leads = (positions[places] - positions[past[-1]]) / np.median(np.diff(positions[past]))
    residuals = np.where(seen, values - given.mean, departure)
    return rolling_widths(
        given.box.taken(replaced(list(map(np.arange, seen.shape)), axis, past)),
        axis,
        residuals.take(past, axis),
        seen.take(past, axis),
        0.0 if variance is None else float(variance[seen].mean()),
        leads.clip(1),
    )


def _padded(cells: Cells, padding: Any) -> Cells:
    return Cells(
        *(
            None if array is None else np.pad(array, padding, constant_values=filler)
            for array, filler in zip(cells, (np.nan, 0, 1), strict=True)
        )
    )


def _spread(
    given: SumPosterior,
    axis: int,
    places: np.ndarray,
    query: Query,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances and the joint deviations at some `places` along the axis."""
    wanted = np.zeros(given.mean.shape, bool)
    wanted[(slice(None),) * axis + (places,)] = query.has_variance
    shape, count = replaced(wanted.shape, axis, len(places)), query.draws

    def solved(box: Box, number: int) -> np.ndarray:
        batches = given.deviations(Part(box), number, rng, _FOR_A_DRAW)
        return np.concatenate([np.empty((0, *shape)), *(x.take(places, axis + 1) for x in batches)])

    if given.is_exact:
        variance = np.zeros(wanted.shape)
        variance[wanted] = given.variances(given.whole(), wanted, draws, rng)
        return variance.take(places, axis), solved(given.box, count)
    # Only what the past leaves uncertain needs solves. What is yet to happen is known exactly.
    has_data: Any = ~unfold(given.is_outer, axis).all(1)
    past, fresh = _split(given.box, axis, has_data, places)
    deviations, every = solved(past, draws), np.ones(shape, bool)
    squares = (deviations**2).mean(0).ravel()
    variance = pooled(squares, np.ones(every.size), fresh.variances.ravel(), every, draws)
    if (more := count - draws) > 0:
        if count * wanted.size <= _SOLVED_CELLS:
            further = solved(past, more)
        else:  # random sums of the draws at hand have their covariance, and cost no solve
            further = np.tensordot(rng.normal(0, draws**-0.5, (more, draws)), deviations, 1)
        deviations = np.concatenate([deviations, further])
    deviations = deviations[:count]
    for start in range(0, count, step := max(1, 2**19 // every.size)):
        some = deviations[start : start + step]
        some += fresh.draws(len(some), rng)
    return variance.reshape(shape) + fresh.variances, deviations


def _split(box: Box, axis: int, has_data: np.ndarray, places: np.ndarray) -> tuple[Box, Box]:
    """Split each component into what its values at the labels with data decide, and the rest.

    The rest is returned only at some `places` along the axis.
    """
    past, fresh = [], []
    for factors in box.components:
        factor, rest = factors[axis], np.zeros(len(places))
        if factor.ndim == 1:
            factor, rest = factor * has_data, (factor * ~has_data)[places]
        elif not is_column(factor):
            innovations = _innovations(factor, has_data)
            factor, rest = factor - innovations, innovations[np.ix_(places, places)]
        past.append(replaced(factors, axis, factor))
        fresh.append(replaced(factors, axis, rest))
    return Box(past), Box(fresh)


def _innovations(matrix: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return a covariance given its `known` labels, or none where that is lost in rounding."""
    order, result = np.argsort(~known, kind="stable"), np.zeros(matrix.shape)
    try:
        lower = np.linalg.cholesky(matrix[np.ix_(order, order)])[known.sum() :, known.sum() :]
    except np.linalg.LinAlgError:
        return result
    result[np.ix_(~known, ~known)] = lower @ lower.T
    return result
