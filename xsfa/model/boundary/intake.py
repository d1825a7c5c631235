"""The way in: from what the user has to the array that a model describes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.form import Form, plain_argument, unwrapped
from xsfa.model.boundary.scale import Scale, parse_scale, standardized
from xsfa.model.boundary.series import by_series


@dataclass(frozen=True, eq=False)
class Intake:
    """Plain `data` in their own units, NaN where no cell exists, and how they came to be so."""

    data: xr.DataArray
    scale: Scale
    form: Form

    @cached_property
    def array(self) -> xr.DataArray:
        """The data on the model's scale."""
        return self.scale.inward(self.data)

    def plain(self, value: Any, name: str) -> Any:
        """Return an argument of `fit` without pint's units, converted to those of the data."""
        return plain_argument(value, name, self.data, self.form, self.scale.transform)

    def known_mean(self, mean: Any) -> Any:
        """Return a mean that is given as values on the model's scale, and any other as it is."""
        mean = self.plain(mean, "mean")
        if self.scale.spread is not None and _is_known(mean) and np.any(mean != 0):
            return mean / self.scale.spread
        return mean


def take_in(
    data: Any,
    where: Any = None,
    transform: Any = None,
    mean: Any = "effects",
    bounds: Any = None,
    standardize: Any = None,
) -> Intake:
    """Check the data and these arguments of `fit`. A Dataset is read, for its spreads."""
    array, form = unwrapped(data)
    where = plain_argument(where, "where", array, form)
    bounds = plain_argument(bounds, "bounds", array, form)
    mean = plain_argument(mean, "mean", array, form, transform)
    scale = parse_scale(array, where, transform, bounds)
    array = scale.masked(array)
    if standardize is not None:
        scale = by_series(scale, array, standardize, centred=not isinstance(mean, xr.DataArray))
    elif form.dataset is not None:
        scale = standardized(scale, array, centred=not _is_known(mean))
    return Intake(array, scale, form)


def _is_known(mean: Any) -> bool:
    return isinstance(mean, xr.DataArray | int | float) and not isinstance(mean, bool)
