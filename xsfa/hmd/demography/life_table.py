"""Life tables and life expectancy from death rates."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._errors import DataWarning
from xsfa.hmd._variables import LIFE_TABLE_COLUMNS, LONG_NAMES
from xsfa.hmd.demography.ages import AgeGroups, age_groups
from xsfa.hmd.demography.curves import inspected, map_curves
from xsfa.hmd.demography.old_age import YOUNGEST_END, years_after_end
from xsfa.hmd.demography.rates import death_rates
from xsfa.hmd.demography.years_lived import years_lived
from xsfa.model.warning import warn_caller

_RADIX = 100_000
# So few reach this age that closing a table there is not worth a warning.
_HARDLY_REACHED = 110
# An adults' open group is doubted if it outlives Kannisto's law by both 1.5 years and 25%.
_DOUBTED_AGES, _DOUBTED_YEARS, _DOUBTED_RATIO = range(15, 86), 1.5, 1.25


def life_table(
    rates: xr.DataArray | xr.Dataset, *, last_group: Literal["open", "closed"] | None = None
) -> xr.Dataset:
    """Return the life table of each curve of death rates.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, not their logarithms, or tables as `log_rates` takes them, which may hold
        ``qx`` or ``lx`` alone. The dim ``age`` holds single years, groups of five or ten (which
        may begin 0, 1, 5), or those of `collapse_ages`, from any age. A coordinate ``sex`` chooses
        the rule for age 0; without one, the two rules are averaged.
    last_group : {"open", "closed"}, optional
        Whether the oldest group holds all older ages. By default it does, unless it lies below
        the ``open_age`` that `read` puts in the attributes of ``age``.

    Returns
    -------
    xarray.Dataset
        ``mx``, ``qx``, ``ax``, ``lx``, ``dx``, ``Lx``, ``Tx`` and ``ex``, shaped like `rates`
        and lazy if it is. ``lx`` starts at 100,000.

    Warns
    -----
    DataWarning
        Without `last_group`, if the ages were cut before 110, or if the last rate is too low for
        an open group.

    Notes
    -----
    With ``n`` a group's width, ``qx = n mx / (1 + (n - ax) mx)``. At age 0, ``ax`` follows Andreev
    and Kingkade (2015). It is 0.5 for other single years, 1.6 for ages 1 to 4, and Greville's for
    five-year groups, but that of a constant hazard in a wide group with ``mx`` above 0.3. The open
    group, and any whose ``qx`` would pass 1, has ``ax = 1 / mx`` and ``qx = 1``.

    A missing rate makes NaN of what depends on it: ``lx`` at older ages, and ``ex`` at that age
    and younger ones. So does a zero rate in the open group, where nobody would ever die.

    The years lived after a closed group come from Kannisto's law, by which the logit of the rate
    is linear in age, fitted to each curve's last ten years. They are NaN if the ages end before 45.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([0.1, 0.2, 0.5], {"age": [90, 91, 92]})
    >>> xsfa.hmd.life_table(rates).lx.values.round()
    array([100000.,  90476.,  74026.])
    """
    rates, groups = _with_groups(death_rates(rates), last_group)
    table = map_curves(partial(_all_columns, groups), rates, by_age=LIFE_TABLE_COLUMNS)
    for name in LIFE_TABLE_COLUMNS:
        table[name].attrs["long_name"] = LONG_NAMES[name]
    return table


def life_expectancy(
    rates: xr.DataArray | xr.Dataset,
    age: int | Sequence[int] = 0,
    *,
    last_group: Literal["open", "closed"] | None = None,
) -> xr.DataArray:
    """Return the years of life that remain at an age, for each curve of death rates.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, as for `life_table`. Every dim but ``age`` is kept, so the ``paths`` of a
        forecast give draws of life expectancy.
    age : int or list of int
        The start of an age group, or several.
    last_group : {"open", "closed"}, optional
        As for `life_table`.

    Returns
    -------
    xarray.DataArray
        The life table's ``ex`` at `age`, lazy if `rates` is.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([[0.02] * 3, [0.025] * 3], {"draw": [0, 1], "age": [0, 1, 5]})
    >>> xsfa.hmd.life_expectancy(rates).values.round(1)
    array([50., 40.])
    """
    ex = map_ages(_expectancy_at, death_rates(rates), age, last_group, "ex")
    return ex.assign_attrs(long_name=LONG_NAMES["ex"], units="years")


def map_ages(
    kernel: Callable[[AgeGroups, np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    rates: xr.DataArray,
    age: int | Sequence[int],
    last_group: str | None,
    name: str,
) -> xr.DataArray:
    """Label what a kernel makes of the groups, the positions of `age`, the rates and the sexes."""
    rates, groups = _with_groups(rates, last_group)
    ages = groups.starts.tolist()
    if absent := [each for each in np.ravel(age).tolist() if each not in ages]:
        raise InputError(f"No age group starts at {absent[0]!r}. Choose `age` from {ages}.")
    # Of thousands of draws, only the ages asked for are worth keeping.
    at = np.unique(np.searchsorted(ages, np.ravel(age)) if np.size(age) else 0)
    names = [f"{name} {i}" for i in range(len(at))]
    table = map_curves(lambda *curves: list(kernel(groups, at, *curves).T), rates, by_curve=names)
    values = xr.Variable.concat([table[each].variable for each in names], "age")
    coords = rates.sel(age=groups.starts[at]).coords
    return xr.DataArray(values.transpose(*rates.dims), coords, name=name).sel(age=age)


def _with_groups(rates: xr.DataArray, last_group: str | None) -> tuple[xr.DataArray, AgeGroups]:
    """Return the rates and their age groups, cut or not as the caller says."""
    if last_group not in (None, "open", "closed"):
        raise InputError(f"`last_group` must be 'open' or 'closed', not {last_group!r}.")
    groups = age_groups(rates)
    if last_group is not None:
        return rates, groups._replace(is_cut=last_group == "closed")
    if groups.is_cut and groups.end < _HARDLY_REACHED:
        outcome = "extrapolated with Kannisto's law"
        if groups.end < YOUNGEST_END:
            outcome = "unknown, and life expectancy is NaN"
        warn_caller(
            f"The table was cut after age {groups.end - 1}, so its last group is not open: older "
            f"ages are {outcome}. Keep all ages, or join the oldest with `collapse_ages`. "
            "last_group='closed' accepts this, and last_group='open' takes that group as open.",
            DataWarning,
        )
    elif not groups.is_cut and len(groups.starts) > 1 and groups.starts[-1] in _DOUBTED_AGES:
        rates = inspected(
            rates, partial(_doubt_open_group, groups, np.argsort(rates["age"].values))
        )
    return rates, groups


def _doubt_open_group(groups: AgeGroups, order: np.ndarray, rates: xr.DataArray) -> None:
    """Warn if the mean curve ends with the rate of one more group, and not of all older ages."""
    curves = rates.transpose(..., "age").values.reshape(-1, len(order))
    curves = curves[(curves[:, order[-1]] >= 0) & (curves[:, order[-2]] >= 0)]
    mx, start = np.ma.masked_invalid(curves).mean(axis=0).filled(0)[order], groups.starts[-1]
    # A constant force of mortality is the same however the table ends.
    if mx[-1] in (0, mx[-2]):
        return
    by_law = years_after_end(mx[None, :-1], groups.without_last())[0]
    most = np.fmin(max(by_law + _DOUBTED_YEARS, by_law * _DOUBTED_RATIO), _HARDLY_REACHED - start)
    if 1 / mx[-1] > most:
        warn_caller(
            f"The last group is taken to hold all ages from {start}, but at its rate they would "
            f"live {1 / mx[-1]:.0f} more years. If the table was cut there, pass "
            "last_group='closed' to extrapolate older ages. last_group='open' accepts this.",
            DataWarning,
        )


def _all_columns(groups: AgeGroups, mx: np.ndarray, female_share: np.ndarray) -> list[np.ndarray]:
    qx, ax, years_each = within_groups(groups, mx, female_share)
    ex = _expectancy(groups, mx, qx, years_each)
    lx = np.full_like(mx, _RADIX)
    lx[:, 1:] *= np.cumprod(1 - qx[:, :-1], axis=1)
    lx[np.isnan(mx).all(axis=1)] = np.nan
    return [mx, qx, ax, lx, lx * qx, lx * years_each, lx * ex, ex]


def _expectancy_at(
    groups: AgeGroups, at: np.ndarray, mx: np.ndarray, female_share: np.ndarray
) -> np.ndarray:
    qx, _, years_each = within_groups(groups, mx, female_share)
    return _expectancy(groups, mx, qx, years_each)[:, at]


def within_groups(
    groups: AgeGroups, mx: np.ndarray, female_share: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``qx``, ``ax``, and the years lived in each group by one who enters it."""
    widths = groups.widths.astype(float)
    ax = years_lived(mx, female_share, groups)
    qx = widths * mx / (1 + (widths - ax) * mx)
    # A raw rate can be so high that qx would pass one. Nobody outlives that group either.
    is_last = qx > 1
    if not groups.is_cut:
        is_last[:, -1] = ~np.isnan(mx[:, -1])
    last = mx.T[is_last.T]
    qx.T[is_last.T] = 1
    ax.T[is_last.T] = 1 / np.where(last > 0, last, np.nan)
    return qx, ax, widths * (1 - qx) + ax * qx


def _expectancy(
    groups: AgeGroups, mx: np.ndarray, qx: np.ndarray, years_each: np.ndarray
) -> np.ndarray:
    # Going down from the oldest age, unlike Tx / lx, needs no younger rate and no survivors.
    ex = np.empty_like(qx)
    later = years_after_end(mx, groups) if groups.is_cut else np.zeros(len(mx))
    for group in reversed(range(qx.shape[1])):
        surviving = 1 - qx[:, group]
        later = years_each[:, group] + np.where(surviving == 0, 0, surviving * later)
        ex[:, group] = later
    return ex
