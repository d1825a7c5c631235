"""Checking the transform that an array suggests, by quick fits to a small part of it.

The suggestion alone cannot tell: a product of positive factors is skewed, and is best left as is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.calibration.pseudo_gaps import scattered_masks, sparing_labels
from xsfa.core.conditioning.condition import condition
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.filling import filling_mean, filling_ranks
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.defaults.scaling import steady_transform
from xsfa.model.estimate.estimation import estimate
from xsfa.model.predicting.target import Target
from xsfa.model.spec.problem import prepare

_SHARE, _CELLS = 1 / 8, (2000, 8000)  # of the array, and the least and most that this may be
_STEPS, _TOLERANCE = 8, 1e-3
_BETTER = 0.96  # the ratio of held-out errors that chance seldom gives
_CLOSE = 1.1
_MANY_ZEROS, _SMALL_COUNT = 0.2, 5
_WIDE = 100


def best_transform(reading: Reading, by_variable: bool) -> Any:
    """Return the suggested transform, unless a rival clearly beats it on held-out cells."""
    names = reading.array[VARIABLE].values.tolist() if by_variable else [None]
    lists = {name: _candidates(reading.of_variable(name)) for name in names}
    errors = {name: dict.fromkeys(candidates, np.inf) for name, candidates in lists.items()}
    turns, cells = max(map(len, lists.values())), _SHARE * reading.array.size
    if turns > 1 and (trial := _trial(reading.shrunk(int(np.clip(cells, *_CELLS))))):
        for turn in range(turns):
            tried = {name: x[min(turn, len(x) - 1)] for name, x in lists.items()}
            found = trial(tried if by_variable else tried[None])
            for name in names:
                own = found.sel({VARIABLE: name}) if by_variable else found
                errors[name][tried[name]] = float(own.mean())
    best = {name: _chosen(each) for name, each in errors.items()}
    return {name: x for name, x in best.items() if x} if by_variable else best[None]


def _chosen(errors: dict[str | None, float]) -> str | None:
    best, *rivals = errors
    for rival in rivals:
        best = rival if errors[rival] < _BETTER * errors[best] else best
    # Where two powers do about as well, the best one lies between them.
    return "sqrt" if best == "cbrt" and errors[None] < _CLOSE * errors[best] else best


def _candidates(reading: Reading) -> list[str | None]:
    """Return the suggestion, and then its rivals."""
    values = reading.sample.values[reading.sample.notnull()]
    lowest, highest = reading.range
    # Over a narrow range, every power is nearly a straight line.
    if not len(values) or not 0 <= lowest < highest / 2:
        return [None]
    is_count = highest > 1 and not (values % 1).any() and np.median(values) <= _SMALL_COUNT
    if is_count and (values == 0).mean() > _MANY_ZEROS:
        return ["count"]
    steady = steady_transform(Reading(reading.sample), reading.main, by_variable=False)
    # The suggestion goes by each series' own changes, and so misses series of very different sizes.
    is_wide = lowest > 0 and highest > _WIDE * float(np.median(values))
    powers = [steady, "cbrt", None] if steady else ["cbrt"] * is_wide + [None]
    rivals = ["log"] * is_wide + ["logit"] * (0 < lowest < 0.5 < highest < 1)
    return list(dict.fromkeys([*powers, *rivals]))


def _trial(small: Reading) -> Callable[[Any], xr.DataArray] | None:
    """Return the map from a transform to the errors in some hidden cells, if any can be hidden."""
    part, missing = small.array, small.array.isnull().values
    masks = scattered_masks(missing, np.random.default_rng(0))
    if not (hidden := sparing_labels(next(masks) | next(masks), missing)).any():
        return None
    model: dict[str, Any] = {"ranks": filling_ranks(small), "bounds": small.bounds, "robust": True}
    model |= {"max_sweeps": _STEPS, "tol": _TOLERANCE, "progress": False}
    # Each series counts alike, in its own usual change.
    scales = abs(part.variable - part.variable.shift({small.main: 1})).mean(small.main)

    def errors(transform: Any) -> xr.DataArray:
        terms = filling_mean(small, transform)
        record = estimate(prepare(part.where(~hidden), transform=transform, mean=terms, **model))
        target, fitted = Target(record), record.model
        mean = fitted.design.expand(fitted.coefficients)
        given = condition(fitted.covariance, target.cells, mean, robust=True, exact=False)
        filled = target.outlet.values(target.uncentred(given.estimate(given.whole())))
        sizes = (abs(filled - part) / scales.where(scales > 0)).where(hidden)
        return sizes.clip(max=np.sort(sizes.fillna(0), None)[-1 - hidden.sum() // 100])

    return errors
