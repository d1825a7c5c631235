"""Filling gaps in one call, with the recommended model for whatever the user leaves open."""

from typing import Any

import xarray as xr

from xsfa.model.ranks import Ranks


def impute(da: xr.DataArray, ranks: Ranks | None = None, **arguments: Any) -> xr.DataArray: ...
def predict(
    da: xr.DataArray,
    ranks: Ranks | None = None,
    *,
    level: float = 0.95,
    signal: bool = False,
    **arguments: Any,
) -> xr.Dataset: ...
