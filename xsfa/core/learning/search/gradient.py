"""The gradient of the observed cells' log-likelihood, and Newton's step for each mode alone."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.iterative import iterative_solver
from xsfa.core.conditioning.iterative.base import Solution, Solver
from xsfa.core.conditioning.iterative.dense import DenseSolver
from xsfa.core.conditioning.iterative.holes import Axes
from xsfa.core.conditioning.iterative.iterative import IterativeSolver
from xsfa.core.conditioning.iterative.pair import PairSolver
from xsfa.core.conditioning.observations import Response
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.box import Box, white_noise
from xsfa.core.covariance.structures import Structure
from xsfa.core.covariance.structures.base import Stepper
from xsfa.core.failures import Unconverged
from xsfa.core.learning.search.sample import Stack
from xsfa.core.linalg.factors import square

_PROBED_CELLS = 2**16
_FEWEST_PROBES, _MOST_PROBES = 2, 12
_USABLE, _STEPS = 0.25, 150
# Beyond a pair, what a solve leaves gathers in a large shared component. It inflates that one's
# gradient, the more as it grows, so a loose solve can let its variance run away.
_PAIR_TOLERANCE, _TOLERANCE = 0.01, 0.002
_LEAST_NOISE = 1e-4  # of a cell's standard deviation: added, so that no covariance turns singular
_LONG = 100
_RECHOSEN = 6  # steps after which the preconditioner is chosen afresh


class Evidence(NamedTuple):
    """What one stack says of one mode: twice the gradient is `seen` less `expected`.

    `worth` is a version of `expected` that is never negative.
    """

    labels: np.ndarray
    seen: np.ndarray
    expected: np.ndarray
    worth: np.ndarray


class Learner:
    """One stack's part of the gradient, out of a sample with so many `cells`.

    The trace that it needs is estimated from arrays drawn from the model itself, with the same
    random numbers each time. So every solve starts near its answer.
    """

    def __init__(
        self,
        stack: Stack,
        mean: np.ndarray,
        start: Covariance,
        cells: int,
        rng: np.random.Generator,
    ) -> None:
        self.stack, self.mean, self.response = stack, mean, Response(stack.cells, mean)
        self.is_exact = cells <= limits.DENSE_LEARNING_CELLS
        box, shape = self._box(start), stack.cells.values.shape
        self._jitter = _LEAST_NOISE * np.sqrt(box.variances) * white_noise(shape, rng, signs=True)
        count = int(np.clip(_PROBED_CELLS // cells, _FEWEST_PROBES, _MOST_PROBES))
        self._shocks = box.shocks(count, rng, signs=True)
        self._known_shocks = white_noise((count, *shape), rng, signs=True)
        self._deviations = np.zeros((count + 1, *shape))
        self._sets: Sequence[Axes] | None = None
        self._solves = 0

    def solve(self, covariance: Covariance) -> None:
        """Condition on the stack under this model, or raise `Unconverged`."""
        box, known, missing = self._box(covariance), self.response.known, self.response.missing
        targets = (self.response.targets - self.mean + self._jitter)[None]
        solver: Solver
        if self.is_exact:
            solver = DenseSolver(box, known, missing)
        else:
            sets = self._sets if self._solves % _RECHOSEN else None
            solver = iterative_solver(box, known, missing, sets)
            if missing.any() or not isinstance(solver, PairSolver):
                probes = np.sqrt(known) * self._known_shocks
                targets = np.concatenate([targets, sum(box.colored(self._shocks), probes)])
        if self._solves and self.solution.weights.shape == targets.shape:
            solver.expect(self.solution.weights)
        centres = targets.copy()
        centres[0] = 0
        tolerance = _PAIR_TOLERANCE if isinstance(solver, PairSolver) else _TOLERANCE
        solution = solver.solve(
            targets, tolerance, _STEPS, centres + self._deviations[: len(targets)]
        )
        if not solution.error < _USABLE and (self._solves or not np.isfinite(solution.error)):
            raise Unconverged(solution.error, solution.filled)
        if isinstance(solver, IterativeSolver):
            self._sets = solver.holes.sets
        self._current, self.solver, self.solution = box, solver, solution
        self._deviations, self._solves = solution.filled - centres, self._solves + 1

    solution: Solution  # the data's, and then the probes'

    def evidence(self) -> list[list[Evidence]]:
        """Return the evidence by component and axis."""
        weights, box, solver = self.solution.weights, self._current, self.solver
        share = max(1, len(weights) - 1) ** -0.5
        if isinstance(solver, DenseSolver):
            expected = worth = solver.expected_slopes()
        elif isinstance(solver, PairSolver) and solver.missing.mean() < 0.45:
            # What the gaps take from a complete array's slopes is less noisy than what is left.
            expected = worth = solver.complete_slopes()
            if len(weights) > 1:
                lost = box.slopes(solver.rough(self._deviations[1:] * share))
                expected = [list(map(np.subtract, *two)) for two in zip(worth, lost, strict=True)]
                worth = [list(map(_tempered, *two)) for two in zip(worth, lost, strict=True)]
        else:
            expected = worth = box.slopes(weights[1:] * share)
        return [
            list(map(Evidence, self.stack.labels[0], *(by_axis[1:] for by_axis in three)))
            for three in zip(box.slopes(weights[:1]), expected, worth, strict=True)
        ]

    def _box(self, covariance: Covariance) -> Box:
        labels, tiles = self.stack.labels[0], np.ones(len(self.stack.cells.values))
        self.modes = covariance.mapped(lambda axis, mode: mode.taken(labels[axis]))
        return Box([[tiles, *factors] for factors in Box.of(self.modes).components])


def newton_terms(
    covariance: Covariance, learners: Sequence[Learner], kept: dict[Any, Stepper] | None = None
) -> Iterator[tuple[np.ndarray, Stepper]]:
    """Yield each free mode's gradient, its prior's included, and the map from that to a step.

    The maps of long modes with few parameters are dear and change slowly, so they are `kept`.
    """
    kept = {} if kept is None else kept
    found = [learner.evidence() for learner in learners]
    for number, component in enumerate(covariance.components):
        for axis in (free := component.free_axes):
            pooled: dict[bytes, tuple[Structure, Evidence]] = {}
            for learner, each in zip(learners, found, strict=True):
                labels, *slopes = each[number][axis]
                if (key := labels.tobytes()) in pooled:
                    slopes = list(map(np.add, slopes, pooled[key][1][1:]))
                pooled[key] = (
                    learner.modes.components[number].modes[axis],
                    Evidence(labels, *slopes),
                )
            yield _mode_terms(
                component.modes[axis], list(pooled.values()), len(free), kept, (number, axis)
            )


def _tempered(complete: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Scale a complete array's slope by the share that each label keeps, within reason."""
    whole, part = (x.diagonal() if x.ndim == 2 else x for x in (complete, lost))
    kept = np.clip(1 - part / (whole + 1e-300), 0.3, 1)
    return complete * (np.sqrt(np.outer(kept, kept)) if complete.ndim == 2 else kept)


