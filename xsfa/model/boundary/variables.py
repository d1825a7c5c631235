"""A Dataset's variables as one more dim, and back."""

from collections import Counter
from collections.abc import Hashable, Mapping

import xarray as xr

from xsfa._labels import listing
from xsfa.errors import InputError

VARIABLE = "variable"


def modelled_variables(dataset: xr.Dataset) -> list[Hashable]:
    """Return the numeric variables that have the Dataset's main dims."""
    bounds = {x.attrs.get("bounds") for x in dataset.variables.values()}
    numeric = {
        name: x
        for name, x in dataset.items()
        if x.dtype.kind in "fiu" and x.ndim and name not in bounds
    }
    if not numeric:
        raise InputError("The Dataset has no numeric variable with dims. Check how it was made.")
    if VARIABLE in {*dataset.dims, *dataset.variables}:
        raise InputError(
            f"A Dataset's variables form a new dim {VARIABLE!r}, and this one already uses that "
            "name. Rename it."
        )
    cells: Counter[frozenset[Hashable]] = Counter()
    for array in numeric.values():
        cells[frozenset(array.dims)] += array.size
    main = max((a for a in cells if not any(a < b for b in cells)), key=cells.__getitem__)
    return [name for name, array in numeric.items() if set(array.dims) == main]


def stacked(arrays: Mapping[Hashable, xr.DataArray]) -> xr.DataArray:
    """Join arrays that have the same labels along a new first dim."""
    first = next(iter(arrays.values()))
    if unlike := [name for name, array in arrays.items() if set(array.dims) != set(first.dims)]:
        raise InputError(f"The variables {listing(unlike)} must have the dims {first.dims}.")
    parts = [array.variable.transpose(*first.dims).astype(float) for array in arrays.values()]
    if chunked := [part for part in parts if part.chunks is not None]:
        parts = [part.chunk(dict(chunked[0].chunksizes)) for part in parts]
    array = xr.DataArray(xr.Variable.concat(parts, VARIABLE), first.coords)
    array.name, array.attrs = None, {}
    return array.assign_coords({VARIABLE: list(arrays)})


def rejoined(results: Mapping[Hashable, xr.DataArray], original: xr.Dataset) -> xr.Dataset:
    """Put results in the places of their variables. The others stay, if their labels do."""
    dataset = xr.Dataset(results)
    changed = [
        dim
        for dim in dataset.dims
        if dim in original.dims and not dataset.get_index(dim).equals(original.get_index(dim))
    ]
    rest = original.drop_vars(list(results), errors="ignore").drop_dims(changed)
    coords = rest.drop_vars([*rest.data_vars, *(name for name in rest.coords if name in dataset)])
    variables = {name: x.variable for name, x in [*rest.items(), *dataset.items()]}
    order = [name for name in dict.fromkeys([*original, *dataset]) if name in variables]
    joined = xr.Dataset({name: variables[name] for name in order}, dataset.coords)
    return joined.assign_coords(coords.coords).assign_attrs(original.attrs)
