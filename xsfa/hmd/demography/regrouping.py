"""Regroups mortality data: into wider ages, and by birth cohort."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import LONG_NAMES, age_attributes
from xsfa.hmd.demography.ages import age_groups, whole_years
from xsfa.hmd.demography.rates import death_rates

_SUMMED = ("deaths", "exposure", "population", "dx", "Lx")
_AT_THE_START = ("lx", "Tx", "ex")
_DROPPED = ("qx", "ax")


def collapse_ages(tables: xr.Dataset, starts: Iterable[int]) -> xr.Dataset:
    """Join ages into wider groups.

    Parameters
    ----------
    tables : xarray.Dataset
        ``deaths`` and ``exposure``, or ``exposure`` with rates, or life tables, as `read` returns
        them. Variables without ``age`` pass through.
    starts : list of int
        The first age of each new group, from among the labels of ``age``. The last group takes
        all older ages, and is open unless `tables` were cut. Ages below the first are left out.

    Returns
    -------
    xarray.Dataset
        Each group's ``deaths``, ``exposure`` and ``population``, and their ``death_rate``; lazy
        if `tables` is. A life table's ``mx`` is averaged over its ``Lx``, and its ``qx`` and
        ``ax`` are left to `life_table`. A group with a missing cell is missing, unless nobody was
        exposed there.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> counts = {"deaths": ("age", [4, 1, 2]), "exposure": ("age", [100, 100, 50])}
    >>> xsfa.hmd.collapse_ages(xr.Dataset(counts, {"age": [0, 1, 2]}), [0, 1]).death_rate.values
    array([0.04, 0.02])
    """
    if not isinstance(tables, xr.Dataset):
        raise TypeError(
            f"`tables` must be a Dataset, as of deaths and exposure, not {type(tables).__name__}."
        )
    groups = age_groups(tables, any_grid=True)
    firsts = _checked_starts(starts, groups.starts)
    tables = tables.sortby("age") if (tables["age"].values != groups.starts).any() else tables
    bounds = [*np.searchsorted(groups.starts, firsts), None]

    def summed(values: xr.DataArray) -> xr.Variable:
        parts = [values.variable.isel(age=slice(*ends)) for ends in pairwise(bounds)]
        sums = [part.sum("age", skipna=False, keep_attrs=True) for part in parts]
        return xr.Variable.concat(sums, "age").transpose(*values.dims)

    def averaged(rates: xr.DataArray, weights: xr.DataArray) -> xr.Variable:
        total = summed(weights)
        return summed((rates * weights).where(weights != 0, 0)) / total.where(total > 0)

    by_age = [str(name) for name in tables.data_vars if "age" in tables[name].dims]
    wider = {name: summed(tables[name]) for name in by_age if name in _SUMMED}
    for name in set(by_age) & set(_AT_THE_START):
        wider[name] = tables[name].variable.isel(age=bounds[:-1])
    if {"deaths", "exposure"} <= set(by_age):
        deaths, exposure = tables["deaths"], tables["exposure"]
        wider["deaths"] = summed(deaths.where(deaths.notnull() | (exposure != 0), 0))
        wider["death_rate"] = wider["deaths"] / wider["exposure"].where(wider["exposure"] > 0)
    elif {"death_rate", "exposure"} <= set(by_age):
        wider["death_rate"] = averaged(tables["death_rate"], tables["exposure"])
        wider["deaths"] = (wider["death_rate"] * wider["exposure"]).where(wider["exposure"] != 0, 0)
    if "mx" in by_age and (weights := [name for name in ("Lx", "exposure") if name in by_age]):
        wider["mx"] = averaged(tables["mx"], tables[weights[0]])
    if left := [name for name in by_age if name not in (*wider, *_DROPPED)]:
        raise InputError(
            f"{left[0]!r} cannot be joined over ages. Counts must be named as in {_SUMMED}, and a "
            "death rate needs its 'exposure'. Read that too, or leave it out with `drop_vars`."
        )
    for name in wider.keys() & {"deaths", "death_rate", "mx"}:
        wider[name].attrs = {"long_name": LONG_NAMES[name]}
    attrs = age_attributes([*firsts, groups.end] if groups.is_cut else firsts)
    ordered = {name: wider[name] for name in LONG_NAMES if name in wider}
    return tables.drop_dims("age").assign_coords(age=("age", firsts, attrs)).assign(ordered)


def _checked_starts(starts: Iterable[int], ages: np.ndarray) -> list[int]:
    firsts = np.ravel(list(starts) if isinstance(starts, Iterable) else starts).tolist()
    if absent := [first for first in firsts if first not in ages.tolist()]:
        raise InputError(
            f"No age group starts at {absent[0]!r}. Choose `starts` from {ages.tolist()}."
        )
    if not firsts or (np.diff(firsts) <= 0).any():
        raise InputError(f"`starts` must be rising ages, such as [0, 1, 5, 10], not {firsts}.")
    return [int(first) for first in firsts]


def cohort_rates(rates: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return the death rates that each birth cohort meets as it ages.

    Parameters
    ----------
    rates : xarray.DataArray or xarray.Dataset
        Death rates by ``period`` and ``age``, as for `life_table`. To follow cohorts that are
        still alive, join a forecast to the past, as in ``past.combine_first(ahead.paths)``.

    Returns
    -------
    xarray.DataArray
        The rates with ``cohort`` in place of ``period``, lazy if `rates` is. The cohort ``c`` has
        at the age ``x`` the rate of the period that holds the year ``c + x``, or NaN if there is
        none. In an age group that outlasts a period, it has the mean of those that it meets.

    Examples
    --------
    >>> import xarray as xr
    >>> import xsfa.hmd
    >>> rates = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], {"period": [2000, 2001], "age": [90, 91]})
    >>> xsfa.hmd.cohort_rates(rates).sel(cohort=1910).values
    array([0.1, 0.4])
    """
    rates = death_rates(rates)
    if "cohort" in rates.coords:
        raise InputError("These rates have a 'cohort' already. Pass rates by 'period' alone.")
    periods, ages = whole_years(rates, "period"), whole_years(rates, "age")
    groups = age_groups(rates, any_grid=True)
    if len(np.unique(periods)) < len(periods):
        raise InputError("A label of 'period' is repeated. Keep one with `drop_duplicates`.")
    spacing = int(np.gcd.reduce(periods - periods[0]))
    step = int(np.gcd(spacing, rates["period"].attrs.get("width", 0))) or 1
    widths = groups.widths if groups.is_cut else np.append(groups.widths[:-1], 1)
    periods_met = -(-widths[np.searchsorted(groups.starts, ages)] // step)
    cohorts = np.arange(periods.min() - ages.max() // step * step, periods.max() + 1, step)
    cohorts = cohorts[cohorts + ages.min() // step * step <= periods.max()]

    source, order = rates.variable, np.argsort(periods)
    if source.chunks is not None:  # dask would make a task for every cell picked across chunks
        source = source.chunk({"period": -1, "age": -1})
    each_age, total = xr.Variable("age", np.arange(len(ages))), xr.Variable((), 0.0)
    for later in range(periods_met.max()):
        met = cohorts[:, None] + (ages // step + np.minimum(later, periods_met - 1)) * step
        at = order[np.searchsorted(periods[order], met).clip(max=len(periods) - 1)]
        weight = np.where(periods[at] == met, (later < periods_met) / periods_met, np.nan)
        found = source.isel(period=xr.Variable(("cohort", "age"), at), age=each_age)
        total = total + found * xr.Variable(("cohort", "age"), weight)
    coords = {name: each for name, each in rates.coords.items() if "period" not in each.dims}
    total = total.transpose(*("cohort" if dim == "period" else dim for dim in rates.dims))
    by_cohort = xr.DataArray(total, coords, name=rates.name, attrs=rates.attrs)
    return by_cohort.assign_coords(cohort=("cohort", cohorts, {"width": step}))
