"""Death rates averaged over the ages of a standard population."""

import numpy as np
import xarray as xr

from xsfa._labels import aligned, listing
from xsfa.errors import InputError
from xsfa.hmd.demography.ages import whole_years
from xsfa.hmd.demography.curves import checked_rates
from xsfa.hmd.demography.rates import death_rates


def standardized_rate(rates: xr.DataArray | xr.Dataset, standard: xr.DataArray) -> xr.DataArray:
    """Return the death rate that a standard population would have at these rates.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates by ``age``, or tables as `log_rates` takes them.
    standard : xarray.DataArray
        The numbers or shares of people at the same ages. It may differ along other dims of
        `rates`, such as ``sex``.

    Returns
    -------
    xarray.DataArray
        The weighted mean over ages, by every other dim, and lazy if either argument is. It is NaN
        where a rate is, unless the standard has nobody at that age.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([0.002, 0.05], {"age": [0, 65]})
    >>> xsfa.hmd.standardized_rate(rates, xr.DataArray([80, 20], {"age": [0, 65]})).round(4).item()
    0.0116
    """
    rates = checked_rates(death_rates(rates))
    if not isinstance(standard, xr.DataArray):
        raise TypeError(
            "`standard` must be a DataArray by age, as in xr.DataArray(people, {'age': ages}), "
            f"not {type(standard).__name__}."
        )
    # One label may stand for a single year on one side, and for a wide group on the other.
    if len(lone := np.setxor1d(whole_years(rates, "age"), whole_years(standard, "age"))):
        raise InputError(
            f"The labels {listing(lone)} of 'age' are not in both `rates` and `standard`. Give "
            "them the same groups with `collapse_ages`, or the same range with `sel`."
        )
    people = aligned(standard, rates, "`standard`").variable
    is_count = np.isfinite(people) & (people >= 0)
    if people.chunks is None and not (is_count.all() and people.any()):
        raise InputError("`standard` must hold people, and no missing or negative number. Fill it.")
    total = people.where(is_count).sum("age", skipna=False)
    mean = (rates.where(people != 0, 0) * people).sum("age", skipna=False) / total.where(total > 0)
    mean.attrs = {"long_name": "age-standardized death rate"}
    return mean.rename("standardized_rate")
