"""The way out: from labelled results on the model's scale to what the user gets."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.boundary.form import Form
from xsfa.model.boundary.scale import Scale
from xsfa.model.boundary.units import Measure
from xsfa.model.boundary.variables import VARIABLE

INTERVAL = ("estimate", "sd", "lower", "upper")
STATISTIC = "statistic"

_POWERS = {Measure.VALUE: 0, Measure.DIFFERENCE: 1, Measure.VARIANCE: 2}


@dataclass(frozen=True, eq=False)
class Outlet:
    """Results take the attrs, precision and form of `data`, which are plain and masked.

    They may have other labels, and more dims in front. With `keep`, they have the data's labels,
    and the observed cells come back bit for bit.
    """

    data: xr.DataArray
    scale: Scale
    form: Form

    def for_rates(self) -> "Outlet":
        """Return the outlet for the log rates of data that are counts."""
        data = self.data.copy(deep=False)
        data.attrs = Measure.NUMBER.attrs(data.attrs)
        units = {name: unit for name, unit in self.form.units.items() if name is not None}
        return Outlet(data, replace(self.scale, transform="log"), replace(self.form, units=units))

    def for_signal(self) -> "Outlet":
        """Return the outlet for what underlies the data, which even for counts is not whole."""
        names: Any = "sqrt" if self.scale.transform == "count" else self.scale.transform
        if isinstance(names, dict):
            names = {key: "sqrt" if name == "count" else name for key, name in names.items()}
        return replace(self, scale=replace(self.scale, transform=names))

    def values(self, modelled: xr.DataArray, keep: bool = False) -> Any:
        """Return estimates or draws in the data's units."""
        result = self.presented(self._restored(modelled, keep), Measure.VALUE)
        if keep and self.form.dataset is not None and self.scale.where is None:
            for name in self.form.dims:
                if (dtype := self.form.dataset[name].dtype).kind in "iu":  # which had no gaps
                    result[name] = result[name].astype(dtype)
        return result

    def intervals(
        self, modelled: Mapping[str, xr.DataArray], level: float, keep: bool = False
    ) -> xr.Dataset:
        """Return the arrays of `INTERVAL` in the data's units, and any others as values.

        Of a Dataset, each variable has the four along ``statistic``, and the others beside it.
        """
        names = modelled if self.form.dataset is None else [STATISTIC]
        if taken := [name for name in names if name in {*self.data.coords, *self.data.dims}]:
            raise InputError(
                f"A prediction holds {listing(names)}, and the data have a dim or coordinate "
                f"named {listing(taken)}. Rename it."
            )
        sd = self.scale.masked(self.scale.outward_sd(modelled["sd"], modelled["estimate"]))
        arrays = {n: sd if n == "sd" else self._restored(x, keep) for n, x in modelled.items()}
        if self.form.dataset is None:
            variables = {
                name: self.presented(x, Measure.DIFFERENCE if name == "sd" else Measure.VALUE)
                for name, x in arrays.items()
            }
            return xr.Dataset(variables, attrs={**variables["estimate"].attrs, "level": level})
        four = xr.Variable.concat([arrays.pop(name).variable for name in INTERVAL], STATISTIC)
        joined = xr.DataArray(four, sd.coords).assign_coords({STATISTIC: list(INTERVAL)})
        results = self._split(joined, Measure.VALUE)
        for suffix, array in arrays.items():
            results |= {f"{n}_{suffix}": x for n, x in self._split(array, Measure.VALUE).items()}
        return self.form.joined(results).assign_attrs(level=level)

    def cells(self, modelled: xr.DataArray, measure: Measure) -> Any:
        """Return a result for each cell that stays on the scale of any transform."""
        if measure in _POWERS:
            modelled = self.scale.unstandardized(modelled, _POWERS[measure])
        return self.presented(self.scale.masked(modelled), measure, transformed=True)

    def parameter(self, array: xr.DataArray, measure: Measure) -> xr.DataArray:
        """Return a result that describes the model, on the scale of any transform."""
        array = self._described(array, measure, self.data.attrs, None, transformed=True)
        return self.form.with_coordinate_units(array)

    def _restored(self, modelled: xr.DataArray, keep: bool) -> xr.DataArray:
        array = self.scale.masked(self.scale.outward(modelled))
        if not keep:
            return array
        data = self.data.data
        return array.copy(deep=False, data=np.where(np.isnan(data), array.data, data))

    def presented(self, array: xr.DataArray, measure: Measure, transformed: bool = False) -> Any:
        """Give an array the data's form, and no other values."""
        if self.form.dataset is not None:
            return self.form.joined(self._split(array, measure, transformed))
        array = as_precise_as(array, self.data)
        array = self._described(array, measure, self.data.attrs, None, transformed)
        return self.form.with_coordinate_units(array)

    def _split(
        self, array: xr.DataArray, measure: Measure, transformed: bool = False
    ) -> dict[Hashable, xr.DataArray]:
        assert self.form.dataset is not None
        results = {}
        for name, dims in self.form.dims.items():
            like = self.form.dataset[name]
            own = as_precise_as(array.sel({VARIABLE: name}, drop=True).transpose(..., *dims), like)
            results[name] = self._described(own, measure, like.attrs, name, transformed)
        return results

    def _described(
        self, array: xr.DataArray, measure: Measure, attrs: Any, name: Hashable, transformed: bool
    ) -> xr.DataArray:
        array = array.copy(deep=False)
        if transformed and (transform := self.scale.transform_of(name)):
            measure, attrs = Measure.NUMBER, {**attrs, "transform": transform}
        array.attrs = measure.attrs(attrs)
        return self.form.quantified(array, measure, name)


def as_precise_as(result: xr.DataArray, data: xr.DataArray) -> xr.DataArray:
    """Return a result in single precision if the data are."""
    if data.dtype.kind == "f" and data.dtype.itemsize == 4:
        return result.copy(deep=False, data=result.data.astype(np.float32))
    return result
