"""The form that data come in, Datasets and pint quantities, which results take again."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.runtime.blocks import without_empty_chunks
from xsfa.errors import InputError
from xsfa.model.boundary.units import Measure, converted, converted_labels, is_pint
from xsfa.model.boundary.variables import VARIABLE, modelled_variables, rejoined, stacked
from xsfa.model.extras import import_extra
from xsfa.model.layout import check_array, relabelled

Data = xr.DataArray | xr.Dataset

_MEASURES = {"mean": Measure.VALUE, "bounds": Measure.VALUE, "variance": Measure.VARIANCE}
_MEASURES |= {"given": Measure.VALUE, "drift": Measure.DIFFERENCE}


@dataclass(frozen=True, eq=False)
class Form:
    """What a plain array has lost.

    `units` holds pint's, by variable or coordinate, and under None those of a lone array. Of a
    `dataset` the modelled variables are only scalars with their dtypes and attrs, and `dims` has
    their dims.
    """

    units: dict[Hashable, Any] = field(default_factory=dict)
    dataset: xr.Dataset | None = None
    dims: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)

    def quantified(
        self, array: xr.DataArray, measure: Measure, name: Hashable = None
    ) -> xr.DataArray:
        """Give a result the pint units of a variable."""
        if (unit := self.units.get(name)) is None:
            return array
        quantities = array.copy(deep=False, data=measure.quantity(array.data, unit))
        quantities.attrs.pop("units", None)
        return quantities

    def with_coordinate_units(self, result: Any) -> Any:
        """Give an array's or a Dataset's coordinates their pint units."""
        # The levels of a merged mode's index can hold theirs only in attrs.
        names = [name for name in result.coords if name in self.units]
        units = {n: self.units[n] for n in names if n in result.dims or n not in result.xindexes}
        if not units:
            return result
        import_extra("pint_xarray", "A fit of quantities")
        coords = {name: (result[name].dims, result[name].data) for name in units}
        restored = result.assign_coords(xr.Dataset(coords=coords).pint.quantify(units).coords)
        for name in units:
            restored[name].attrs = {k: x for k, x in result[name].attrs.items() if k != "units"}
        return restored

    def joined(self, results: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
        """Return the Dataset, with results in place of its modelled variables."""
        assert self.dataset is not None
        return self.with_coordinate_units(rejoined(results, self.dataset))


def unwrapped(data: Any, like: Form | None = None) -> tuple[xr.DataArray, Form]:
    """Return data as one array of plain numbers. New data take the variables and units `like`."""
    wanted = like.units if like else {}
    if not isinstance(data, xr.Dataset):
        array, units = without_units(data, wanted)
        check_array(array, "the new array" if like else "the array", fewest_dims=1)
        return array, Form(units)

    if like and like.dataset is None:
        raise TypeError(
            "This fit is of a DataArray, and the new data a Dataset. Pick one variable."
        )
    names = [name for name in like.dims if name in data] if like else modelled_variables(data)
    if like and not names:
        raise InputError(f"The new Dataset has none of the fit's variables, {listing(like.dims)}.")
    arrays, units = {}, {}
    for name in names:
        unit: dict[Hashable, Any] = {None: wanted[name]} if name in wanted else {}
        arrays[name], own = without_units(data[name], {**wanted, **unit}, f"variable {name!r}")
        check_array(arrays[name], f"variable {name!r}", fewest_dims=1)
        units |= {name if key is None else key: unit for key, unit in own.items()}
    array = stacked(arrays)
    check_array(array)
    scalars = {name: ((), np.zeros((), x.dtype), x.attrs) for name, x in arrays.items()}
    plain = {name: array[name].variable for name in units if name in array.coords}
    dataset = data.drop_vars(list(plain)).assign(scalars).assign_coords(plain).copy(deep=True)
    return array, Form(units, dataset, {name: x.dims for name, x in arrays.items()})


def without_units(
    array: Any, wanted: Mapping[Hashable, Any] | None = None, owner: str = "the new array"
) -> tuple[Any, dict[Hashable, Any]]:
    """Move pint's units into attrs, and return them too. Those `wanted` are converted to first.

    Data and arguments all come in here, so a dask array also loses its empty chunks.
    """
    if not isinstance(array, xr.DataArray):
        return array, {}
    units: dict[Hashable, Any] = {}
    values, wanted = array.data, wanted or {}
    if is_pint(values, "Quantity"):
        values = converted(values, wanted.get(None, values.units), owner)
        values, units[None] = values.magnitude, values.units
    if (values := without_empty_chunks(values)) is not array.data:
        array = relabelled(values, array)
    if hasattr(xr.DataArray, "pint"):
        units |= {name: unit for name in array.coords if (unit := array[name].pint.units)}
    if names := [name for name in units if name is not None]:
        array = array.pint.dequantify()
    for name in names:
        if name in wanted:
            own = Measure.VALUE.quantity(array[name].values, units[name])
            labels = converted_labels(own, wanted[name], f"{name!r} in {owner}")
            units[name] = Measure.VALUE.unit(own, wanted[name])
            attrs = {**array[name].attrs, "units": str(units[name])}
            array = array.assign_coords({name: (array[name].dims, labels, attrs)})
    return array.assign_attrs(units=f"{units[None]:~}") if None in units else array, units


def plain_argument(
    value: Any, name: str, data: xr.DataArray, form: Form, transform: Any = None
) -> Any:
    """Return an argument of `fit` as plain numbers, in the units of the `unwrapped` data."""
    if name == "bounds" and isinstance(value, tuple | list):
        return tuple(plain_argument(bound, name, data, form) for bound in value)
    if is_pint(value, "Quantity") and not np.ndim(value):
        value = xr.DataArray(Measure.VALUE.quantity(np.asarray(value.magnitude), value.units))
    if not isinstance(value, Data):
        return value
    measure = _MEASURES.get(name)

    def plain(array: xr.DataArray, variable: Hashable) -> xr.DataArray:
        like = data if form.dataset is None else form.dataset.get(variable, data)
        wanted = {key: x.attrs["units"] for key, x in data.coords.items() if "units" in x.attrs}
        if measure is not None and is_pint(array.data, "Quantity"):
            unit = form.units.get(variable, like.attrs.get("units", ""))
            own = transform.get(variable) if isinstance(transform, Mapping) else transform
            wanted[None] = measure.unit(array.data, "" if own and name != "bounds" else unit)
        return without_units(array, wanted, f"{name}=")[0]

    if isinstance(value, xr.Dataset):
        return xr.Dataset({key: plain(array, key) for key, array in value.items()})
    if form.dataset is None or measure is None or not is_pint(value.data, "Quantity"):
        return plain(value, None)
    picks = {key: {VARIABLE: key} if VARIABLE in value.dims else {} for key in form.dims}
    return stacked({key: plain(value.sel(pick, drop=True), key) for key, pick in picks.items()})
