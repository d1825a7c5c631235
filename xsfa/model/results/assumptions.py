"""Testing what a fit assumes: each mode's structure, separability, and independent replicates."""

from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri

from xsfa._positions import calendar_positions
from xsfa._progress import progress_bar
from xsfa.core.inference import separability
from xsfa.core.inference.bootstrap import Statistic, refitted, resampled
from xsfa.core.inference.serial import serial_correlation
from xsfa.core.learning.ascent.maximum import mode_statistics
from xsfa.core.learning.ascent.mode_tests import corrected_pvalue, degrees_of_freedom, null_mean
from xsfa.core.model import Model
from xsfa.errors import InputError, NoMaximumError, PoorModelWarning
from xsfa.model.record import Record
from xsfa.model.spec.options import checked_count, checked_seed
from xsfa.model.spec.placement import check_loadable, run_estimator
from xsfa.model.spec.refusals import explained
from xsfa.model.warning import warn_caller

_MOST_FAILURES = 0.1  # of the refits; the others would be a select few


@dataclass
class Resampling:
    """The settings of a bootstrap."""

    count: int
    seed: Any
    progress: bool | None = field(compare=False)

    def __post_init__(self) -> None:
        self.count, self.seed = checked_count("resamples", self.count, 19), checked_seed(self.seed)

    def run(self, statistic: Statistic, record: Record, model: Model) -> list[np.ndarray]:
        """Return the statistic of arrays that are drawn from `model`, with the data's gaps."""
        gaps, found = np.isnan(_loaded(record)), []
        with progress_bar("Resampling", self.count, self.progress, unit=" fits") as bar:
            for result in resampled(statistic, model, gaps, self.count, self.seed):
                found += [] if result is None else [result]
                bar.update()
        if len(found) < (1 - _MOST_FAILURES) * self.count:
            raise NoMaximumError(
                f"Of {self.count} arrays drawn from this model, {self.count - len(found)} could "
                "not be fitted: there are too few cells for it. Use lower ranks or a smaller mean."
            )
        return found


def check_one_product(record: Record, what: str, remedy: str) -> None:
    """Refuse a fit whose weak priors would bias a test or a bootstrap."""
    if record.summed is not None:
        raise InputError(
            f"{what} needs one separable covariance of factors or 'ar1', fitted without known "
            f"variances. {remedy}"
        )


def mode_tests(record: Record, alpha: float) -> xr.Dataset:
    """Return each modelled mode's test against an unstructured one."""
    check_one_product(record, "mode_tests", "Compare other models by cross_validate or aic.")
    layout, model = record.layout, record.model
    axes = [layout.axis(key) for key in record.ranks]
    statistics = run_estimator(
        mode_statistics, record.values, model, layout, record.has_gaps, record.seed
    )[axes]
    df = np.array([degrees_of_freedom(layout.shape[axis]) for axis in axes], int)
    left = df - np.array([model.modes[axis].n_parameters for axis in axes], int)
    pvalues = np.full(len(axes), np.nan)
    for place in np.flatnonzero((left > 0) & np.isfinite(statistics)):
        mean = null_mean(record.values, model, axes[place], record.has_gaps)
        pvalues[place] = corrected_pvalue(statistics[place], left[place], mean)
    columns = {
        "statistic": statistics,
        "df": df,
        "critical": chdtri(df, alpha),
        "pvalue": chdtrc(df, statistics),
        "df_adjusted": left,
        "pvalue_adjusted": pvalues,
    }
    return xr.Dataset(
        {name: ("mode", values) for name, values in columns.items()},
        coords={"mode": [str(layout.name(axis)) for axis in axes]},
    )


def separability_test(record: Record, resampling: Resampling) -> xr.Dataset:
    """Return the test of each pair of modelled modes."""
    check_one_product(record, "separability_test", "Compare a sum with one product by their aic.")
    layout, values = record.layout, _loaded(record)
    axes = [axis for axis in map(layout.axis, record.ranks) if layout.shape[axis] > 1]
    pairs = list(combinations(axes, 2))
    statistic = partial(separability.statistics, pairs)
    with explained(layout, "or fit by method='ml' to see which ranks have one"):
        model = refitted(values, record.model, record.seed)
        observed = statistic(values, model)
    if np.isnan(observed).all():
        raise InputError(
            f"A test of separability needs two modes, and a third dim or 'ar1' to repeat them. "
            f"This fit has the ranks {record.ranks} and the shape {layout.shape}. Name both dims "
            "in ranks, or fit a merged mode's dims apart."
        )
    drawn = np.array(resampling.run(statistic, record, model))
    pvalues = (1 + (drawn >= observed).sum(0)) / (1 + len(drawn))
    warn_of_series(record)
    return xr.Dataset(
        {"statistic": ("pair", observed), "pvalue": ("pair", pvalues + 0 * observed)},
        coords={"pair": [f"{layout.name(a)}, {layout.name(b)}" for a, b in pairs]},
    )


def series_message(record: Record) -> str:
    """Say so if a dim whose labels are taken as independent is a series, and what to call."""
    layout, found = record.layout, {}
    for axis, key in enumerate(layout.keys):
        if axis in record.model.covariance.coupled_axes or len(layout.groups[axis]) > 1:
            continue
        positions = calendar_positions(layout.frame.get_index(layout.groups[axis][0]))
        if positions is not None and np.isfinite(positions).all():
            order = np.argsort(layout.narrowed(positions, axis))
            if correlation := serial_correlation(record.values, record.model, axis, order):
                found[key] = correlation
    if not found:
        return ""
    places = " and ".join(f"{key!r} ({value:.2f})" for key, value in found.items())
    ranks = record.ranks if record.selection is None else dict.fromkeys(record.ranks, "auto")
    return (
        f"This fit takes labels as independent, but neighbours are correlated along {places}. "
        "So it may find too many factors, and its tests and intervals are too sure. Call "
        f"fit({ranks | dict.fromkeys(found, 'ar1')})."
    )


def warn_of_series(record: Record) -> None:
    """Give `series_message` as a warning."""
    if message := series_message(record):
        warn_caller(message, PoorModelWarning)


def _loaded(record: Record) -> np.ndarray:
    check_loadable(record.data, "Resampling", "Fit a part of the array")
    return np.asarray(record.values)
