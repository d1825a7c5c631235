"""Splits age groups into smooth single ages that keep each group's totals."""

from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import LONG_NAMES, age_attributes
from xsfa.hmd.demography.ages import age_groups
from xsfa.hmd.demography.curves import checked_rates
from xsfa.hmd.demography.life_table import life_table
from xsfa.hmd.demography.rates import death_rates
from xsfa.hmd.demography.regrouping import collapse_ages

Tables = TypeVar("Tables", xr.Dataset, xr.DataArray)

_COUNTS = ("exposure", "population", "deaths")
# Death rates fall as a power of age in childhood and rise exponentially later, so their logarithm
# is smoothest in age + 15 log(age).
_CHILDHOOD_YEARS = 15
_CORRECTIONS = 12


def split_ages(tables: Tables) -> Tables:
    """Split age groups into single ages: the inverse of `collapse_ages`.

    Log exposures and log death rates are cubic splines in age, whose heights are set so that each
    group keeps its totals. The open group stays whole, and a missing group stays missing.

    Parameters
    ----------
    tables : xarray.Dataset or xarray.DataArray
        ``deaths``, ``exposure`` and ``population``, or ``exposure`` with ``death_rate``. A
        DataArray holds death rates, such as a forecast's ``paths``, and the person-years of their
        life table stand in for the exposure.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same by single ages, lazy if `tables` is. Deaths and exposure add their ``death_rate``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> tables = xr.Dataset({"deaths": ("age", [30, 120, 500])}, {"age": [60, 62, 64]})
    >>> xsfa.hmd.split_ages(tables).deaths.values.round()
    array([ 10.,  20.,  40.,  80., 500.])
    """
    if not isinstance(tables, xr.Dataset):
        return _split_rates(death_rates(tables))
    by_age = {str(name) for name in tables.data_vars if "age" in tables[name].dims}
    if left := sorted(by_age - {*_COUNTS, "death_rate" if "exposure" in by_age else ""}):
        raise InputError(
            f"{left[0]!r} cannot be split over ages. Pass counts named as in {_COUNTS}, or one "
            "DataArray of death rates, such as `tables.mx`."
        )
    groups = age_groups(tables, any_grid=True)
    tables = collapse_ages(tables, groups.starts)
    widths = groups.widths if groups.is_cut else np.append(groups.widths[:-1], 1)
    ages: np.ndarray = groups.starts[0] + np.arange(widths.sum())
    attrs = age_attributes([*ages, groups.end] if groups.is_cut else ages.tolist())
    single = tables.drop_dims("age").assign_coords(age=("age", ages, attrs))
    for name in (name for name in _COUNTS if name in tables):
        counts = checked_rates(tables[name], f"The values of {name!r}").variable
        base = single.get("exposure", single.get("population")) if name == "deaths" else None
        split = xr.apply_ufunc(
            _split,
            counts,
            xr.Variable("age", np.ones(len(ages))) if base is None else base.variable,
            kwargs={"ages": ages, "widths": widths, "is_cut": groups.is_cut, "name": name},
            input_core_dims=[["age"], ["age"]],
            output_core_dims=[["age"]],
            exclude_dims={"age"},
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"age": len(ages)}, "allow_rechunk": True},
            output_dtypes=[float],
            keep_attrs=True,
        )
        single[name] = split.transpose(*counts.dims, ...)
    if "death_rate" in tables:
        single["death_rate"] = single["deaths"] / single["exposure"].where(single["exposure"] > 0)
        single["death_rate"].attrs = {"long_name": LONG_NAMES["death_rate"]}
    return single[[*tables.data_vars]]


def _split_rates(rates: xr.DataArray) -> xr.DataArray:
    if rates.name in _COUNTS:
        raise InputError(f"A DataArray must hold rates. Pass counts as tables[[{rates.name!r}]].")
    lived = life_table(rates.fillna(0), last_group="closed")["Lx"]
    tables = xr.Dataset({"death_rate": rates, "exposure": lived.where(lived > 0, 1)})
    return split_ages(tables)["death_rate"].rename(rates.name).assign_attrs(rates.attrs)


def _split(
    counts: np.ndarray,
    base: np.ndarray,
    ages: np.ndarray,
    widths: np.ndarray,
    is_cut: bool,
    name: str,
) -> np.ndarray:
    """Share out counts by (..., group) in smooth proportion to `base`, by (..., age)."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.cumsum(widths) - widths, axis=-1)

    # Empty and missing groups say nothing of the shape, which passes through them.
    is_known = (counts > 0) & (summed(base) > 0)
    fitted = base = np.where(base > 0, base, 1.0)
    if (closed := len(widths) - (not is_cut)) > 1:
        x = ages + 0.5 + (name == "deaths") * _CHILDHOOD_YEARS * np.log(ages + 0.5)
        knots = (summed(x) / widths)[:closed]
        spline = CubicSpline(knots, np.eye(closed, len(widths)), bc_type="natural")(x).T
        target = np.log(np.where(is_known, counts, np.nan))
        target[..., closed:] = np.nan
        start = pd.DataFrame((target - np.log(summed(base))).reshape(-1, len(widths)).T)
        heights = start.interpolate(limit_direction="both").fillna(0).values.T.reshape(target.shape)
        for _ in range(_CORRECTIONS):
            fitted = base * np.exp((heights @ spline).clip(-200, 200))
            heights = heights + np.nan_to_num(target - np.log(summed(fitted)))
    return fitted / summed(fitted).repeat(widths, axis=-1) * counts.repeat(widths, axis=-1)
