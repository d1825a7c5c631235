"""The `covariates` argument, as terms to add to the mean."""

from typing import Any

import xarray as xr

from xsfa._columns import with_labels
from xsfa._labels import aligned
from xsfa.model.boundary.intake import Intake
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import check_array
from xsfa.terms import Term, covariate, effect


def covariate_terms(covariates: Any, intake: Intake) -> Term | None:
    """Return one term for each regressor, or one for each variable of a Dataset."""
    if covariates is None:
        return None
    if not isinstance(covariates, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"covariates must be a DataArray or a Dataset, not {type(covariates).__name__}: their "
            "dims and labels say how they line up with the array."
        )
    covariates, terms = intake.plain(covariates, "covariates"), []
    for array in covariates.values() if isinstance(covariates, xr.Dataset) else [covariates]:
        for column in _columns(array, intake):
            term = covariate(_in_model_units(column, intake))
            terms.append(term if intake.form.dataset is None else effect(VARIABLE) * term)
    return sum(terms[1:], terms[0]) if terms else None


def _columns(array: xr.DataArray, intake: Intake) -> list[xr.DataArray]:
    """Split an array along one dim that the data lack, which then lists the regressors."""
    name = "covariate" if array.name is None else array.name
    check_array(array, f"covariate {name!r}", fewest_dims=1)
    extra = [dim for dim in array.dims if dim not in intake.data.dims]
    if len(extra) != 1 or array.ndim == 1:  # which aligning refuses, unless there is none
        return [array.rename(name)]
    labels = array.get_index(dim := extra[0])
    return [array.isel({dim: n}, drop=True).rename(str(x)) for n, x in enumerate(labels)]


def _in_model_units(array: xr.DataArray, intake: Intake) -> xr.DataArray:
    """Where each series is on its own scale, keep a coefficient in the data's units."""
    if intake.scale.along is None or (spread := intake.scale.spread) is None:
        return array
    aligned(array, intake.data, f"covariate {array.name!r}")
    with xr.set_options(arithmetic_join="right"):
        return (with_labels(array, intake.data).astype(float) / spread).rename(array.name)
