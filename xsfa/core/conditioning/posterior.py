"""Every cell of one box given its observed cells, under any sum."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.base import Posterior, Quantity
from xsfa.core.conditioning.choice import exact_nesting
from xsfa.core.conditioning.exact.solver import ExactSolver
from xsfa.core.conditioning.gaps.conditional import log_density
from xsfa.core.conditioning.iterative import iterative_solver
from xsfa.core.conditioning.iterative.pooling import pooled
from xsfa.core.conditioning.observations import Cells, Response
from xsfa.core.conditioning.outliers import conditional_outliers, marginal_outliers
from xsfa.core.conditioning.solver import Solution, Solver
from xsfa.core.conditioning.tiling import modes_by_axis, taken
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box
from xsfa.core.covariance.shared import shared_part
from xsfa.core.failures import Unconverged
from xsfa.core.linalg.tensor import other_axes, outer
from xsfa.core.mean.design import Design
from xsfa.core.mean.generalised import Regression, Sample

# Errors in standard deviations: of the mean, of a draw or a search for outliers, and the most that
# is not a failure
_FOR_THE_MEAN, _FOR_A_DRAW, _USABLE = 1e-3, 1e-2, 0.1
_STEPS, _DRAW_STEPS, _FEW_STEPS = 2000, 400, 20
_ROUNDING = 1e-15  # of a variance, which a difference of two cannot resolve
_AT_THE_MODE, _NEAR_THE_MODE = 1e-6, 0.03  # of log rates, for an exact solver and for iteration
_LAPLACE_STEPS, _OUTLIER_ROUNDS = 25, 4
_BATCH_CELLS = 2**19
_DRAWN_CELLS, _MOST_DRAWS = 2**21, 400


def draws_for(cells: int, fewest: int = 8) -> int:
    """Return how many draws the variances of an array may take."""
    return max(fewest, min(_DRAWN_CELLS // cells, _MOST_DRAWS))


class Part(NamedTuple):
    """What is predicted: the sum `kept`, which is all but a variance `left_out` of each cell."""

    kept: Box
    left_out: np.ndarray | float = 0.0


class SumPosterior(Posterior[Part]):
    """The solver sees only the `inner` labels, which have data. The rest follow from those."""

    def __init__(
        self, covariance: Covariance, cells: Cells, mean: np.ndarray, robust: bool, exact: bool
    ) -> None:
        self.covariance, self.cells, self.mean, self._exact = covariance, cells, mean, exact
        self.box, self.outliers = Box.of(covariance), np.zeros(mean.shape, bool)
        self._robust = robust  # which conditions several times over
        self._has_data, self._start = not np.isnan(cells.values).all(), None
        if robust and self._has_data:
            self.outliers = marginal_outliers(
                cells.linked - mean, self.box.variances**0.5, covariance
            )
        for turn in range(_OUTLIER_ROUNDS if self._has_data else 0):
            self._condition(cells.hiding(self.outliers) if self.outliers.any() else cells)
            if not robust or turn == _OUTLIER_ROUNDS - 1:
                break
            sd = self._embedded(self.solver.local_precision[None].clip(1e-300) ** -0.5)[0]
            more = conditional_outliers(cells.linked - mean, self.errors, sd, covariance)
            if not more.any():
                break
            self.outliers, self._start = self.outliers | more, self._embedded(self._first.filled)[0]

    @property
    def errors(self) -> np.ndarray:
        """Each observed cell's standardised error when the others predict it, and NaN in gaps."""
        errors = np.full(self.mean.shape, np.nan)
        if self._has_data:
            precision = np.where(self.solver.missing, np.nan, self.solver.local_precision)
            errors[self._index] = self._first.weights[0] / np.sqrt(precision)
        return errors

    @property
    def is_outer(self) -> np.ndarray:
        """Whether a cell has a label without data."""
        is_outer = np.ones(self.mean.shape, bool)
        if self._has_data:
            is_outer[self._index] = False
        return is_outer

    def estimate(self, part: Part) -> np.ndarray:
        return self.mean + (self._spread(self.solution, part)[0] if self._has_data else 0)

    def shares(self) -> np.ndarray:
        """Return each component's conditional mean."""
        weights = np.zeros((1, *self.mean.shape))
        if self._has_data:
            weights = self._embedded(self.solution.weights)
        numbers = range(len(self.box.components))
        return np.concatenate([self.box.only(number).times(weights) for number in numbers])

    def deviations(
        self, part: Part, count: int, rng: np.random.Generator, tolerance: float = _FOR_A_DRAW
    ) -> Iterator[np.ndarray]:
        for start in range(0, count, step := self._batch):
            draws = part.kept.draws(min(step, count - start), rng)
            is_noisy = self._has_data and self._left_out(part).any()
            noise = rng.standard_normal(draws.shape) if is_noisy else draws
            yield from self.unexplained(part, draws, noise, tolerance)

    def unexplained(
        self, part: Part, draws: np.ndarray, noise: np.ndarray, tolerance: float = _FOR_A_DRAW
    ) -> Iterator[np.ndarray]:
        """Yield batches of a part's prior `draws`, less what their observed cells say of them.

        They are observed with what the part leaves out, which is made from the white `noise`.
        """
        for start in range(0, len(draws), step := self._batch):
            batch = draws[start : start + step]
            if self._has_data:
                targets, variances = taken(batch, self.inner), self._left_out(part)
                if variances.any():
                    targets = targets + variances**0.5 * taken(noise[start:][:step], self.inner)
                # From the draw itself the solver finds only the deviation, however large the draw.
                solution = self._solve(targets, tolerance, _DRAW_STEPS, targets)
                batch = batch - self._spread(solution, part)
            yield batch

    @property
    def _batch(self) -> int:
        # A solve costs little more for four arrays than for one.
        return max(1, _BATCH_CELLS // self.mean.size, 4 * (self.mean.size <= 2 * _BATCH_CELLS))

    def predicted(self, arrays: np.ndarray, part: Part) -> np.ndarray:
        """Return a part's conditional mean, had each array been what the data add to the mean."""
        targets = taken(arrays, self.inner)
        return self._spread(self._solve(targets, _FOR_THE_MEAN, _STEPS, targets), part)

    def variances(
        self, part: Part, wanted: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        prior = part.kept.variances
        if not self._has_data or not wanted.any():
            return prior[wanted]
        if (exact := self._exact_variances(part, wanted)) is not None:
            return exact

        rough, lone = prior.copy(), np.zeros(prior.shape)
        gaps, noise = self.solver.missing, self._left_out(part)
        if not self.solver.is_exact:
            guess = self.solver.gap_variances()
            rough[self._index] = np.where(gaps, guess, noise * np.maximum(1 - noise / guess, 0.05))
        # What a gap keeps even when the other gaps are known need not be left to chance.
        is_split = self.solver.knows_precision and not noise.any()
        if is_split:
            lone[self._index] = gaps / self.solver.local_precision
        squares = np.zeros(prior.shape)
        for batch in self.deviations(part, draws, rng):
            if is_split:
                pull = self.solver.rough(taken(batch, self.inner))
                batch[(slice(None), *self._index)] -= pull * lone[self._index]
            squares += np.einsum("i...,i...->...", batch, batch)
        kinds = self.is_outer + 2 * np.isnan(self.cells.values)
        variances = lone
        for kind in np.unique(kinds[wanted]):
            some = wanted & (kinds == kind)
            strength = rough / (prior if kind % 2 or not is_split else lone.clip(1e-300))
            variances[some] += pooled(
                squares[some] / draws, rough[some], strength[some], some, draws
            )
        return variances[wanted]

    def loglik(self, rng: np.random.Generator) -> np.ndarray:
        """Return the observed cells' log density, and the variance of that estimate."""
        if not self._has_data:
            return np.zeros(2)
        logdet, variance = self.solver.logdet(rng)
        squares = float(np.vdot(self.solution.weights, self.solution.filled))
        density = log_density(squares, logdet, int((~self.solver.missing).sum()))
        return np.array([density + self._response.correction(), variance / 4])

    def regression(
        self, design: Design, labels: list[np.ndarray], free: np.ndarray | None = None
    ) -> Regression:
        """Return the regression on a design, among whose labels the box has these."""
        seen = ~self.solver.missing

        def weigh(columns: np.ndarray) -> np.ndarray:
            return self.solver.weigh(columns[:, 0])[:, None]

        return Regression(
            design,
            [Sample([list(map(np.take, labels, self.inner))], weigh, weigh, lambda: seen[None])],
            free,
        )

    @property
    def is_exact(self) -> bool:
        """Whether no answer but a draw takes random numbers."""
        return not self._has_data or self.solver.is_exact

    def whole(self) -> Part:
        """Return the part that is every component."""
        return Part(self.box)

    def part(self, quantity: Quantity) -> Part:
        if quantity == "denoised":
            *signal, noise = self.box.components
            return Part(Box(signal, self.box.lags), outer(noise))
        if quantity == "shared":
            own = (outer([m.own_variances for m in c.modes]) for c in self.covariance.components)
            return Part(Box.of(shared_part(self.covariance)), sum(own))
        return self.whole()

    @cached_property
    def solution(self) -> Solution:
        """That for the data. A search for outliers does with a rougher one."""
        if self._first.error <= _FOR_THE_MEAN or not self._robust:
            return self._first
        self.solver.expect(self._first.weights)
        return self._solve(self._first.filled, _FOR_THE_MEAN, _STEPS, self._first.filled)

    _first: Solution

    def _condition(self, cells: Cells) -> None:
        observed = ~np.isnan(cells.values)
        self.inner = [
            np.flatnonzero(observed.any(other_axes(a, observed.ndim))) for a in range(observed.ndim)
        ]
        if self._start is None or self._inner_box.shape != tuple(map(len, self.inner)):
            self._inner_box: Box = self.box.taken(self.inner)
        self._index: Any = np.ix_(*self.inner)
        if self._inner_box.shape == observed.shape:
            self._index = (slice(None),) * observed.ndim
        mean = taken(self.mean, self.inner)
        response = self._response = Response(cells.mapped(lambda x: taken(x, self.inner)), mean)
        inner = self.covariance.taken(self.inner)
        patience = limits.PATIENCE if self._exact else int(not self._robust)
        nesting = exact_nesting(inner, self._inner_box, response.known, response.missing, patience)
        start = None if self._start is None else taken(self._start, self.inner)[None]
        for turn in range(_LAPLACE_STEPS):
            self.solver: Solver = (
                iterative_solver(self._inner_box, response.known, response.missing)
                if nesting is None
                else ExactSolver(self._inner_box, nesting, response.known, response.missing)
            )
            if turn:
                self.solver.expect(self._first.weights)
            self._first = self._first_solution((response.targets - mean)[None], start)
            self._known, start, weights = response.known, self._first.filled, self._first.weights[0]
            if nesting is not None and response.distance(weights) > _AT_THE_MODE:
                response.approach(lambda x: self.solver.rough((x - mean)[None])[0], weights)
            elif response.update(weights) < _NEAR_THE_MODE:
                return
        raise Unconverged(1.0, self.solution.filled)

    def _first_solution(self, targets: np.ndarray, start: np.ndarray | None) -> Solution:
        if not self._robust:
            return self._solve(targets, _FOR_THE_MEAN, _STEPS, start)
        # Where a few steps finish the work, stopping short would only cost a second start.
        solution = self.solver.solve(targets, _FOR_THE_MEAN, _FEW_STEPS, start)
        if solution.error <= _FOR_A_DRAW:
            return solution
        self.solver.expect(solution.weights)
        return self._solve(targets, _FOR_A_DRAW, _STEPS, solution.filled)

    def _solve(
        self, targets: np.ndarray, tolerance: float, steps: int, start: np.ndarray | None
    ) -> Solution:
        solution = self.solver.solve(targets, tolerance, steps, start)
        if not solution.error <= _USABLE:
            raise Unconverged(solution.error, solution.filled)
        return solution

    def _left_out(self, part: Part) -> np.ndarray:
        return self._known + (taken(part.left_out, self.inner) if np.ndim(part.left_out) else 0)

    def _embedded(self, inner: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(inner), *self.mean.shape))
        whole[(slice(None), *self._index)] = inner
        return whole

    def _spread(self, solution: Solution, part: Part) -> np.ndarray:
        """Return a part's conditional mean in every cell."""
        inner = solution.filled - self._left_out(part) * solution.weights
        if inner.shape[1:] == self.mean.shape:
            return inner
        whole = part.kept.times(self._embedded(solution.weights))
        # A solver's error is as large as what the labels share, and the nearest one shows it.
        return whole + taken(inner - taken(whole, self.inner), self._nearest)

    @property
    def _nearest(self) -> list[np.ndarray]:
        """By axis, the place of each label's nearest among the inner ones."""
        places = []
        for modes, some in zip(modes_by_axis(self.covariance), self.inner, strict=True):
            ranks = np.argsort(max(modes, key=lambda mode: mode.is_ordered).order)
            order = np.argsort(ranks[some])
            between = np.interp(ranks, ranks[some][order], np.arange(len(some)))
            places.append(order[between.round().astype(int)])
        return places

    def _exact_variances(self, part: Part, wanted: np.ndarray) -> np.ndarray | None:
        if not (solver := self.solver).is_exact:
            return None
        known, missing = self._embedded(self._known[None])[0], self.is_outer
        missing[self._index] = solver.missing
        if (wanted & self.is_outer).any():  # those labels need a place in the solver
            patience = limits.PATIENCE**2
            if not (nesting := exact_nesting(self.covariance, self.box, known, missing, patience)):
                return None
            solver, index = ExactSolver(self.box, nesting, known, missing), ...
        else:
            index = self._index
        variances = np.zeros(missing.shape)
        if (wanted & missing).any():  # what a part leaves out of a gap, the data do not bear on
            variances[index] = solver.gap_variances()
            variances += part.kept.variances - self.box.variances
        if (wanted & ~missing).any():
            noise, precision = known + part.left_out, np.zeros(missing.shape)
            precision[index] = solver.local_precision
            variances = np.where(missing, variances, noise - noise**2 * precision)
        return np.maximum(variances, _ROUNDING * part.kept.variances)[wanted]
