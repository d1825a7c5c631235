"""Applies a function of plain arrays to each curve of death rates by age."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import sex_of_label
from xsfa.hmd.demography.rates import check_rates

#: Takes rates by (curve, age), from the youngest, and each curve's share of females.
Kernel: TypeAlias = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]

_FEMALE_SHARE = {"female": 1.0, "male": 0.0, "total": 0.5}


def map_curves(
    kernel: Kernel,
    rates: xr.DataArray,
    *,
    at_once: int,
    by_curve: Sequence[str] = (),
    by_age: Sequence[str] = (),
) -> xr.Dataset:
    """Label the kernel's results: first those with one value a curve, then those by age.

    The kernel gets `at_once` curves at a time, so that its work stays in the processor's cache.
    """
    names = [*by_curve, *by_age]
    if clashes := [name for name in names if name in {*rates.coords, *rates.dims}]:
        raise InputError(f"The result has a variable {clashes[0]!r}: rename that coordinate.")
    if is_lazy := rates.chunks is not None:
        rates = rates.chunk(age=-1)
    else:
        check_rates(rates)
    order = np.argsort(rates["age"].values)

    def on_block(block: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...] | np.ndarray:
        if is_lazy:
            check_rates(xr.DataArray(block))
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
