"""What one stack of tiles says of a sum: its likelihood's slopes, and if exact its value."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsfa.core.conditioning.choice import exact_nesting
from xsfa.core.conditioning.exact.blocks import Mapper
from xsfa.core.conditioning.exact.nesting import Nesting
from xsfa.core.conditioning.exact.solver import ExactSolver, Slopes
from xsfa.core.conditioning.gaps.conditional import log_density
from xsfa.core.conditioning.iterative import iterative_solver
from xsfa.core.conditioning.iterative.pair import PairSolver
from xsfa.core.conditioning.iterative.preconditioner import Plan
from xsfa.core.conditioning.observations import Response
from xsfa.core.conditioning.solver import Solver
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box, white_noise
from xsfa.core.covariance.structures import Cohort, Identity, Structure
from xsfa.core.failures import Unconverged
from xsfa.core.learning.search.sample import Stack
from xsfa.core.linalg.interpolation import first_guess
from xsfa.core.linalg.tensor import replaced
from xsfa.core.mean.generalised import Sample

_PROBED_CELLS = 2**16
_FEWEST_PROBES, _MOST_PROBES = 2, 12
_USABLE, _STEPS = 0.25, 150
# Beyond a pair, what a solve leaves gathers in a large shared component. It inflates that one's
# gradient, the more as it grows, so a loose solve can let its variance run away.
_PAIR_TOLERANCE, _TOLERANCE = 0.01, 0.002
_LEAST_NOISE = 1e-4  # of a cell's standard deviation: added, so that iteration cannot stall
_RECHOSEN = 6  # steps after which the preconditioner is chosen afresh


class Evidence(NamedTuple):
    """What a stack says of a `part` of a mode: twice the gradient is `seen` less `expected`.

    `definite` is a version of `expected` that is never negative.
    """

    part: Structure
    labels: np.ndarray
    seen: np.ndarray
    expected: np.ndarray
    definite: np.ndarray


class Likelihood:
    """That of one stack. `condition` sets the covariance, and `fit` then the mean."""

    solver: Solver
    weights: np.ndarray  # the precision times the residuals

    def __init__(self, stack: Stack, mean: np.ndarray, start: Covariance) -> None:
        self.stack, self.response = stack, Response(stack.cells, mean)
        tiles, labels = Identity(len(stack.labels)), stack.labels[0]
        taken = start.mapped(lambda axis, mode: mode.taken(labels[axis]))
        self.covariance = start.with_modes([tiles, *part.modes] for part in taken.components)
        self.box = Box.of(self.covariance)

    def condition(self, covariance: Covariance) -> None:
        """Take the parameters of a covariance of the whole array."""
        labels = self.stack.labels[0]
        wholes = iter([mode for part in covariance.components for mode in part.modes])

        def updated(axis: int, part: Structure) -> Structure:
            if axis and (whole := next(wholes)).is_free:
                return part.with_free(whole.free()[whole.free_of(labels[axis - 1])])
            return part

        self.covariance = self.covariance.mapped(updated)
        self.box = Box.of(self.covariance)

    def fit(self, mean: np.ndarray) -> None:
        """Find the `weights`, or raise a `LinAlgError`."""
        raise NotImplementedError

    def slopes(self) -> tuple[Slopes, Slopes, Slopes]:
        """Return the three of `Evidence`, by component and axis."""
        raise NotImplementedError

    def evidence(self) -> list[list[Evidence]]:
        """Return the evidence by component and axis. That of a cohort is of its inner structure."""
        found: list[list[Evidence]] = []
        for component, *slopes in zip(self.covariance.components, *self.slopes(), strict=True):
            found.append(row := [])
            for axis, labels in enumerate(self.stack.labels[0], 1):
                part = component.modes[axis]
                if isinstance(part, Cohort):
                    part, labels, _ = part.between(component.modes)
                row.append(Evidence(part, labels, *(by_axis[axis] for by_axis in slopes)))
        return found

    def as_sample(self) -> Sample:
        """Return the stack for a regression, under whatever covariance it then has."""
        seen = ~self.response.missing
        return Sample(
            self.stack.labels,
            lambda columns: self.solver.weigh(columns),
            lambda columns: self.solver.rough(columns),
            lambda: self.solver.local_precision * seen,
        )

    def exact(self, mapper: Mapper, patience: float) -> "ExactLikelihood | None":
        """Return the exact likelihood, if that is affordable."""
        known, missing = self.response.known, self.response.missing
        nesting = exact_nesting(self.covariance, self.box, known, missing, patience)
        return None if nesting is None else ExactLikelihood(self, nesting, mapper)


class ExactLikelihood(Likelihood):
    """For counts it is Laplace's approximation, to second order about the present log rates."""

    solver: ExactSolver

    def __init__(self, plain: Likelihood, nesting: Nesting, mapper: Mapper) -> None:
        vars(self).update(vars(plain))
        self._axes, self._mapper = (nesting.whole, nesting.split), mapper

    def condition(self, covariance: Covariance) -> None:
        super().condition(covariance)
        vars(self).pop("solver", None)  # or two would be held at once
        nesting = Nesting.of(self.covariance, self.box, *self._axes)
        known, missing = self.response.known, self.response.missing
        self.solver = ExactSolver(self.box, nesting, known, missing, self._mapper)

    def fit(self, mean: np.ndarray) -> None:
        self._residuals = np.where(self.response.missing, 0, self.response.targets - mean)
        self.weights = self.solver.rough(self._residuals[None])[0]

    def change(self) -> np.ndarray:
        """Return how far the log rates of counts have yet to move."""
        is_counts = self.stack.cells.exposure is not None
        return self.response.change(self.weights) if is_counts else np.zeros(1)

    def value(self, is_at_mode: bool = False) -> float:
        """Return the observed cells' log density."""
        squares, count = (
            float(np.vdot(self.weights, self._residuals)),
            (~self.response.missing).sum(),
        )
        value = log_density(squares, self.solver.logdet()[0], count) + self.response.correction()
        if self.stack.cells.exposure is None or is_at_mode:
            return value
        change = self.change()
        cubic = (np.expm1(change) - change - change**2 / 2) / self.response.sampling
        return value + float(np.nansum(self._logdet_slopes() * change - cubic))

    def slopes(self) -> tuple[Slopes, Slopes, Slopes]:
        expected, definite = self.solver.expected_slopes()
        if self.stack.cells.exposure is None:
            return self.box.slopes(self.weights[None]), expected, definite
        # The log rates move with the parameters, and the determinant with them.
        implicit = self.solver.rough((self.response.sampling * self._logdet_slopes())[None])
        both = zip(self.box.slopes(self.weights + implicit), self.box.slopes(implicit), strict=True)
        return [list(map(np.subtract, *two)) for two in both], expected, definite

    def average_information(self, changes: Iterable[tuple[int, int, np.ndarray]]) -> np.ndarray:
        """Return it for some changes of a component's matrix along an axis (Gilmour, 1995)."""
        pulls = []
        for number, axis, change in changes:
            factors = replaced(self.box.components[number], axis + 1, change)
            pulls.append(self.box.only(number, factors).times(self.weights[None])[0])
        return self.solver.inner_products(np.array(pulls)) / 2

    def _logdet_slopes(self) -> np.ndarray:
        leverage = 1 - self.response.sampling * self.solver.local_precision
        return np.where(self.response.missing, 0, -leverage / 2)


