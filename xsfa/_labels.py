"""Reading labels: as text, and as positions in another array."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.errors import InputError


def as_text(label: Any) -> str:
    """Write a label as a person would."""
    if isinstance(label, tuple):
        return f"({', '.join(map(as_text, label))})"
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


def listing(items: Iterable[Any], limit: int = 6) -> str:
    """Join the first few labels or dims, and count the rest."""
    texts = [f"'{item}'" if isinstance(item, str) else as_text(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def labels_of(array: xr.DataArray | xr.Dataset, dim: Hashable) -> pd.Index:
    """Return a dim's labels as `get_index` does, but also from within pint's index."""
    inner = getattr(array.xindexes.get(dim), "index", None)
    return inner.to_pandas_index() if isinstance(inner, xr.Index) else array.get_index(dim)


def check_unique(array: xr.DataArray, dim: Hashable, owner: str = "the array") -> None:
    """Refuse a dim whose labels repeat."""
    if not (index := labels_of(array, dim)).is_unique:
        raise InputError(
            f"Dim {dim!r} of {owner} has duplicate labels: "
            f"{listing(index[index.duplicated()].unique())}. Give each its own label, or "
            f"remove the repeats with .drop_duplicates({dim!r})."
        )


def aligned(other: xr.DataArray, array: xr.DataArray, owner: str) -> xr.DataArray:
    """Pick the labels of `array` out of `other`, which may lack whole dims but no label."""
    unknown = [dim for dim in other.dims if dim not in array.dims]
    if unknown:
        raise InputError(
            f"The dims {listing(unknown)} of {owner} are not in the array, whose dims are "
            f"{listing(array.dims)}. Select from them or rename them."
        )
    for dim in other.dims:
        check_unique(other, dim, owner)
        if dim in other.indexes and dim in array.indexes:
            if other.indexes[dim].equals(array.indexes[dim]):
                continue
            positions = other.indexes[dim].get_indexer(array.indexes[dim])
            if (positions < 0).any():
                raise InputError(
                    f"The labels {listing(array.indexes[dim][positions < 0])} of dim {dim!r} are "
                    f"not in {owner}. Add them there, or drop them from the array."
                )
            other = other.isel({dim: positions})
        elif other.sizes[dim] != array.sizes[dim]:
            raise InputError(
                f"Dim {dim!r} has size {other.sizes[dim]} in {owner} and {array.sizes[dim]} in "
                "the array. Give both the same size, or labels to align by."
            )
    return other
