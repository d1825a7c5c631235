"""Settling on a transform, by quick fits to a small part of a skewed array.

Skew alone cannot tell: a product of positive factors is skewed, and is best left as it is.
"""

from typing import Any, NamedTuple

import numpy as np

from xsfa.core.calibration.pseudo_gaps import scattered_masks
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.filling import filling_mean, filling_ranks
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.estimate.estimation import estimate
from xsfa.model.predicting.target import Target
from xsfa.model.spec.problem import prepare

_CELLS, _STEPS = 12_000, 12
_BETTER, _NO_WORSE = 0.985, 1.1  # ratios of held-out errors
_LIKELIER = 0.03  # in the log-likelihood of a cell


class _Score(NamedTuple):
    error: float
    loglik: float

    def beats(self, other: "_Score") -> bool:
        is_likelier = self.loglik > other.loglik + _LIKELIER
        return self.error < other.error * (_NO_WORSE if is_likelier else _BETTER)


def best_transform(reading: Reading, by_variable: bool, bounds: Any) -> Any:
    """Return the gentlest transform that no stronger one clearly beats."""
    suggested = reading.transforms if by_variable else reading.transform
    if not suggested:
        return None
    small = reading.shrunk(_CELLS)
    part = small.array
    hidden = next(scattered_masks(part.isnull().values, np.random.default_rng(0)))
    if not hidden.any():
        return None
    model = {"ranks": filling_ranks(small), "mean": filling_mean(small), "bounds": bounds}
    own = {VARIABLE, *reading.in_own_units} - set(reading.orders)
    spread = part.std([dim for dim in part.dims if dim not in own])

    def score(transform: Any) -> _Score:
        options = {"transform": transform, "robust": True, "max_sweeps": _STEPS, "progress": False}
        record = estimate(prepare(part.where(~hidden), **model, **options))
        target = Target(record)
        errors = abs((target.impute() - part) / spread.where(spread > 0, 1)).values[hidden]
        errors = errors.clip(max=np.quantile(errors, 0.99))
        loglik = (target.loglik()[0] + record.log_jacobian) / record.observed
        return _Score(float(np.sqrt(errors.sum() * np.linalg.norm(errors))), loglik)

    best, its_score = None, score(None)
    for transform in ["sqrt", "log"] if suggested == "log" else [suggested]:
        if (found := score(transform)).beats(its_score):
            best, its_score = transform, found
    return best
