"""The array that the model is fitted to, and the paper's mean for it."""

import warnings
from typing import Literal

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._errors import DataWarning
from xsfa.hmd.demography.curves import checked_rates
from xsfa.hmd.demography.rates import death_rates
from xsfa.terms import Term, effect, piecewise


def log_rates(
    tables: xr.Dataset | xr.DataArray, *, short_periods: Literal["drop", "keep"] = "drop"
) -> xr.DataArray:
    """Return the natural logarithm of the death rates.

    Parameters
    ----------
    tables : xarray.Dataset or xarray.DataArray
        What `read` or `fetch` returned. The rates are the life tables' ``mx`` if there is one,
        else ``death_rate``, else ``deaths / exposure``, else those that ``qx`` or ``lx`` imply.
        To choose, pass that DataArray.
    short_periods : {"drop", "keep"}
        Whether a period that covers only some of its years, such as 1992-1994, becomes NaN.

    Returns
    -------
    xarray.DataArray
        The log rates. The sex ``"total"`` is left out, since the other two determine it, unless
        it is the only one.

    Warns
    -----
    DataWarning
        Once, with their count, if some rates are zero. They become NaN.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([0.01, 0.02, 0.015], {"sex": ["female", "male", "total"]})
    >>> xsfa.hmd.log_rates(rates).values.round(2)
    array([-4.61, -3.91])
    """
    if short_periods not in ("drop", "keep"):
        raise InputError(f"`short_periods` must be 'drop' or 'keep', not {short_periods!r}.")
    rates = death_rates(tables)
    if "sex" in rates.dims and "sex" in rates.coords and (rates["sex"] != "total").any():
        rates = rates.isel(sex=(rates["sex"] != "total").values)
    rates = checked_rates(rates)
    if short_periods == "drop" and "years" in rates.coords:
        time = rates.coords.get("period", rates.coords.get("cohort", rates["years"]))
        rates = rates.where(rates["years"] >= time.attrs.get("width", rates["years"].max()))
    if zeros := int((rates == 0).sum()):
        warnings.warn(
            f"{zeros} death {'rate is' if zeros == 1 else 'rates are'} zero. Zero has no "
            "logarithm, so these cells are now missing (NaN).",
            DataWarning,
            stacklevel=2,
        )
    logs = rates.copy(data=np.log(rates.where(rates > 0).data)).rename("log_death_rate")
    logs.attrs = {"long_name": "log death rate"}
    return logs


def mortality_mean() -> Term:
    """Return the mean that Fosdick and Hoff (2014) give log death rates.

    It is a constant at age 0, a quadratic from 1 to 19 and a cubic from 20, and each
    coefficient is a sum of effects of ``country``, ``period`` and ``sex``.

    Returns
    -------
    xsfa.terms.Term
        The `mean` argument of a fit.

    Examples
    --------
    >>> import xsfa.hmd
    >>> from xsfa.terms import effect
    >>> with_age_effects = xsfa.hmd.mortality_mean() + effect("age")
    """
    curve = piecewise("age", breaks=[1, 20], degrees=[0, 2, 3])
    return (effect("country") + effect("period") + effect("sex")) * curve
