"""Life tables and life expectancy from death rates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import LIFE_TABLE_COLUMNS, LONG_NAMES
from xsfa.hmd.demography.curves import map_curves
from xsfa.hmd.demography.years_lived import years_lived

_RADIX = 100_000


def life_table(rates: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Return the life table of each curve of death rates.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, not their logarithms, or tables as `log_rates` takes them. The dim ``age``
        holds single years or the groups 0, 1, 5, 10 and so on, from any age. The oldest is taken
        as an open group. A coordinate ``sex`` chooses the rule for age 0; without one, the two
        rules are averaged.

    Returns
    -------
    xarray.Dataset
        ``mx``, ``qx``, ``ax``, ``lx``, ``dx``, ``Lx``, ``Tx`` and ``ex``, shaped like `rates`
        and lazy if it is. ``lx`` starts at 100,000.

    Notes
    -----
    A missing rate makes NaN of what depends on it: ``lx`` at older ages, and ``ex`` at that age
    and younger ones. So does a zero rate in the open group, where nobody would ever die.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([0.1, 0.2, 0.5], {"age": [90, 91, 92]})
    >>> xsfa.hmd.life_table(rates).lx.values.round()
    array([100000.,  90476.,  74026.])
    """
    table = map_curves(_all_columns, rates, by_age=LIFE_TABLE_COLUMNS)
    for name in LIFE_TABLE_COLUMNS:
        table[name].attrs["long_name"] = LONG_NAMES[name]
    return table


def life_expectancy(rates: xr.DataArray | xr.Dataset, age: int | Sequence[int] = 0) -> xr.DataArray:
    """Return the years of life that remain at an age, for each curve of death rates.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates, as for `life_table`. Every dim but ``age`` is kept, so draws of the rates
        give draws of life expectancy.
    age : int or list of int
        The start of an age group, or several.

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
    expectancy = map_curves(_expectancy_alone, rates, by_age=["ex"])["ex"]
    ages = expectancy["age"].values
    if absent := [each for each in np.ravel(age).tolist() if each not in ages.tolist()]:
        raise InputError(
            f"No age group starts at {absent[0]!r}. Choose `age` from {np.sort(ages).tolist()}."
        )
    return expectancy.sel(age=age).assign_attrs(long_name=LONG_NAMES["ex"], units="years")


def _all_columns(
    mx: np.ndarray, female_share: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> list[np.ndarray]:
    qx, ax, years_each = _within_groups(mx, female_share, ages, widths)
    ex = _expectancy(qx, years_each)
    lx = np.full(mx.shape, float(_RADIX))
    lx[:, 1:] *= np.cumprod(1 - qx[:, :-1], axis=1)
    lx[np.isnan(mx).all(axis=1)] = np.nan
    return [mx, qx, ax, lx, lx * qx, lx * years_each, lx * ex, ex]


def _expectancy_alone(
    mx: np.ndarray, female_share: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> list[np.ndarray]:
    qx, _, years_each = _within_groups(mx, female_share, ages, widths)
    return [_expectancy(qx, years_each)]


def _within_groups(
    mx: np.ndarray, female_share: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``qx``, ``ax``, and the years lived in each group by one who enters it."""
    ax = years_lived(mx, female_share, ages, widths)
    qx = widths * mx / (1 + (widths - ax) * mx)
    # A raw rate can be so high that qx would pass one. Nobody outlives that group either.
    is_last = (qx > 1) | ((ages == ages[-1]) & ~np.isnan(mx))
    qx[is_last] = 1
    ax[is_last] = 1 / np.where(mx[is_last] > 0, mx[is_last], np.nan)
    return qx, ax, widths * (1 - qx) + ax * qx


def _expectancy(qx: np.ndarray, years_each: np.ndarray) -> np.ndarray:
    # Going down from the oldest age, unlike Tx / lx, needs no younger rate and no survivors.
    ex = years_each.copy()
    for group in reversed(range(qx.shape[1] - 1)):
        surviving = 1 - qx[:, group]
        ex[:, group] += np.where(surviving == 0, 0, surviving * ex[:, group + 1])
    return ex
