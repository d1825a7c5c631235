"""Whether neighbours along an axis of independent labels are correlated after all."""

from typing import Any

import numpy as np

from xsfa.core.inference.separability import squared_gram
from xsfa.core.linalg.tensor import unfold
from xsfa.core.mean.design import subtract_mean
from xsfa.core.model import Model

_CELLS, _STEPS = 2**18, 2000  # a corner of a large array is enough to show a series
_CONVINCING = 4.0  # standard errors, which chance passes once in 15,000 fits
_HARMFUL = 0.2  # a weaker autoregression widens the interval of a correlation by under 5%


def serial_correlation(values: Any, model: Model, axis: int, order: np.ndarray) -> float:
    """Return the residuals' correlation between neighbours in `order`, or zero if it is slight."""
    lengths = np.array(values.shape)
    lengths[axis] = min(lengths[axis], _STEPS)
    while lengths.prod() > _CELLS:
        lengths[np.argmax(lengths * (np.arange(len(lengths)) != axis))] //= 2
    region = tuple(slice(0, length) for length in lengths)
    residuals = subtract_mean(np.asarray(values[region]), region, model.design, model.coefficients)
    rows = unfold(residuals, axis)[order[order < lengths[axis]]]
    # A level that the mean has left in a series is no correlation of neighbours.
    levels = np.nansum(rows, 0) / np.isfinite(rows).sum(0).clip(1)
    rows = np.nan_to_num(rows - levels)
    rows /= np.sqrt((rows**2).sum(0)) + 1e-300
    total = np.vdot(rows[1:], rows[:-1])
    # In a random order, the sum would be one of products of any two labels.
    others = squared_gram(rows) - (np.vecdot(rows, rows) ** 2).sum()
    correlation = total / max(1, np.count_nonzero(rows.any(0)))
    is_clear = total**2 > _CONVINCING**2 * others / len(rows)
    return float(correlation) if is_clear and correlation > _HARMFUL else 0.0
