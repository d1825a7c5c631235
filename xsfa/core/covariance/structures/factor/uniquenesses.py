"""Maximum-likelihood factor analysis of one correlation matrix.

An eigendecomposition profiles out the loadings, and Newton's method searches the uniquenesses.
It steps on their natural scale, where the deviance is smooth at zero, so a uniqueness reaches
its floor, or leaves it, in a few steps.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.linalg import lapack

from xsfa.core.runtime.work import spend

FLOOR = 1e-8

_MAX_STEPS = 60
_POLISHED = 1e-12
_ROUGH = 1e-5
_EXACT_HESSIAN_FLOPS = 5e7


class Profile:
    """The best loadings for given uniquenesses, and their deviance."""

    def __init__(self, correlation: np.ndarray, rank: int, uniquenesses: np.ndarray) -> None:
        self.correlation, self.rank, self.uniquenesses = correlation, rank, uniquenesses
        scale = uniquenesses**-0.5
        values, vectors = np.linalg.eigh(correlation * scale * scale[:, None])
        spend(1.5e-4 + 1.5e-7 * len(values) ** 2 + 2e-10 * len(values) ** 3)  # with a step
        cut = max(len(values) - rank, int(values.searchsorted(1.0, "right")))
        self._rest, self._top = values[:cut], values[cut:]
        self._rest_vectors, self._top_vectors = vectors[:, :cut], vectors[:, cut:]
        self.deviance = (
            np.log(uniquenesses).sum() + (np.log(self._top) + 1).sum() + self._rest.sum()
        )
        self.rounding = 1e-14 * (values[-1] + len(values))

    def loadings(self) -> np.ndarray:
        """Return the loadings, strongest first; factors with nothing to explain are zero."""
        loadings = np.zeros((len(self.uniquenesses), self.rank))
        found = self._top_vectors * np.sqrt(self._top - 1) * np.sqrt(self.uniquenesses)[:, None]
        loadings[:, : found.shape[1]] = found[:, ::-1]
        return loadings

    @property
    def is_clear_cut(self) -> bool:
        """Whether every factor is strong and nothing like a factor is left over."""
        return len(self._top) == self.rank and self._top[0] > 4 and self._rest.max(initial=1) < 1.3

    def is_near(self, optimum: "Profile") -> bool:
        """Say whether a descent from here would end at `optimum`, or at one just as good."""
        excess = self.deviance - optimum.deviance
        change = np.abs(self.uniquenesses - optimum.uniquenesses) / (0.02 + optimum.uniquenesses)
        return bool(abs(excess) < _ROUGH or (excess > 0 and change.max() < 0.2))

    def newton_step(self) -> tuple[np.ndarray, float]:
        """Return a step that respects the floor, and the fall in deviance that its slope gives."""
        # Unit rows put every uniqueness on the scale of its own information.
        norms = np.maximum((self._rest_vectors**2).sum(1), 1e-30)
        rest = self._rest_vectors / np.sqrt(norms)[:, None]
        unit = self.uniquenesses / norms
        gradient = rest**2 @ (1 - self._rest)
        projector = rest @ rest.T
        # A large uniqueness that fell straight to the floor would skip better optima.
        lowest = np.where(self.uniquenesses > 1e-3, self.uniquenesses / 10, FLOOR)
        bound = (lowest - self.uniquenesses) / unit
        step = None
        if self.rank * len(rest) ** 3 < _EXACT_HESSIAN_FLOPS:
            step = _bounded_step(self._hessian(rest, projector), gradient, bound)
        if step is None or gradient @ step >= 0:
            step = _bounded_step(projector**2, gradient, bound)
        if step is None or gradient @ step >= 0:
            step = np.maximum(-gradient, bound)
        return step * unit, -float(gradient @ step)

    def _hessian(self, rest: np.ndarray, projector: np.ndarray) -> np.ndarray:
        size = len(rest)
        separation = np.maximum(self._top[:, None] - self._rest, 1e-9)
        weights = 2 * self._rest * (1 - self._rest) / separation
        pairs = (self._top_vectors[:, :, None] * rest[:, None, :]).reshape(size, -1)
        return (
            projector * (rest * (2 * self._rest - 1) @ rest.T) + pairs * weights.ravel() @ pairs.T
        )


def other_optima(known: Profile, restarts: int, rng: np.random.Generator) -> list[Profile]:
    """Descend from other starts, and return the distinct ends but `known`, best first."""
    found = [known]
    for start in islice(_starts(known, rng), min(restarts, 1) if known.is_clear_cut else restarts):
        end = descend(Profile(known.correlation, known.rank, start), _ROUGH, found)
        if not any(end.is_near(other) for other in found):
            found.append(end)
    return sorted(found[1:], key=lambda end: end.deviance)


def _starts(known: Profile, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield several kinds of start, because each finds optima that the others seldom do."""
    size = len(known.correlation)
    unexplained = 1 / np.linalg.inv(known.correlation + 1e-4 * np.eye(size)).diagonal()
    yield np.minimum(unexplained, 1)
    for rank in {min(known.rank + 1, size - 1), max(known.rank - 1, 1)} - {known.rank}:
        yield descend(Profile(known.correlation, rank, known.uniquenesses), 1e-3).uniquenesses
    while True:
        shares = rng.uniform(0.05, 1, (4, size))
        yield shares[0] * unexplained
        yield shares[1]
        yield shares[2] * unexplained
        yield np.where(rng.random(size) < 0.5, np.maximum(known.uniquenesses, 0.01), shares[3])


def descend(point: Profile, tolerance: float = _POLISHED, known: Sequence[Profile] = ()) -> Profile:
    """Take Newton steps to a local optimum, or until one of those `known` is in sight."""
    for _ in range(_MAX_STEPS):
        if any(point.is_near(other) for other in known):
            break
        step, fall = point.newton_step()
        if fall < tolerance:
            break
        for length in 0.3 ** np.arange(8):
            uniquenesses = np.maximum(point.uniquenesses + length * step, FLOOR)
            trial = Profile(point.correlation, point.rank, uniquenesses)
            if trial.deviance < point.deviance + point.rounding:
                break
        else:
            break
        point = trial
        if fall < point.rounding:
            break
    return point


def _bounded_step(
    hessian: np.ndarray, gradient: np.ndarray, bound: np.ndarray
) -> np.ndarray | None:
    """Minimise a quadratic, pinning what crosses its bound; None unless it is convex."""
    pinned = (bound > -1e-12) & (gradient > 0)
    hessian.flat[:: len(bound) + 1] += 1e-9  # more factors than the matrix can identify
    while True:
        step, free = np.where(pinned, bound, 0.0), np.flatnonzero(~pinned)
        if not free.size:
            return step
        rows = hessian.take(free, 0)
        _, solution, failed = lapack.dposv(rows.take(free, 1), -gradient[free] - rows @ step)
        if failed:
            return None
        step[free] = solution
        crossed = step < bound
        if not crossed.any():
            return step
        pinned |= crossed
