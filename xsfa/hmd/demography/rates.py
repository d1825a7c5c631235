"""Picks the death rates out of what was read, and checks them."""

import numpy as np
import xarray as xr

from xsfa.errors import InputError


def death_rates(tables: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return ``mx``, else ``death_rate``, else deaths over exposure; a DataArray as it is."""
    if isinstance(tables, xr.DataArray):
        if tables.dtype.kind not in "fiu":
            raise TypeError(f"Death rates must be real numbers, not {tables.dtype}.")
        return tables
    if not isinstance(tables, xr.Dataset):
        raise TypeError(f"Pass a DataArray or a Dataset of rates, not {type(tables).__name__}.")
    choices = [tables[name] for name in ("mx", "death_rate") if name in tables]
    if "deaths" in tables and "exposure" in tables:
        choices.append(tables["deaths"] / tables["exposure"].where(tables["exposure"] > 0))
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


def check_rates(rates: xr.DataArray) -> None:
    """Refuse negative and infinite rates, and name the first by those labels that it has."""
    bad = (rates.values < 0) | (rates.values == np.inf)
    if bad.any():
        cell = rates[np.unravel_index(np.argmax(bad), bad.shape)]
        where = ", ".join(f"{dim}={cell[dim].values}" for dim in rates.dims if dim in cell.coords)
        remedy = "If these are log rates, pass np.exp of them" if cell < 0 else "Make it NaN"
        raise InputError(
            f"Death rates are finite and never negative, but one{where and ' at '}{where} is "
            f"{float(cell):.4g}. {remedy}."
        )


def _count_sexes(rates: xr.DataArray) -> int:
    has_values = rates.notnull().any([dim for dim in rates.dims if dim != "sex"])
    return int((has_values & (rates["sex"] != "total")).sum())
