"""Running several chains of the sampler, with bounded memory.

Draws beyond 268 MB are thinned. A gap's estimate and sd still come from every draw, and with fewer
than 400 stored, its bounds are the normal ones for that sd.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from xsfa.core.learning.sampler.draws import Draws
from xsfa.core.learning.sampler.gibbs import Gibbs, Priors, State
from xsfa.core.model import Model
from xsfa.core.runtime.parallel import run_jobs

STORED_BYTES = 2**28

_FEWEST_STORED = 4  # per chain
_SEGMENT_SECONDS = 2.0


@dataclass(frozen=True)
class Schedule:
    """The settings of a sampler: each chain keeps `draws`, one from every `thin` sweeps."""

    chains: int = 4
    draws: int = 1500
    warmup: int = 300
    thin: int = 1

    @property
    def sweeps(self) -> int:
        """The length of one chain."""
        return self.warmup + self.draws * self.thin


class _Segment(NamedTuple):
    state: State
    rng: np.random.Generator
    stored: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    sums: np.ndarray


def sweep_seconds(shape: tuple[int, ...], missing: int) -> float:
    """Guess what one sweep takes, to decide how to divide the work. No result depends on it."""
    return (2e-3 + 2e-7 * np.prod(shape)) * (3 if missing else 1)


def sample(
    values: np.ndarray,
    start: Model,
    priors: Priors,
    schedule: Schedule,
    seed: int,
    on_sweeps: Callable[[int], object] = lambda count: None,
) -> Draws:
    """Run the chains from `start`, in segments so that progress can be shown."""
    centre = start.mean(values)[np.isnan(values)]
    first = State(start.covariance, start.coefficients, centre)
    draw_bytes = 8 * (len(start.covariance.parameters()) + start.design.size + len(centre))
    capacity = max(_FEWEST_STORED, STORED_BYTES // (draw_bytes * schedule.chains))
    stride = ceil(schedule.draws / capacity)

    gibbs = Gibbs(values, start.design, start.covariance, priors)
    generators = np.random.default_rng(seed).spawn(schedule.chains)
    chains = [_Segment(first, rng, [], np.zeros((2, len(centre)))) for rng in generators]
    stored: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[] for _ in chains]
    seconds = sweep_seconds(values.shape, len(centre))
    length = max(10, int(_SEGMENT_SECONDS / seconds))
    for begin in range(0, schedule.sweeps, length):
        sweeps = range(begin, min(begin + length, schedule.sweeps))
        jobs = [(gibbs, c._replace(stored=[]), sweeps, schedule, stride, centre) for c in chains]
        chains = list(run_jobs(_advance, jobs, seconds * schedule.sweeps * schedule.chains))
        for kept, chain in zip(stored, chains, strict=True):
            kept += chain.stored
        on_sweeps(len(sweeps) * len(chains))

    count = schedule.chains * schedule.draws
    shift, squares = np.sum([chain.sums for chain in chains], axis=0) / count
    sd = np.sqrt(np.maximum(squares - shift**2, 0) * count / max(1, count - 1))
    parameters, coefficients, missing = (
        np.array([[draw[part] for draw in chain] for chain in stored]) for part in range(3)
    )
    return Draws(parameters, coefficients, missing, centre + shift, sd, stride)


def _advance(
    gibbs: Gibbs,
    chain: _Segment,
    sweeps: range,
    schedule: Schedule,
    stride: int,
    centre: np.ndarray,
) -> _Segment:
    state, rng, stored, sums = chain.state, deepcopy(chain.rng), [], chain.sums.copy()
    for sweep in sweeps:
        state, following = gibbs.sweep(state, rng)
        draw, skipped = divmod(sweep - schedule.warmup, schedule.thin)
        if draw >= 0 and not skipped:
            sums += state.missing - centre, (state.missing - centre) ** 2
            if draw % stride == 0:
                stored.append((state.covariance.parameters(), state.coefficients, state.missing))
        state = state._replace(covariance=following)
    return _Segment(state, rng, stored, sums)
