"""Any model's distribution at further labels of one axis, given its observed cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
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
from xsfa.core.runtime.windows import computed

_NEIGHBOURS = 8  # labels with data that each wanted one has, at least
_SOLVED_CELLS = 2**22  # in all paths, up to which each gets a solve of its own
_FOR_A_DRAW = 0.04  # a solve's error in standard deviations, whose square adds to a variance
_FEW_TILES = 4  # that can each have a dense factor


class Outlook(NamedTuple):
    """At the wanted labels: the expected departure from the mean, its variance, and joint draws.

    `responses` say how far each shift of the mean's coefficients would lower that departure.
    """

    departure: np.ndarray
    variance: np.ndarray
    deviations: np.ndarray
    responses: np.ndarray


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`positions` are those of the cells' labels along `axis`, and then of new ones.

    `wanted` picks from them. Variances that are not exact come from `fewest_draws` or more.
    """

    cells: Cells
    axis: int
    positions: np.ndarray
    wanted: np.ndarray
    robust: bool = False
    fewest_draws: int = 32

    def outlook(
        self, model: Model, count: int, seed: Sequence[int], shifts: Sequence[np.ndarray] = ()
    ) -> Outlook:
        """Condition tile by tile. The `count` draws are joint within a tile."""
        axis, size = self.axis, model.covariance.shape[self.axis]
        used = np.union1d(self._nearest(model.covariance), self.wanted)
        covariance = model.covariance.extended(axis, self.positions).mapped(
            lambda other, mode: mode.taken(used) if other == axis else mode
        )
        places, old = np.searchsorted(used, self.wanted), used[used < size]
        cuts = tiling(
            covariance, limits.WHOLE_LENGTH // 2, limits.TILE_CELLS, 2 * limits.WHOLE_CELLS, [axis]
        )
        padding = replaced([(0, 0)] * len(cuts), axis, (0, len(used) - len(old)))
        shape = replaced(covariance.shape, axis, len(places))
        whole = Outlook(*(np.empty((*n, *shape)) for n in ([], [], [count], [len(shifts)])))
        draws = draws_for(prod(covariance.shape), self.fewest_draws)
        for place in product(*(range(len(cut)) for cut in cuts)):
            windows = [cut.order[cut.window(i)] for cut, i in zip(cuts, place, strict=True)]
            cores = [cut.order[cut.core(i)] for cut, i in zip(cuts, place, strict=True)]
            labels = list(replaced(windows, axis, old))
            means = [model.design.at(x, labels) for x in (model.coefficients, *shifts)]
            mean, *moved = np.pad(means, [(0, 0), *padding])
            given = condition(
                covariance.mapped(lambda a, mode, some=windows: mode.taken(some[a])),  # type: ignore[misc]
                _padded(
                    Cells(*computed(self.cells.mapped(partial(taken, labels=labels)))), padding
                ),
                mean,
                robust=self.robust,
                exact=prod(map(len, cuts)) <= _FEW_TILES,
            )
            rng = np.random.default_rng([*seed, *place])
            found = _outlook(given, axis, places, moved, count, draws, rng)
            inside = [np.flatnonzero(np.isin(*two)) for two in zip(windows, cores, strict=True)]
            every = np.arange(len(places))
            core: Any = (..., *np.ix_(*replaced(cores, axis, every)))
            for total, part in zip(whole, found, strict=True):
                total[core] = taken(part, replaced(inside, axis, every))
        return whole

    def shifts(self, model: Model) -> np.ndarray:
        """Return rows whose outer products add up to the covariance of the mean's coefficients."""
        cells, mean = Cells(*computed(self.cells)), model.design.expand(model.coefficients)
        given = condition(model.covariance, cells, mean, robust=self.robust)
        return given.regression(model.design).deviations()

    def _nearest(self, covariance: Covariance) -> np.ndarray:
        """Return the labels to condition on: those with data, and on a long axis the nearest."""
        values, modes = self.cells.values, modes_by_axis(covariance)[self.axis]
        seen = np.flatnonzero(computed((~np.isnan(values)).any(other_axes(self.axis, values.ndim))))
        reach = min(max(mode.reach for mode in modes), limits.LONGEST_REACH)
        if len(seen) <= (most := max(limits.WHOLE_LENGTH, reach)):
            return seen
        distances = abs(self.positions[seen, None] - self.positions[self.wanted])
        own = np.argpartition(distances, _NEIGHBOURS, 0)[:_NEIGHBOURS]
        return seen[np.union1d(np.argsort(distances.min(1))[:most], own)]


def _padded(cells: Cells, padding: Any) -> Cells:
    return Cells(
        *(
            None if array is None else np.pad(array, padding, constant_values=filler)
            for array, filler in zip(cells, (np.nan, 0, 1), strict=True)
        )
    )


def _outlook(
    given: SumPosterior,
    axis: int,
    places: np.ndarray,
    moved: list[np.ndarray],
    count: int,
    draws: int,
    rng: np.random.Generator,
) -> Outlook:
    """Only what the past leaves uncertain needs solves. What is yet to happen is known exactly."""
    has_data: Any = ~unfold(given.is_outer, axis).all(1)
    past, fresh = _split(given.box, axis, has_data, places)
    departure = (given.estimate(given.whole()) - given.mean).take(places, axis)

    def solved(number: int) -> np.ndarray:
        batches = [
            x.take(places, axis + 1) for x in given.deviations(Part(past), number, rng, _FOR_A_DRAW)
        ]
        return np.concatenate([np.empty((0, *departure.shape)), *batches])

    wanted = np.zeros(given.mean.shape, bool)
    wanted[(slice(None),) * axis + (places,)] = True
    if given.is_exact:
        variance = np.zeros(wanted.shape)
        variance[wanted] = given.variances(Part(past), wanted, draws, rng)
        variance, deviations = variance.take(places, axis), solved(min(count, draws))
    else:
        deviations, every = solved(draws), np.ones(departure.shape, bool)
        squares = (deviations**2).mean(0).ravel()
        variance = pooled(squares, np.ones(every.size), fresh.variances.ravel(), every, draws)
        variance = variance.reshape(every.shape)
    if (more := count - len(deviations)) > 0:
        if count * wanted.size <= _SOLVED_CELLS:
            further = solved(more)
        else:  # random sums of the draws at hand have their covariance, and cost no solve
            further = np.tensordot(rng.normal(0, draws**-0.5, (more, draws)), deviations, 1)
        deviations = np.concatenate([deviations, further])
    deviations = deviations[:count]
    for start in range(0, count, step := max(1, 2**19 // departure.size)):
        some = deviations[start : start + step]
        some += sum(fresh.colored(fresh.shocks(len(some), rng)))
    responses = np.zeros((len(moved), *departure.shape))
    for response, shift in zip(responses, moved if has_data.any() else (), strict=False):
        response += given.predicted(shift[None], given.whole())[0].take(places, axis)
    return Outlook(departure, variance + fresh.variances, deviations, responses)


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
