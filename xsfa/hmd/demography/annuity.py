"""The present value of payments that last as long as a life does."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd.demography.ages import AgeGroups, age_groups
from xsfa.hmd.demography.life_table import map_ages, within_groups
from xsfa.hmd.demography.old_age import rates_after_end
from xsfa.hmd.demography.rates import death_rates
from xsfa.hmd.demography.years_lived import USUAL_SLOPE


def annuity(
    rates: xr.DataArray | xr.Dataset,
    age: int | Sequence[int],
    interest: float,
    *,
    term: int | None = None,
    deferral: int = 0,
    arrears: bool = False,
    last_group: Literal["open", "closed"] | None = None,
) -> xr.DataArray:
    """Return the present value of 1 a year, paid in advance for life.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, as for `life_table`, whose survivors are paid. To allow for the improvement
        that a forecast expects, pass the `cohort_rates` of its ``paths``.
    age : int or list of int
        The age today: the start of an age group, or several.
    interest : float
        The effective yearly rate, such as 0.03.
    term : int, optional
        The most payments that are made.
    deferral : int
        The years until the first year of payment begins.
    arrears : bool
        Whether each year's payment is made at its end.
    last_group : {"open", "closed"}, optional
        As for `life_table`. Within an open group, the force of mortality is constant.

    Returns
    -------
    xarray.DataArray
        The value by every other dim, lazy if `rates` is. It is NaN if a rate that it needs is.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([0.2, 0.3, 0.5], {"age": [95, 96, 97]})
    >>> xsfa.hmd.annuity(rates, [95, 97], 0.03).values.round(2)
    array([3.18, 2.43])
    """
    if not (isinstance(interest, Real) and -1 < float(interest) < 1):
        raise InputError(f"`interest` must be one number, such as 0.03 for 3%, not {interest!r}.")
    for name, years in {"term": 0 if term is None else term, "deferral": deferral}.items():
        if not (isinstance(years, Real) and float(years) >= 0 and float(years).is_integer()):
            raise InputError(f"`{name}` must be a whole number of years from 0, not {years!r}.")
    rates = death_rates(rates)
    first = int(deferral) + bool(arrears)
    stop = None if term is None else first + int(term)
    if stop is not None and np.max(age) + stop - 1 <= age_groups(rates).starts[-1]:
        last_group = last_group or "open"  # the payments end before it matters
    kernel = partial(_present_values, 1 / (1 + interest), first, stop)
    values = map_ages(kernel, rates, age, last_group, "annuity")
    return values.assign_attrs(long_name="present value of 1 a year")


def _present_values(
    discount: float,
    first: int,
    stop: int | None,
    groups: AgeGroups,
    at: np.ndarray,
    mx: np.ndarray,
    female_share: np.ndarray,
) -> np.ndarray:
    carried = discount * _yearly_survival(groups, mx, female_share)
    last = carried.shape[1] - 1
    values = np.zeros((len(mx), len(at)))
    for value, now in zip(values.T, groups.starts[at] - groups.starts[0], strict=True):
        endowment = np.ones(len(mx))
        for year in range(max(first, last - now) if stop is None else stop):
            value += endowment if year >= first else 0
            endowment *= np.where(endowment == 0, 0, carried[:, min(now + year, last)])
        if stop is None:
            ending = np.where(carried[:, -1] < min(1, discount), 1 - carried[:, -1], np.nan)
            value += np.where(endowment == 0, 0, endowment / ending)
    return values


def _yearly_survival(groups: AgeGroups, mx: np.ndarray, female_share: np.ndarray) -> np.ndarray:
    """Return the chance of living through each year of age. The last holds for all later ones."""
    surviving = 1 - within_groups(groups, mx, female_share)[0]
    years = []
    for group, width in enumerate(groups.widths if groups.is_cut else groups.widths[:-1]):
        # A wide group's hazard is shared among its years as adults' rates rise.
        hazard = np.exp(USUAL_SLOPE * np.arange(width))
        years.append(surviving[:, [group]] ** (hazard / hazard.sum()))
    later = rates_after_end(mx, groups) if groups.is_cut else mx[:, -1:]
    return np.hstack([*years, (2 - later[:, :-1]) / (2 + later[:, :-1]), np.exp(-later[:, -1:])])
