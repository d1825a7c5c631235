"""Picks the death rates out of what was read."""

import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._errors import DataWarning
from xsfa.hmd.demography.probabilities import implied_rates
from xsfa.model.warning import warn_caller


def death_rates(tables: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return ``mx``, else ``death_rate``, deaths over exposure, or what ``qx`` implies."""
    if isinstance(tables, xr.DataArray):
        if tables.dtype.kind not in "fiu":
            raise TypeError(f"Death rates must be real numbers, not {tables.dtype}.")
        if tables.name in ("qx", "lx"):
            warn_caller(
                f"The array is named {tables.name!r}, but is taken for death rates. If it is that "
                f"column of a life table, pass a Dataset: tables[[{tables.name!r}]]. Otherwise "
                "rename it.",
                DataWarning,
            )
        return tables
    if not isinstance(tables, xr.Dataset):
        raise TypeError(f"Pass a DataArray or a Dataset of rates, not {type(tables).__name__}.")
    choices = [tables[name] for name in ("mx", "death_rate") if name in tables]
    if "deaths" in tables and "exposure" in tables:
        choices.append(tables["deaths"] / tables["exposure"].where(tables["exposure"] > 0))
    if not choices and ("qx" in tables or "lx" in tables):
        return implied_rates(tables)
    if not choices:
        raise InputError(
            f"These tables hold {list(tables.data_vars)}, but no death rates. Read life tables "
            "('fltper_5x5'), rates ('Mx_5x5'), or both deaths and exposures; or pass one "
            "variable, such as a forecast's `estimate` or `paths`."
        )
    if len(choices) > 1 and "sex" in tables.dims:
        # Life tables of one sex should not hide the rates of both.
        return max(choices, key=_count_sexes)
    return choices[0]


def _count_sexes(rates: xr.DataArray) -> int:
    has_values = rates.notnull().any([dim for dim in rates.dims if dim != "sex"])
    return int((has_values & (rates["sex"] != "total")).sum())