class ProbedLikelihood(Likelihood):
    """That of a stack out of a sample with so many `cells`, which has slopes but no value.

    Their trace is estimated from arrays drawn from the model itself, with the same random numbers
    each time. So every solve starts near its answer.
    """

    def __init__(self, plain: Likelihood, cells: int, rng: np.random.Generator) -> None:
        vars(self).update(vars(plain))
        box, shape = self.box, self.box.shape
        self._jitter = _LEAST_NOISE * np.sqrt(box.variances) * white_noise(shape, rng, signs=True)
        count = int(np.clip(_PROBED_CELLS // cells, _FEWEST_PROBES, _MOST_PROBES))
        self._shocks = box.shocks(count, rng, signs=True)
        self._known_shocks = white_noise((count, *shape), rng, signs=True)
        self._deviations = np.zeros((count + 1, *shape))
        self._solved = np.zeros(0)  # the weights of the data, and then of the probes
        self._plan: Plan = None
        self._solves = 0

    def fit(self, mean: np.ndarray) -> None:
        box, known, missing = self.box, self.response.known, self.response.missing
        targets = (self.response.targets - mean + self._jitter)[None]
        solver = iterative_solver(
            box, known, missing, self._plan if self._solves % _RECHOSEN else None
        )
        is_pair = isinstance(solver, PairSolver)
        if missing.any() or not is_pair:
            probes = np.sqrt(known) * self._known_shocks
            targets = np.concatenate([targets, sum(box.colored(self._shocks), probes)])
        if self._solved.shape == targets.shape:
            solver.expect(self._solved)
        centres = targets.copy()
        centres[0] = 0
        if not self._solves:
            self._deviations[0] = first_guess(targets[0], missing)
        start = centres + self._deviations[: len(targets)]
        solution = solver.solve(targets, _PAIR_TOLERANCE if is_pair else _TOLERANCE, _STEPS, start)
        if not solution.error < _USABLE and (self._solves or not np.isfinite(solution.error)):
            raise Unconverged(solution.error, solution.filled)
        self.solver, self._plan, self._solved = solver, solver.preconditioner.plan, solution.weights
        self._deviations, self._solves = solution.filled - centres, self._solves + 1
        self.weights = solution.weights[0]

    def slopes(self) -> tuple[Slopes, Slopes, Slopes]:
        weights, box, solver = self._solved, self.box, self.solver
        share = max(1, len(weights) - 1) ** -0.5
        if isinstance(solver, PairSolver) and solver.missing.mean() < 0.45:
            # What the gaps take from a complete array's slopes is less noisy than what is left.
            expected = definite = solver.complete_slopes()
            if len(weights) > 1:
                lost = box.slopes(solver.rough(self._deviations[1:] * share))
                both = list(zip(definite, lost, strict=True))
                expected = [list(map(np.subtract, *two)) for two in both]
                definite = [list(map(_tempered, *two)) for two in both]
        else:
            expected = definite = box.slopes(weights[1:] * share)
        return box.slopes(weights[:1]), expected, definite


def _tempered(complete: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Scale a complete array's slope by the share that each label keeps, within reason."""
    whole, part = (x.diagonal() if x.ndim == 2 else x for x in (complete, lost))
    kept = np.clip(1 - part / (whole + 1e-300), 0.3, 1)
    return complete * (np.sqrt(np.outer(kept, kept)) if complete.ndim == 2 else kept)
