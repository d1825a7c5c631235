"""The arguments `given` and `drift`: what a forecast is told of the future."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import with_labels
from xsfa._labels import aligned, check_unique, listing
from xsfa._positions import like_labels
from xsfa.errors import InputError
from xsfa.model.boundary.form import plain_argument
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import Layout, check_array
from xsfa.model.record import Record

_TURN = 1 / 5  # of the past's length, over which a slope turns by a factor of e, as a trend's does


def given_array(given: Any, record: Record) -> xr.DataArray | None:
    """Return the values with all of the fit's dims, and with labels of the fit's own types."""
    if given is None:
        return None
    if not isinstance(given, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"given must be a DataArray of values at some of the new labels, not "
            f"{type(given).__name__}. Pick those cells of a forecast's estimate, and change them."
        )
    is_rates = record.measurement.exposure is not None
    given = plain_argument(given, "rates" if is_rates else "given", record.data, record.form)
    if isinstance(given, xr.Dataset):
        given = given.to_dataarray(VARIABLE)
    check_array(given, "given=", fewest_dims=0)
    data = record.data
    for dim in (dim for dim in data.dims if dim not in given.dims):
        if dim not in given.coords and data.sizes[dim] > 1:
            raise InputError(
                f"given= does not say which labels of {dim!r} it is for. Give it that dim."
            )
        given = given.expand_dims([dim] if dim in given.coords else {dim: data.get_index(dim)})
    if extra := [dim for dim in given.dims if dim not in data.dims]:
        raise InputError(
            f"given= has the dims {listing(extra)}, which the fit lacks. Select one label."
        )
    given = with_labels(given.reset_coords(drop=True).compute().astype(float), data)
    for dim in data.dims:
        labels = like_labels(list(given.get_index(dim)), data.get_index(dim))
        given = given if labels is None else given.assign_coords({dim: labels.rename(dim)})
        check_unique(given, dim, "given=")
    given = given.transpose(*data.dims)
    return given if is_rates else _without_observed(given, data)


def _without_observed(given: xr.DataArray, data: xr.DataArray) -> xr.DataArray:
    """Make NaN what the fit knows already, and refuse what contradicts it."""
    known = (
        with_labels(data, data).reindex({dim: given.get_index(dim) for dim in given.dims}).values
    )
    if (differs := abs(given.values - known) > 1e-6 * abs(known)).any():
        cell = Layout(given).cell_text(np.argwhere(differs)[0])
        raise InputError(
            f"given= differs from what was observed at {cell}. Make that cell NaN, or revise it "
            "with Fit.update."
        )
    return given.where(np.isnan(known))


def given_cells(given: xr.DataArray | None, record: Record, layout: Layout) -> np.ndarray:
    """Return the values by axis and on the model's scale, with NaN where none is given."""
    if given is None:
        return np.broadcast_to(np.nan, layout.shape)
    frame = layout.frame
    for dim in frame.dims:
        if len(unknown := given.get_index(dim).difference(frame.get_index(dim))):
            raise InputError(
                f"given= has {listing(unknown)} in dim {dim!r}, which the fit lacks. Drop them."
            )
    array = frame.copy(data=given.reindex({d: frame.get_index(d) for d in frame.dims}).values)
    scale = record.modelled_outlet.scale
    if np.isinf(array).any() or (
        scale.bounds and (abs(scale.bounds.clipped(array) - array.variable) > 0).any()
    ):
        raise InputError(
            "given= has a value that is infinite, or outside the fit's bounds. Make it NaN."
        )
    return layout.values(scale.inward(scale.masked(array)))


def drift_rates(drift: Any, record: Record, layout: Layout, dim: Any) -> np.ndarray:
    """Return each cell's long-run change for a step on the model's scale, or NaN to leave it."""
    if isinstance(drift, Real) and not isinstance(drift, bool):
        drift = xr.DataArray(float(drift))
    if isinstance(drift, xr.Dataset) and record.form.dataset is not None:
        drift = drift.to_dataarray(VARIABLE).reindex({VARIABLE: list(record.form.dims)})
    drift = plain_argument(drift, "drift", record.data, record.form, record.scale.transform)
    check_array(drift, "drift=", fewest_dims=0)
    if dim in drift.dims or np.isinf(drift).any() or drift.isnull().all():
        raise InputError(
            f"drift= is one finite change for each step in the long run, so it cannot vary along "
            f"{dim!r}. Give a number, or an array by the other dims."
        )
    rates = aligned(drift.compute(), layout.frame, "drift=").variable
    if (spread := record.scale.spread) is not None:
        rates = rates / aligned(spread, layout.frame, "the fitted scales").variable
    return layout.values(xr.DataArray(rates))


def turning(steps: np.ndarray, past: float) -> np.ndarray:
    """Return the change after so many steps from a slope that rises smoothly from zero to one."""
    steps, lasting = steps.clip(0), max(1.0, _TURN * past)
    return steps + lasting * np.expm1(-steps / lasting)
