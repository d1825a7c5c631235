"""Applies a function of plain arrays to each curve of death rates by age."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import sex_of_label

#: Takes rates by (curve, age), from the youngest, and each curve's share of females.
Kernel: TypeAlias = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]

_FEMALE_SHARE = {"female": 1.0, "male": 0.0, "total": 0.5}


def map_curves(
    kernel: Kernel,
    rates: xr.DataArray,
    *,
    at_once: int = 2048,
    by_curve: Sequence[str] = (),
    by_age: Sequence[str] = (),
    what: str = "Death rates",
) -> xr.Dataset:
    """Label the kernel's results: first those with one value a curve, then those by age.

    The kernel gets `at_once` curves at a time, so that its work stays in the processor's cache.
    """
    names = [*by_curve, *by_age]
    if clashes := [name for name in names if name in {*rates.coords, *rates.dims}]:
        raise InputError(f"The result has a variable {clashes[0]!r}: rename that coordinate.")
    rates = checked_rates(rates, what)
    order = np.argsort(rates["age"].values)

    def on_block(block: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...] | np.ndarray:
        curves = block.reshape(-1, len(order))
        shares = np.broadcast_to(share, block.shape[:-1]).ravel()
        results = [np.empty(block.shape if name in by_age else block.shape[:-1]) for name in names]
        for first in range(0, len(curves), at_once):
            rows = slice(first, first + at_once)
            parts = kernel(np.asfortranarray(curves[rows][:, order], float), shares[rows])
            for result, part in zip(results, parts, strict=True):
                if part.ndim == 1:
                    result.reshape(-1)[rows] = part
                else:
                    result.reshape(curves.shape)[rows, order] = part
        return tuple(results) if len(names) > 1 else results[0]

    results = xr.apply_ufunc(
        on_block,
        rates.variable,
        _female_share(rates),
        input_core_dims=[["age"], []],
        output_core_dims=[["age"] if name in by_age else [] for name in names],
        dask="parallelized",
        output_dtypes=[float] * len(names),
        keep_attrs=False,
    )
    variables = {
        name: result.transpose(*rates.dims, missing_dims="ignore")
        for name, result in zip(names, results if len(names) > 1 else [results], strict=True)
    }
    return xr.Dataset(variables, rates.coords)


def inspected(rates: xr.DataArray, check: Callable[[xr.DataArray], None]) -> xr.DataArray:
    """Run a check at once or, for dask input, on each block of whole curves as it is computed."""
    if rates.chunks is None:
        check(rates)
        return rates
    dims, whole = rates.dims, rates.chunk({dim: -1 for dim in rates.dims if dim == "age"})

    def passed(block: np.ndarray) -> np.ndarray:
        check(xr.DataArray(block, dims=dims))
        return block

    return whole.copy(data=whole.data.map_blocks(passed, meta=np.empty(0, rates.dtype)))


def checked_rates(rates: xr.DataArray, what: str = "Death rates") -> xr.DataArray:
    """Refuse negative and infinite values, and name the first by those labels that it has."""
    return inspected(rates, partial(_check_range, what))


def _check_range(what: str, rates: xr.DataArray) -> None:
    bad = (rates.values < 0) | (rates.values == np.inf)
    if bad.any():
        cell = rates[np.unravel_index(np.argmax(bad), bad.shape)]
        where = ", ".join(f"{dim}={cell[dim].values}" for dim in rates.dims if dim in cell.coords)
        remedy = "If these are logarithms, pass np.exp of them" if cell < 0 else "Make it NaN"
        raise InputError(
            f"{what} are finite and never negative, but one{where and ' at '}{where} is "
            f"{float(cell):.4g}. {remedy}."
        )


def _female_share(rates: xr.DataArray) -> xr.Variable:
    if "sex" not in rates.coords and "sex" not in rates.dims:
        return xr.Variable((), _FEMALE_SHARE["total"])
    labels = rates["sex"]
    shares = []
    for label in labels.values.ravel().tolist():
        if (sex := sex_of_label(str(label))) is None:
            raise InputError(
                f"The label {label!r} of 'sex' is none of {list(_FEMALE_SHARE)}, and the rule for "
                "age 0 depends on it. Replace the labels with `assign_coords`."
            )
        shares.append(_FEMALE_SHARE[sex])
    return xr.Variable(labels.dims, np.reshape(shares, labels.shape))
