"""Checks of death rates and of their ages, and the widths of age groups."""

import numpy as np
import xarray as xr

from xsfa.errors import InputError


def check_rates(rates: xr.DataArray) -> None:
    """Refuse negative and infinite rates, and name the first."""
    bad = ((rates < 0) | (rates == np.inf)).values
    if bad.any():
        cell = rates[np.unravel_index(np.argmax(bad), bad.shape)]
        where = ", ".join(f"{dim}={cell[dim].values}" for dim in rates.dims if dim in cell.coords)
        raise bad_rate(float(cell), f" at {where}" if where else "")


def bad_rate(value: float, where: str = "") -> InputError:
    """Return the error for a negative or infinite rate."""
    remedy = "If these are log rates, pass np.exp of them" if value < 0 else "Make it NaN"
    return InputError(
        f"Death rates are finite and never negative, but one{where} is {value:.4g}. {remedy}."
    )
