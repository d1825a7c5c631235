"""Fits the law of Heligman and Pollard (1980) to each curve of death rates."""

from functools import partial

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd.demography.ages import age_groups
from xsfa.hmd.demography.curves import map_curves
from xsfa.hmd.demography.law import (
    PARAMETERS,
    from_working_scale,
    log_group_rates,
    to_working_scale,
)
from xsfa.hmd.demography.least_squares import least_squares
from xsfa.hmd.demography.rates import death_rates
from xsfa.hmd.demography.years_lived import infant_years_lived

# Each row is the spread E and the age F of a hump. The optima differ mostly in where it lies.
_STARTING_HUMPS = np.array([[15.0, 20.0], [3.0, 28.0], [1.0, 50.0], [20.0, 45.0]])
_CURVES_AT_ONCE = 128


def heligman_pollard(rates: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Fit the Heligman-Pollard law to each curve of death rates.

    The law gives the odds of dying within a year of the age ``x``::

        q / (1 - q) = A ** ((x + B) ** C) + D * exp(-E * log(x / F) ** 2) + G * H ** x

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, not their logarithms, as for `life_table`. Zero and missing rates are left
        out of the fit.

    Returns
    -------
    xarray.Dataset
        ``A`` to ``H`` by every dim but ``age``, and the ``fitted`` rates at every age; lazy if
        `rates` is. A curve with fewer than eight positive rates is NaN throughout.

    Notes
    -----
    The fit minimises the squared errors of the log rates from four starts, within bounds; the
    hump's age ``F`` lies between 10 and 60. An age group's rate is the law's deaths over its
    person-years in that group, so the parameters mean the same on every grid.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> import xsfa.hmd
    >>> age = np.arange(1, 91)
    >>> hump = 0.001 * np.exp(-10 * np.log(age / 22) ** 2)
    >>> odds = 0.001 ** ((age + 0.02) ** 0.1) + hump + 0.00005 * 1.1**age
    >>> law = xsfa.hmd.heligman_pollard(xr.DataArray(odds / (1 + odds / 2), {"age": age}))
    >>> round(law.F.item(), 1), round(law.H.item(), 3)
    (22.0, 1.1)
    """
    rates = death_rates(rates)
    ages, widths, _ = age_groups(rates)
    if len(ages) < len(PARAMETERS):
        raise InputError(
            f"The law has eight parameters, but 'age' has {len(ages)} labels. Pass more."
        )
    kernel = partial(_fit_curves, ages, widths)
    law = map_curves(
        kernel, rates, at_once=_CURVES_AT_ONCE, by_curve=list(PARAMETERS), by_age=["fitted"]
    )
    for name, parameter in PARAMETERS.items():
        law[name].attrs["long_name"] = parameter.meaning
    law["fitted"].attrs["long_name"] = "fitted death rate"
    return law


def _fit_curves(
    ages: np.ndarray, widths: np.ndarray, rates: np.ndarray, female_share: np.ndarray
) -> list[np.ndarray]:
    logs = np.log(np.where(rates > 0, rates, np.nan))
    infant_years = infant_years_lived(np.nan_to_num(rates[:, 0]), female_share)
    points = np.full((len(rates), len(PARAMETERS)), np.nan)
    fitted = np.full(rates.shape, np.nan)
    if (rows := np.isfinite(logs).sum(axis=1) >= len(PARAMETERS)).any():
        points[rows] = _best_points(logs[rows], infant_years[rows], ages, widths)
        fitted[rows] = np.exp(log_group_rates(points[rows], infant_years[rows], ages, widths)[0])
    return [*from_working_scale(points).T, fitted]


def _best_points(
    logs: np.ndarray, infant_years: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    starts = _starts(logs, ages + (widths - 1) / 2)
    n_curves, n_starts, _ = starts.shape

    def residuals(points: np.ndarray, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curves = problems // n_starts
        fitted, slopes = log_group_rates(points, infant_years[curves], ages, widths)
        observed = np.isfinite(logs[curves])
        return np.where(observed, fitted - logs[curves], 0), slopes * observed[:, None, :]

    lower, upper = to_working_scale(np.array([each.bounds for each in PARAMETERS.values()]).T)
    points, squares = least_squares(residuals, starts.reshape(-1, len(PARAMETERS)), lower, upper)
    best = squares.reshape(n_curves, n_starts).argmin(axis=1)
    return points.reshape(starts.shape)[np.arange(n_curves), best]


def _starts(logs: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Return points by (curve, start, parameter): a usual shape at each curve's own levels."""
    starts = []
    for curve in logs:
        observed = np.isfinite(curve)
        at_2, at_22, at_70 = np.exp(np.interp([2, 22, 70], middles[observed], curve[observed]))
        childhood = [min(2 * at_2, 0.2), 0.05, 0.12]
        old_age = [at_70 / 1.1**70, 1.1]
        starts.append([[*childhood, at_22 / 2, *hump, *old_age] for hump in _STARTING_HUMPS])
    return to_working_scale(np.array(starts))