def _mode_terms(
    mode: Structure,
    pieces: list[tuple[Structure, Evidence]],
    sharing: int,
    kept: dict[Any, Stepper],
    name: tuple[int, int],
) -> tuple[np.ndarray, Stepper]:
    gradient, steppers = mode.prior_score(), []
    counts, by_scale = np.zeros((2, len(gradient)))
    for part, (labels, seen, expected, worth) in pieces:
        places = mode.free_of(labels)
        counts[places] += 1
        if not seen.ndim:  # a mode that has only a scale
            gradient, by_scale = gradient + (seen - expected) / 2, by_scale + worth / 2
            continue
        gradient[places] += part.score((seen - expected) / 2)
        by_scale[places] += part.score(worth / 2)
        key = name, labels.tobytes()
        if key not in kept or part.size < _LONG or part.has_label_variances:
            kept[key] = part.stepper(_metric(part, worth))
        steppers.append((places, kept[key]))

    # The modes of a component share its scale, and each takes only its share of that step.
    scaling = (mode.scaled(1 + 1e-6).free() - mode.free()) / 1e-6
    information = by_scale @ scaling + 1e-12
    by_scale /= information

    def step(pull: np.ndarray, damping: float) -> np.ndarray:
        along_scale = pull @ scaling
        pull, total = pull - by_scale * along_scale, np.zeros(len(pull))
        for places, stepper in steppers:
            total[places] += stepper(pull[places], damping) / counts[places] ** 2
        return total + scaling * (
            along_scale / (information + 0.1 + damping) / sharing - by_scale @ total
        )

    return gradient, step


def _metric(mode: Structure, expected: np.ndarray) -> np.ndarray:
    """Return the mode's precision, with each direction weighed by the root of its fibres' worth.

    That is the geometric mean of the precision and the expected slope. It is exact for a single
    Kronecker product, and elsewhere it errs toward short steps.
    """
    if expected.ndim == 1:
        return np.sqrt(expected.clip(0) / mode.variances)
    matrix = square(mode.compact())
    sd = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / np.outer(sd, sd))
    kept = values > 1e-11 * values[-1]
    values, vectors = np.sqrt(values[kept]), vectors[:, kept]
    half, inverse = vectors * values * sd[:, None], vectors / values / sd[:, None]
    fibres, directions = np.linalg.eigh(half.T @ expected @ half)
    root = inverse @ directions * fibres.clip(0) ** 0.25
    return root @ root.T
