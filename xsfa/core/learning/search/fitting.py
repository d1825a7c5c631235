"""Fitting a sum, with its mean."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.condition import condition
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.outliers import RobustScale
from xsfa.core.conditioning.posterior import SumPosterior
from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.covariance import Covariance
from xsfa.core.learning.search.objective import Objective
from xsfa.core.learning.search.sample import Stack, sample_stacks
from xsfa.core.learning.search.search import Optimum, climb, posterior_mean
from xsfa.core.learning.search.start import informed_start
from xsfa.core.mean.plain import plain_mean
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked, map_blocks
from xsfa.core.runtime.parallel import as_tasks

MOST_STEPS = 200
# A step's gain for each observed cell. Probes cannot tell smaller ones from chance.
_EXACT_TOLERANCE, _PROBED_TOLERANCE = 1e-6, 1e-4
_NEGLIGIBLE = 0.005  # a gain in all, which moves a parameter by a tenth of its standard error
_ROUGH_TOLERANCE = 2 * _PROBED_TOLERANCE  # from which probes and short runs lose nothing
_ROUNDS = 4
_FIRST_STEPS = 12  # after which the mean and the outliers are judged for the first time


class Learned(NamedTuple):
    """A fitted sum, with the log-likelihood of the whole array if the search knows it.

    `is_generalised` says whether all of its mean takes the covariance into account.
    """

    model: Model
    optimum: Optimum
    is_generalised: bool
    loglik: float | None


def fit_sum(
    cells: Cells,
    start: Model,
    is_level: np.ndarray,
    robust: bool,
    tolerance: float | None,
    max_steps: int,
    seed: int,
    on_step: Callable[[], object],
) -> Learned:
    """Learn the covariance from a sample of tiles, in rounds between which outliers are judged.

    With `robust`, those count as gaps. A sample that lacks some of the data would only worsen the
    coefficients where `is_level`, so then they stay at their plain regression on all of it.
    """
    rng, design = np.random.default_rng(seed), start.design
    is_rough = tolerance is not None and tolerance >= _ROUGH_TOLERANCE
    # Runs show levels as well as the whole axis does, but not the slopes of covariates.
    only_levels = bool(is_level.all())
    is_quick = is_rough and only_levels
    kept = stacks = sample_stacks(
        cells, start.covariance, rng, is_rough=is_quick, may_skip=only_levels
    )
    is_whole = _sees_all(stacks, cells)
    if robust:
        scale = _robust_scale(stacks, start.covariance)
        cells = cells._replace(values=map_blocks(scale.trimmed, cells.values, whole=()))
        kept = [_trimmed(scale, stack) for stack in stacks]
    model = replace(start, coefficients=plain_mean(cells.values, design, cells.exposure))
    residuals = [stack.cells.linked - stack.mean(design, model.coefficients) for stack in kept]
    model = replace(model, covariance=informed_start(model.covariance, kept, residuals))

    is_dear = is_quick and design.size * cells.values.size > limits.ROUGH_GENERALISED_WORK
    free = ~is_level | (is_whole and not is_dear)
    mapper = as_tasks if is_chunked(cells.values) else starmap
    gains, is_unsettled = np.zeros(0), robust
    for turn in range(_ROUNDS):
        objective = Objective(model, kept, rng, free, mapper, is_rough)
        is_unsettled |= not turn and free.any() and not objective.is_exact
        is_trial = is_unsettled and max_steps - len(gains) > 1.5 * _FIRST_STEPS
        steps = _FIRST_STEPS if is_trial else max_steps - len(gains)
        least = _least_gain(tolerance, objective, kept)
        optimum = climb(model.covariance, objective, least, steps, on_step)
        gains = np.append(gains, optimum.gains + (gains[-1] if turn else 0))
        gain, loglik = objective.settle(posterior_mean(optimum.point))
        model, before = objective.model, kept
        if robust and len(gains) < max_steps:
            kept = [without_outliers(model, stack) for stack in stacks]
        change = sum(map(_differences, before, kept)) / (1 + 1e-3 * _observed(kept))
        # One outlier can hide another until the model has forgotten it.
        is_unsettled = turn == 0 and change > 0 and _observed(kept) < limits.DENSE_CELLS
        change += 0 if objective.is_exact else gain / max(1, 5 * least)
        if len(gains) >= max_steps or (change < 0.3 and (optimum.converged or not is_trial)):
            break
    is_known = is_whole and len(stacks) == len(stacks[0].labels) == 1 and not robust
    return Learned(
        _for_unseen(model, stacks, cells if is_whole else None),
        optimum._replace(gains=gains),
        bool(free.all()) and objective.mean_converged,
        loglik if is_known else None,
    )


def climbed(
    model: Model,
    stacks: Sequence[Stack],
    tolerance: float,
    max_steps: int,
    rng: np.random.Generator,
) -> Optimum:
    """Raise the likelihood of some stacks through the covariance alone."""
    objective = Objective(model, stacks, rng, is_rough=True)
    least = _least_gain(tolerance, objective, stacks)
    return climb(model.covariance, objective, least, max_steps, lambda: None)


def _least_gain(tolerance: float | None, objective: Objective, stacks: Sequence[Stack]) -> float:
    if tolerance is None and objective.is_exact:
        return max(_EXACT_TOLERANCE * _observed(stacks), _NEGLIGIBLE)
    return (_PROBED_TOLERANCE if tolerance is None else tolerance) * _observed(stacks)


def tiles_of(
    model: Model, stack: Stack, robust: bool = False, exact: bool = False
) -> Iterator[SumPosterior]:
    """Condition on each tile of a stack."""
    for number, labels in enumerate(stack.labels):
        cells, mean = (
            stack.cells.mapped(itemgetter(number)),
            model.design.at(model.coefficients, labels),
        )
        yield condition(model.covariance, cells, mean, labels, robust=robust, exact=exact)


def _robust_scale(stacks: Sequence[Stack], covariance: Covariance) -> RobustScale:
    """Return that of the largest stack, with labels apart on the axes that it holds whole."""
    stack = max(stacks, key=lambda stack: stack.cells.values.size)
    by_axis, labels = modes_by_axis(covariance), stack.labels[0]
    axes = [
        axis
        for axis, modes in enumerate(by_axis)
        if any(mode.has_label_variances for mode in modes)
        and all(np.array_equal(tile[axis], labels[axis]) for tile in stack.labels)
    ]
    centres, scales = RobustScale.of(stack.cells.values, [axis + 1 for axis in axes])
    for axis in axes:  # a label that the stack lacks has no outliers
        for vectors, unseen in (centres, 0.0), (scales, np.inf):
            vector = np.full(covariance.shape[axis], unseen)
            vector[labels[axis]] = vectors[axis + 1]
            vectors[axis + 1] = vector
    return RobustScale(
        [centres[0] + centres[1], *centres[2:]], [scales[0] * scales[1], *scales[2:]]
    )


def _trimmed(scale: RobustScale, stack: Stack) -> Stack:
    tiles = map(scale.trimmed, stack.cells.values, map(tuple, stack.labels))
    return stack.hiding(np.isnan(list(tiles)))


def without_outliers(model: Model, stack: Stack) -> Stack:
    """Make gaps of the outliers that the model finds."""
    return stack.hiding(np.array([tile.outliers for tile in tiles_of(model, stack, robust=True)]))


def _differences(a: Stack, b: Stack) -> int:
    return int(np.count_nonzero(np.isnan(a.cells.values) != np.isnan(b.cells.values)))


def _observed(stacks: Sequence[Stack]) -> int:
    return sum(int((~np.isnan(stack.cells.values)).sum()) for stack in stacks)


def _sees_all(stacks: Sequence[Stack], cells: Cells) -> bool:
    if cells.values.size > limits.EXACT_CELLS:
        return False
    unseen = ~np.isnan(np.asarray(cells.values))
    for labels in (labels for stack in stacks for labels in stack.labels):
        unseen[np.ix_(*labels)] = False
    return not unseen.any()


def _for_unseen(model: Model, stacks: Sequence[Stack], whole: Cells | None) -> Model:
    """Give the labels that the sample lacks typical variances, and if it is `whole`, effects."""
    seen = [np.zeros(size, bool) for size in model.covariance.shape]
    for labels in (labels for stack in stacks for labels in stack.labels):
        for flags, some in zip(seen, labels, strict=True):
            flags[some] = True
    covariance = model.covariance.mapped(
        lambda a, m: m if seen[a].all() else m.generalized(seen[a])
    )
    if whole is None:
        return replace(model, covariance=covariance)
    # Regressing on the fitted mean gives what no data bear on the average effect again.
    mean = np.where(
        np.isnan(np.asarray(whole.values)), np.nan, model.design.expand(model.coefficients)
    )
    return Model(model.design, plain_mean(mean, model.design), covariance)
