"""The simple ways to fill a gap, which a model must beat to be worth using."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xsfa.core.conditioning.posterior import SumPosterior
from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.linalg.interpolation import interpolated
from xsfa.core.linalg.tensor import other_axes

Losses = dict[tuple[str, int], float]

_MODEL = ("model", -1)


@dataclass(frozen=True)
class Check:
    """A model's mean absolute error on held-out cells, over that of the best simple `rival`.

    That is the "mean" along an `axis`, the means of an axis's "labels", or an "interpolation".
    """

    ratio: float
    rival: str
    axis: int

    @classmethod
    def of(cls, losses: Sequence[Losses], interpolating: bool) -> Self | None:
        """Add up some trials."""
        totals = {
            key: sum(each[key] for each in losses)
            for key in (losses or [{}])[0]
            if interpolating or key[0] != "interpolation"
        }
        own = totals.pop(_MODEL, 0)
        if not totals or not own:
            return None
        best = min(totals, key=totals.__getitem__)
        return cls(own / max(totals[best], 1e-300), *best)


def baseline_errors(
    given: SumPosterior, estimate: np.ndarray, truth: np.ndarray, hidden: np.ndarray
) -> Losses:
    """Return each method's total error on the hidden cells, each in its own standard deviations."""
    values, sd = given.cells.values, np.sqrt(given.box.variances[hidden])
    guesses, overall = {_MODEL: estimate}, np.nanmean(values)
    for axis, modes in enumerate(modes_by_axis(given.covariance)):
        guesses["labels", axis] = _mean(values, other_axes(axis, values.ndim), overall)
        guesses["mean", axis] = _mean(values, (axis,), overall)
        if (mode := max(modes, key=lambda mode: mode.is_ordered)).is_ordered:
            straight = interpolated(values.take(mode.order, axis), axis)
            straight = straight.take(np.argsort(mode.order), axis)
            guesses["interpolation", axis] = np.where(np.isnan(straight), overall, straight)
    return {key: float((abs(x - truth)[hidden] / sd).sum()) for key, x in guesses.items()}


def _mean(values: np.ndarray, axes: tuple[int, ...], otherwise: float) -> np.ndarray:
    counts = (~np.isnan(values)).sum(axes, keepdims=True)
    return np.where(counts, np.nansum(values, axes, keepdims=True) / counts.clip(1), otherwise)
