"""From the stacks' evidence to the gradient of a sum, and the map from that to Newton's step.

A mode with parameters for each label takes its step alone, as if the others stood still. Under an
exact likelihood, the few other parameters and each mode's scale take theirs together.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Cohort, Structure
from xsfa.core.covariance.structures.base import Stepper
from xsfa.core.learning.search.likelihood import Evidence, ExactLikelihood, Likelihood
from xsfa.core.linalg.factors import is_column, square

_LONG = 100
_RISE, _FALL = 2, 4  # of a log variance in one step, at most. Too large a variance costs more.
_PUSH = 1e-3  # of a parameter, to see whether it can move
_NUDGE = 1e-6  # of a mode's scale


def newton_terms(
    covariance: Covariance, likelihoods: Sequence[Likelihood], kept: dict[Any, Stepper]
) -> tuple[np.ndarray, Stepper]:
    """Return the gradient in all free parameters, the priors' included, and the map to a step.

    The maps of long modes with few parameters are dear and change slowly, so they are `kept`.
    """
    exact = [each for each in likelihoods if isinstance(each, ExactLikelihood)]
    found = [likelihood.evidence() for likelihood in likelihoods]
    places = [(n, a) for n, part in enumerate(covariance.components) for a in part.free_axes]
    modes = [covariance.components[number].modes[axis] for number, axis in places]
    modes = [mode.inner if isinstance(mode, Cohort) else mode for mode in modes]
    gradients, steppers = [], []
    for (number, axis), mode in zip(places, modes, strict=True):
        pieces = _pooled([each[number][axis] for each in found])
        gradients.append(_gradient(mode, pieces))
        sharing = np.inf if exact else len(covariance.components[number].free_axes)
        is_alone = mode.has_label_variances or not exact
        steppers.append(_stepper(mode, pieces, sharing, kept, (number, axis)) if is_alone else None)
    gradient, edges = np.concatenate(gradients), np.cumsum(list(map(len, gradients)))[:-1]

    def apart(pull: np.ndarray, damping: float) -> np.ndarray:
        parts = zip(steppers, np.split(pull, edges), strict=True)
        return np.concatenate([0 * x if step is None else step(x, damping) for step, x in parts])

    if not exact:
        return gradient, apart
    few = block_diag(
        *(_scaling(m) if m.has_label_variances else np.eye(len(m.free())) for m in modes)
    )
    information = np.diag(np.concatenate(list(map(_prior_information, modes))))
    for likelihood, evidence in zip(exact, found, strict=True):
        information += likelihood.average_information(_changes(likelihood, evidence, places))
    # Where the likelihood is flat, this keeps a step short. It vanishes at the optimum.
    information += np.diag(np.maximum(few @ gradient / _RISE, -few @ gradient / _FALL))
    is_held = np.concatenate(list(map(_at_a_bound, modes, gradients)))
    moving = ~few[:, is_held].any(1)
    few, together = few[moving], np.linalg.inv(information[moving][:, moving])
    return gradient * ~is_held, lambda pull, _: apart(pull, 0.0) + (together @ (few @ pull)) @ few


def _pooled(evidence: Sequence[Evidence]) -> list[Evidence]:
    """Add up the evidence of the stacks that have the same labels."""
    pooled: dict[bytes, Evidence] = {}
    for each in evidence:
        if (key := each.labels.tobytes()) in pooled:
            each = Evidence(each.part, each.labels, *map(np.add, each[2:], pooled[key][2:]))
        pooled[key] = each
    return list(pooled.values())


def _gradient(mode: Structure, pieces: Sequence[Evidence]) -> np.ndarray:
    gradient = mode.prior_score()
    for part, labels, seen, expected, _ in pieces:
        slope = (seen - expected) / 2
        # A mode that is common to its labels has only a scale, and a number for its slope.
        gradient[mode.free_of(labels)] += part.score(slope) if slope.ndim else slope
    return gradient


def _scaling(mode: Structure) -> np.ndarray:
    """Return how the free parameters move with the log of the mode's scale."""
    return (mode.scaled(1 + _NUDGE).free() - mode.free()) / _NUDGE


def _at_a_bound(mode: Structure, gradient: np.ndarray) -> np.ndarray:
    if mode.has_label_variances:
        return np.zeros(len(gradient), bool)
    moved = mode.moved(np.where(gradient < 0, -_PUSH, _PUSH))
    return abs(moved.free() - mode.free()) < _PUSH / 2


def _prior_information(mode: Structure) -> np.ndarray:
    if not mode.has_label_variances:
        return mode._prior_information()
    bend = (mode.prior_score() - mode.scaled(1 + _NUDGE).prior_score()) @ _scaling(mode) / _NUDGE
    return np.array([0.1 + max(bend, 0)])


def _changes(
    likelihood: Likelihood, evidence: list[list[Evidence]], places: Sequence[tuple[int, int]]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield the change of a matrix with each parameter that steps together with the others."""
    for number, axis in places:
        part, factor = evidence[number][axis].part, likelihood.box.components[number][axis + 1]
        is_scale = part.has_label_variances or is_column(factor)
        yield from ((number, axis, x) for x in ([factor] if is_scale else part._derivatives))


def _stepper(
    mode: Structure,
    pieces: Sequence[Evidence],
    sharing: float,
    kept: dict[Any, Stepper],
    name: tuple[int, int],
) -> Stepper:
    """Return one mode's map. So many modes are `sharing` the step in their component's scale."""
    steppers = []
    counts, by_scale = np.zeros((2, len(mode.free())))
    for part, labels, _, _, definite in pieces:
        places = mode.free_of(labels)
        counts[places] += 1
        by_scale[places] += part.score(definite / 2) if definite.ndim else definite / 2
        if not definite.ndim:
            continue
        key = name, labels.tobytes()
        if key not in kept or part.size < _LONG or part.has_label_variances:
            kept[key] = part.stepper(_metric(part, definite))
        steppers.append((places, kept[key]))

    scaling = _scaling(mode)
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

    return step


def _metric(mode: Structure, expected: np.ndarray) -> np.ndarray:
    """Return the mode's precision, with each direction weighed by its fibres' information.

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
