"""Intervals adjusted to the errors that a model makes on held-out cells.

A gap's error is its model standard deviation, times a scale that depends on its features, times a
variate with the held-out errors' own distribution. That is Student's t, bent toward their quantiles
as far as their number allows. Lone gaps and gaps in blocks each have their own scales and variate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from xsfa.core.calibration.features import Features
from xsfa.core.calibration.scale_regression import fit_spread
from xsfa.core.calibration.trials import Trial

_NORMAL_DF = 1e6
_SCORES = np.linspace(-3.5, 3.5, 29)  # normal ones, at which the quantiles are kept
_PRIOR_GROUPS = 60  # the independent errors that Student's t counts for
_STIFFNESS, _LABEL_STIFFNESS = 0.3, 1.0
_FITTED_ERRORS = 6000


class HeldOut(NamedTuple):
    """A trial in one tile, with its hidden cells' standardised errors and their features."""

    trial: Trial
    errors: np.ndarray
    features: Features


@dataclass(frozen=True, eq=False)
class Calibration:
    """Row 0 of `slopes`, `df` and `quantiles` is for lone gaps and row 1 for those in blocks.

    `reference` holds a typical log standard deviation, and the values' mean and spread. Without
    `quantiles`, as in older files, the variate is Student's t itself.
    """

    cells: int
    slopes: np.ndarray
    df: np.ndarray
    reference: np.ndarray
    quantiles: np.ndarray | None = None

    @classmethod
    def of(
        cls, found: Sequence[HeldOut], reference: np.ndarray, rng: np.random.Generator
    ) -> Self | None:
        """Learn from some trials, if there are any."""
        if not found:
            return None
        kinds = [_fitted(found, in_blocks, rng) for in_blocks in (False, True)]
        slopes, df, quantiles = map(np.array, zip(*kinds, strict=True))
        return cls(sum(len(each.errors) for each in found), slopes, df, reference, quantiles)

    def spreads(
        self,
        gaps: np.ndarray,
        features: Features,
        in_blocks: np.ndarray,
        is_untried: np.ndarray | bool = False,
    ) -> "Spreads":
        """Return the errors of some `gaps`. Where trials say little, they may only widen them."""
        kinds = in_blocks.astype(int)
        general, by_label = np.split(self.slopes, [features.general.shape[1]], 1)
        logs = np.vecdot(features.general, general[kinds])
        logs += by_label[kinds[:, None], features.columns].sum(1)
        spreads = Spreads(gaps, np.exp(logs), kinds, self)
        lower, upper = spreads.bounds(0.95)
        shortfall = np.maximum(2 * ndtri(0.975) / (upper - lower), 1)
        return spreads._replace(scales=spreads.scales * np.where(is_untried, shortfall, 1))


class Spreads(NamedTuple):
    """The errors of some `gaps`, in each one's model standard deviation."""

    gaps: np.ndarray
    scales: np.ndarray
    kinds: np.ndarray
    calibration: Calibration

    @property
    def df(self) -> np.ndarray:
        """The degrees of freedom of the t variates that `errors` takes."""
        return self.calibration.df[self.kinds]

    @property
    def sd(self) -> np.ndarray:
        """The errors' root mean square."""
        if (quantiles := self.calibration.quantiles) is None:
            return self.scales * np.sqrt(self.df / (self.df - 2))
        squares = np.average(quantiles**2, 1, np.exp(-(_SCORES**2) / 2))
        return self.scales * np.sqrt(squares)[self.kinds]

    def bounds(self, level: float) -> np.ndarray:
        """Return the two ends of the errors' central interval."""
        reach = stdtrit(self.calibration.df, (1 + level) / 2)[self.kinds]
        return self.errors(np.stack([-reach, reach]))

    def errors(self, variates: np.ndarray) -> np.ndarray:
        """Turn rows of t variates into errors, in place."""
        if self.calibration.quantiles is not None:
            for kind, quantiles in enumerate(self.calibration.quantiles):
                knots, some = stdtrit(self.calibration.df[kind], ndtr(_SCORES)), self.kinds == kind
                variates[:, some] = np.interp(variates[:, some], knots, quantiles)
        return np.multiply(variates, self.scales, out=variates)


def _fitted(
    found: Sequence[HeldOut], in_blocks: bool, rng: np.random.Generator
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the slopes, the degrees of freedom and the quantiles for one kind of gap."""
    rows = (
        (trial.blocks[trial.hidden], errors, features.general, features.columns, trial.groups)
        for trial, errors, features in found
    )
    kinds, *arrays = map(np.concatenate, zip(*rows, strict=True))
    picks = rng.permutation(np.flatnonzero(kinds == in_blocks))[:_FITTED_ERRORS]
    errors, general, columns, groups = (x[picks] for x in arrays)
    # One label's blocks say nothing of another's.
    is_idle = in_blocks & (found[0].features.axes == found[0].trial.axis)
    stiffness = np.r_[0, [_STIFFNESS] * (general.shape[1] - 1), _LABEL_STIFFNESS + 1e9 * is_idle]
    if not len(picks):  # with nothing to learn from, the model's own intervals stand
        return np.zeros(len(stiffness)), _NORMAL_DF, _SCORES
    indicators = np.zeros((len(picks), len(is_idle)))
    np.put_along_axis(indicators, columns, 1, 1)
    spread = fit_spread(errors, np.hstack([general, indicators]), stiffness, groups, len(is_idle))
    student = stdtrit(spread.df, ndtr(_SCORES))
    # An interval always holds its estimate, even where most errors have one sign.
    seen = np.quantile(spread.errors, ndtr(_SCORES), method="weibull")
    seen *= seen * _SCORES > 0
    weight = 1 / (1 + _PRIOR_GROUPS / len(np.unique(groups)))
    return spread.slopes, spread.df, student + weight * (seen - student)
