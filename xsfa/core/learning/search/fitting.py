"""Fitting a sum, with its mean."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.outliers import Fences
from xsfa.core.conditioning.posterior import Posterior
from xsfa.core.conditioning.tiling import modes_by_axis, taken
from xsfa.core.covariance import Covariance
from xsfa.core.learning.search.gradient import Learner, Stepper, newton_terms
from xsfa.core.learning.search.mean import generalised_change, plain_mean
from xsfa.core.learning.search.sample import Stack, sample_stacks
from xsfa.core.learning.search.search import Summit, climb
from xsfa.core.learning.search.start import informed_start
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import map_blocks

TOLERANCE, MOST_STEPS = 1e-4, 200  # the former is a step's gain for each observed cell
_ROUNDS = 4
_KEPT_STEPS = 3
_FIRST_STEPS = 12  # after which the mean and the wild values are judged for the first time


class Learned(NamedTuple):
    """A fitted sum. `is_generalised` says whether its mean takes the covariance into account."""

    model: Model
    summit: Summit
    is_generalised: bool


def fit_sum(
    cells: Cells,
    start: Model,
    robust: bool,
    tolerance: float,
    max_steps: int,
    seed: int,
    on_step: Callable[[], object],
) -> Learned:
    """Learn the covariance from a sample of tiles, in rounds between which the mean moves.

    With `robust`, wild values count as gaps.
    """
    rng, design = np.random.default_rng(seed), start.design
    kept = stacks = sample_stacks(cells, start.covariance, rng)
    if robust:
        fences = _fences(stacks, start.covariance)
        cells = cells._replace(values=map_blocks(fences.without_gross, cells.values, whole=()))
        kept = [_within(fences, stack) for stack in stacks]
    model = replace(start, coefficients=plain_mean(cells, design))
    residuals = [stack.cells.linked - stack.mean(design, model.coefficients) for stack in kept]
    model = replace(model, covariance=informed_start(model.covariance, kept, residuals))

    is_whole = len(stacks) == len(stacks[0].labels) == 1 and _sees_all(stacks[0], cells)
    work = design.size * max(prod(design.shape), design.size**2 // 100)
    # Many components make solves dear, and their own levels mend what a plain mean misses.
    is_dear = len(model.covariance.components) > 3 and cells.values.size > limits.DENSE_CELLS
    is_generalised = is_whole and 0 < work <= limits.GENERALISED_WORK and not is_dear
    gains, is_unsettled = np.zeros(0), robust or is_generalised
    for turn in range(_ROUNDS):
        is_trial = is_unsettled and max_steps - len(gains) > 1.5 * _FIRST_STEPS
        steps = _FIRST_STEPS if is_trial else max_steps - len(gains)
        summit = climbed(model, kept, tolerance, steps, rng, on_step)
        gains = np.append(gains, summit.gains + (gains[-1] if turn else 0))
        model, before = replace(model, covariance=summit.covariance), kept
        if robust:
            kept = [without_wild(model, stack) for stack in stacks]
        change = sum(map(_differences, before, kept)) / (1 + 1e-3 * _observed(kept))
        # One wild value can hide another until the model has forgotten it.
        is_unsettled = turn == 0 and change > 0 and _observed(kept) < limits.DENSE_CELLS
        if is_generalised:
            model, gain = _with_generalised_mean(model, kept[0], exact=not robust)
            change += gain / max(1, 5 * tolerance * _observed(kept))
        if len(gains) >= max_steps or (change < 0.3 and not is_trial):
            break
    summit = summit._replace(gains=gains)
    return Learned(replace(model, covariance=_for_unseen(model, stacks)), summit, is_generalised)


def climbed(
    model: Model,
    stacks: Sequence[Stack],
    tolerance: float,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> Summit:
    """Raise the likelihood of some stacks through the covariance."""
    size = sum(stack.cells.values.size for stack in stacks)
    learners = [
        Learner(stack, stack.mean(model.design, model.coefficients), model.covariance, size, rng)
        for stack in stacks
    ]
    kept: dict[Any, Stepper] = {}
    turns = count()

    def evaluate(covariance: Covariance) -> Iterator[tuple[np.ndarray, Stepper]]:
        for learner in learners:
            learner.solve(covariance)
        if next(turns) % _KEPT_STEPS == 0:
            kept.clear()
        yield from newton_terms(covariance, learners, kept)
        for learner in learners:
            learner.response.update(learner.solution.weights[0])

    return climb(model.covariance, evaluate, tolerance * _observed(stacks), max_steps, on_step)


def tiles_of(
    model: Model, stack: Stack, robust: bool = False, exact: bool = False
) -> Iterator[Posterior]:
    """Condition on each tile of a stack."""
    for number, labels in enumerate(stack.labels):
        yield Posterior.of(model, labels, stack.cells.mapped(itemgetter(number)), robust, exact)


def _with_generalised_mean(model: Model, stack: Stack, exact: bool) -> tuple[Model, float]:
    """Return the model with a better mean, and the gain in its log-likelihood."""
    (posterior,) = tiles_of(model, stack, exact=exact)
    labels = [some[inner] for some, inner in zip(stack.labels[0], posterior.inner, strict=True)]
    pick, design, weights = partial(taken, labels=labels), model.design, posterior.solution.weights
    change = generalised_change(design, posterior.solver, weights[0], pick)
    # Regressing on the new mean gives the labels without data their average effect again.
    mean = np.full(design.shape, np.nan)
    fitted = pick(design.expand(model.coefficients) + change)
    mean[np.ix_(*labels)] = np.where(posterior.solver.missing, np.nan, fitted)
    gain = float(np.vdot(pick(change), weights)) / 2
    return replace(model, coefficients=plain_mean(Cells(mean), design)), gain


def _fences(stacks: Sequence[Stack], covariance: Covariance) -> Fences:
    """Set fences around the largest stack, with labels apart on the axes that it holds whole."""
    stack = max(stacks, key=lambda stack: stack.cells.values.size)
    by_axis, labels = modes_by_axis(covariance), stack.labels[0]
    axes = [
        axis
        for axis, modes in enumerate(by_axis)
        if any(mode.has_label_variances for mode in modes)
        and all(np.array_equal(tile[axis], labels[axis]) for tile in stack.labels)
    ]
    centres, scales = Fences.around(stack.cells.values, [axis + 1 for axis in axes])
    for axis in axes:  # a label that the stack lacks has no fence
        for vectors, unseen in (centres, 0.0), (scales, np.inf):
            vector = np.full(covariance.shape[axis], unseen)
            vector[labels[axis]] = vectors[axis + 1]
            vectors[axis + 1] = vector
    return Fences([centres[0] + centres[1], *centres[2:]], [scales[0] * scales[1], *scales[2:]])


def _within(fences: Fences, stack: Stack) -> Stack:
    tiles = map(fences.without_gross, stack.cells.values, map(tuple, stack.labels))
    return stack.hiding(np.isnan(list(tiles)))


def without_wild(model: Model, stack: Stack) -> Stack:
    """Make gaps of the values that the model finds wild."""
    return stack.hiding(np.array([tile.wild for tile in tiles_of(model, stack, robust=True)]))


def _differences(a: Stack, b: Stack) -> int:
    return int(np.count_nonzero(np.isnan(a.cells.values) != np.isnan(b.cells.values)))


def _observed(stacks: Sequence[Stack]) -> int:
    return sum(int((~np.isnan(stack.cells.values)).sum()) for stack in stacks)


def _sees_all(stack: Stack, cells: Cells) -> bool:
    small = cells.values.size <= limits.WHOLE_CELLS
    return small and _observed([stack]) >= int((~np.isnan(cells.values)).sum())


def _for_unseen(model: Model, stacks: Sequence[Stack]) -> Covariance:
    seen = [np.zeros(size, bool) for size in model.covariance.shape]
    for labels in (labels for stack in stacks for labels in stack.labels):
        for flags, some in zip(seen, labels, strict=True):
            flags[some] = True
    return model.covariance.mapped(lambda a, m: m if seen[a].all() else m.generalized(seen[a]))
