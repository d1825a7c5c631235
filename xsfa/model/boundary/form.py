"""The form that data come in, Datasets and pint quantities, which results take again."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.boundary.units import Measure, is_pint
from xsfa.model.boundary.variables import modelled_variables, rejoined, stacked
from xsfa.model.extras import import_extra
from xsfa.model.layout import check_array, relabelled

Data = xr.DataArray | xr.Dataset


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
        check_array(array, *(("the new array", 1) if like else ()))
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
        arrays[name], own = without_units(data[name], {**wanted, None: wanted.get(name)})
        check_array(arrays[name], f"variable {name!r}", fewest_dims=1)
        units |= {name if key is None else key: unit for key, unit in own.items()}
    array = stacked(arrays)
    check_array(array)
    scalars = {name: ((), np.zeros((), x.dtype), x.attrs) for name, x in arrays.items()}
    plain = {name: array[name].variable for name in units if name in array.coords}
    dataset = data.drop_vars(list(plain)).assign(scalars).assign_coords(plain).copy(deep=True)
    return array, Form(units, dataset, {name: x.dims for name, x in arrays.items()})


def without_units(
    array: Any, wanted: Mapping[Hashable, Any] | None = None
) -> tuple[Any, dict[Hashable, Any]]:
    """Move pint's units into attrs, and return them too. Values are converted to those `wanted`."""
    units: dict[Hashable, Any] = {}
    if not isinstance(array, xr.DataArray):
        return array, units
    if hasattr(xr.DataArray, "pint"):
        units = {name: unit for name in array.coords if (unit := array[name].pint.units)}
    if not units and not is_pint(array.data, "Quantity"):
        return array, {}
    values = array.data
    if is_pint(values, "Quantity"):
        if (unit := (wanted or {}).get(None)) is not None:
            values = values.to(unit)
        values, units[None] = values.magnitude, values.units
    plain = relabelled(values, array.pint.dequantify() if units.keys() - {None} else array)
    return plain.assign_attrs({"units": f"{units[None]:~}"} if None in units else {}), units
