"""Applies a function of plain arrays to each curve of death rates by age."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import sex_of_word
from xsfa.hmd.demography.rates import check_rates, death_rates

#: Takes rates by (curve, age), each curve's share of females, and the ages' starts and widths.
Kernel: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Sequence[np.ndarray]]

_FEMALE_SHARE = {"female": 1.0, "male": 0.0, "total": 0.5}


def map_curves(
    kernel: Kernel,
    tables: xr.DataArray | xr.Dataset,
    *,
    by_curve: Sequence[str] = (),
    by_age: Sequence[str] = (),
) -> xr.Dataset:
    """Label the kernel's results: first those with one value a curve, then those by age."""
    rates = death_rates(tables)
    ages = _ages(rates)
    order = np.argsort(ages)
    widths = _widths(ages[order])
    if clashes := [name for name in (*by_curve, *by_age) if name in {*rates.coords, *rates.dims}]:
        raise InputError(f"The result has a variable {clashes[0]!r}: rename that coordinate.")
    if is_lazy := rates.chunks is not None:
        rates = rates.chunk(age=-1)
    else:
        check_rates(rates)

    def on_block(block: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...] | np.ndarray:
        if is_lazy:
            check_rates(xr.DataArray(block))
        shape = block.shape[:-1]
        curves = block.reshape(-1, len(ages))[:, order].astype(float, copy=False)
        results = kernel(curves, np.broadcast_to(share, shape).ravel(), ages[order], widths)
        shaped = tuple(
            each.reshape(shape) if each.ndim == 1 else each[:, order.argsort()].reshape(block.shape)
            for each in results
        )
        return shaped if len(shaped) > 1 else shaped[0]

    names = [*by_curve, *by_age]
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


def _ages(rates: xr.DataArray) -> np.ndarray:
    if "age" not in rates.dims or "age" not in rates.coords:
        raise InputError(
            f"The rates need a dim 'age', labelled by the start of each age group. Their dims are "
            f"{rates.dims}: use `rename` or `assign_coords`."
        )
    ages = rates["age"].values
    is_numeric = ages.size > 0 and ages.dtype.kind in "fiu"
    if not (is_numeric and (np.isfinite(ages) & (ages >= 0) & (ages == ages.round())).all()):
        raise InputError(
            f"The labels of 'age' must be the starts of the age groups in whole years, such as 0, "
            f"1, 5, but they begin {ages[:4].tolist()}. Replace them with `assign_coords`."
        )
    return ages.astype(int)


def _widths(ages: np.ndarray) -> np.ndarray:
    """Return the widths of sorted age groups, the last as if the grid went on."""
    steps = np.diff(ages)
    single = np.ones_like(ages)
    abridged = np.select([ages == 0, ages == 1, ages % 5 == 0], [1, 4, 5], -1)
    # The grid that holds out longer is the one that was meant.
    fits = [np.append(steps == grid[:-1], False).argmin() for grid in (single, abridged)]
    last = max(fits)
    if last < len(steps):
        problem = "is repeated" if steps[last] == 0 else f"is followed by {ages[last + 1]}"
        raise InputError(
            f"The age {ages[last]} {problem}. Ages must be single years or the groups 0, 1, 5, 10 "
            "and so on, each once and none left out. Select them with a slice."
        )
    return single if fits[0] == last else abridged


def _female_share(rates: xr.DataArray) -> xr.Variable:
    if "sex" not in rates.coords and "sex" not in rates.dims:
        return xr.Variable((), _FEMALE_SHARE["total"])
    labels = rates["sex"]
    shares = []
    for label in labels.values.ravel().tolist():
        if (sex := sex_of_word(str(label))) is None:
            raise InputError(
                f"The label {label!r} of 'sex' is none of {list(_FEMALE_SHARE)}, and the rule for "
                "age 0 depends on it. Replace the labels with `assign_coords`."
            )
        shares.append(_FEMALE_SHARE[sex])
    return xr.Variable(labels.dims, np.reshape(shares, labels.shape))
