"""Made-up data, for trying the package without an account anywhere."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.model.arrays.covariances import simulate

__all__ = ["synthetic_deaths", "synthetic_mortality", "synthetic_sea"]

_COUNTRIES = 24
_LATE_STARTS = {"C23": 5, "C24": 2}  # periods missing
_AGES = (0, 1, *range(5, 110, 5))
_PEOPLE = {"large": 4e7, "medium": 6e6, "small": 1.5e6, "tiny": 3e5}


def synthetic_mortality(seed: int = 0, gaps: bool = True) -> xr.DataArray:
    """Return invented log death rates, shaped like the Human Mortality Database's.

    The mean is a Siler curve that falls over time. Departures from it are correlated between
    countries, periods, sexes and ages, and small countries carry more noise.

    Parameters
    ----------
    seed : int
        The same seed gives the same array.
    gaps : bool
        Let the last two countries start late, with NaN for their first periods. Without gaps,
        the array holds the values that they hide.

    Returns
    -------
    DataArray
        By (``country``, ``period``, ``sex``, ``age``).

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality()
    >>> y.shape, int(y.isnull().sum())
    ((24, 9, 2, 23), 322)
    """
    rng = np.random.default_rng(seed)
    labels: dict[str, Any] = {
        "country": [f"C{number:02}" for number in range(1, _COUNTRIES + 1)],
        "period": np.arange(1960, 2005, 5),
        "sex": ["female", "male"],
        "age": np.array(_AGES),
    }
    age, period = (xr.DataArray(labels[dim], dims=dim) for dim in ("age", "period"))
    level, size = (xr.DataArray(x, dims="country") for x in rng.standard_normal((2, _COUNTRIES)))
    male = xr.DataArray([0, 1], dims="sex")

    youth = np.exp(-age / 60)
    mean = _siler_curve(age) + youth * (0.2 * level - 0.025 * (period - 1980))
    mean = mean + male * _male_excess(age)

    regions = np.eye(3)[np.arange(_COUNTRIES) % 3] + 0.3 * rng.standard_normal((_COUNTRIES, 3))
    bumps = np.exp(-(((age.values[:, None] - [5, 35, 75]) / 25) ** 2)) * [1.0, 1.0, 0.5]
    covariances = {
        "country": regions @ regions.T + 0.4 * np.eye(_COUNTRIES),
        "period": 0.97 ** np.abs(period.values[:, None] - period.values),
        "sex": [[1, 0.7], [0.7, 1.2]],
        "age": 0.004 * (bumps @ bumps.T + 0.1 * np.eye(len(age))),
    }
    signal = simulate(covariances, mean, rng)
    noise = signal.copy(data=rng.standard_normal(signal.shape))
    noise_sd = 0.015 * np.exp(0.4 * size) * (0.5 + youth)
    y = (signal + noise_sd * noise).assign_coords(labels).rename("log_death_rate")
    y.attrs = {"long_name": "log death rate", "source": "synthetic"}
    if gaps:
        for country, missing in _LATE_STARTS.items():
            y.loc[{"country": country, "period": labels["period"][:missing]}] = np.nan
    return y


def synthetic_deaths(seed: int = 0) -> xr.Dataset:
    """Return invented counts of deaths in four countries, from large to tiny, for 40 years.

    All share a decline that wanders, and each strays from it for some years at a time.

    Parameters
    ----------
    seed : int
        The same seed gives the same counts.

    Returns
    -------
    Dataset
        ``deaths``, ``exposure`` in person-years, and the true ``rate``, by (``country``,
        ``period``, ``sex``, ``age``).

    Examples
    --------
    >>> import xsfa
    >>> xsfa.datasets.synthetic_deaths().deaths.shape
    (4, 40, 2, 21)
    """
    rng = np.random.default_rng(seed)
    years, ages = np.arange(1980, 2020), np.array(_AGES[:-2])
    tables = xr.Dataset(
        coords={"country": list(_PEOPLE), "period": years, "sex": ["female", "male"], "age": ages}
    )
    age, male = tables.age, tables.sex == "male"
    progress = tables.period.copy(data=np.cumsum(rng.normal(0.03, 0.025, len(years))))
    mean = _siler_curve(age) + male * _male_excess(age) - np.exp(-age / 90) * progress
    covariances = {
        "country": np.eye(len(_PEOPLE)),
        "period": 0.95 ** np.abs(years[:, None] - years),
        "sex": [[1, 0.8], [0.8, 1]],
        "age": 0.004 * np.exp(-np.abs(ages[:, None] - ages) / 60),
    }
    rate = xr.ufuncs.exp(simulate(covariances, mean, rng)).assign_coords(tables.coords)

    people = xr.DataArray(list(_PEOPLE.values()), dims="country")
    alive = np.diff(ages, append=100) * np.exp(-((age / 80) ** 6))
    exposure = (people * alive / alive.sum() / 2).round().broadcast_like(rate)
    deaths = rate.copy(data=rng.poisson(rate * exposure).astype(float))
    return xr.Dataset(
        {
            "deaths": deaths.assign_attrs(long_name="deaths"),
            "exposure": exposure.copy().assign_attrs(long_name="person-years"),
            "rate": rate.assign_attrs(long_name="death rate"),
        },
        attrs={"source": "synthetic"},
    )


def synthetic_sea(seed: int = 0) -> xr.Dataset:
    """Return invented daily maps of a sea's temperature, with a coast, an island and clouds.

    A coastal current and a warm pool wax and wane, and small eddies come and go.

    Parameters
    ----------
    seed : int
        The same seed gives the same maps.

    Returns
    -------
    Dataset
        By (``time``, ``lat``, ``lon``), ``sst`` has NaN for land and clouds, and ``truth`` for land
        alone. ``sea`` is true where there is water.

    Examples
    --------
    >>> import xsfa
    >>> xsfa.datasets.synthetic_sea().sst.shape
    (24, 16, 24)
    """
    rng = np.random.default_rng(seed)
    days, rows, columns = np.arange(24), np.arange(16), np.arange(24)
    maps = xr.Dataset(
        coords={
            "time": pd.date_range("2024-06-01", periods=len(days)),
            "lat": ("lat", 35 + rows / 4, {"units": "°N"}),
            "lon": ("lon", 10 + columns / 4, {"units": "°E"}),
        }
    )

    def field(persistence: float, width: float) -> xr.DataArray:
        covariances = {"time": persistence ** np.abs(days[:, None] - days)}
        for dim, steps in ("lat", rows), ("lon", columns):
            bell = np.exp(-(((steps[:, None] - steps) / width) ** 2))
            covariances[dim] = bell + 1e-4 * np.eye(len(steps))
        return simulate(covariances, seed=rng).assign_coords(maps.coords)

    offshore = 38.3 + 0.4 * np.sin(1.3 * maps.lon) - maps.lat
    sea = ((offshore > 0) & (np.hypot(maps.lat - 36, maps.lon - 14.5) > 0.4)).transpose("lat", ...)
    current = np.exp(-offshore.clip(min=0) / 0.7)
    pool = np.exp(-((maps.lat - 36.2) ** 2 + (maps.lon - 12) ** 2) / 1.2)
    day = maps.time.copy(data=days)
    truth = 0.2 * field(0.6, 3) + 21 - 0.3 * (maps.lat - 35)
    truth = truth - current * (1.2 + 1.5 * np.sin(day / 2)) + pool * (1 + 1.2 * np.cos(day / 3))
    truth = (truth + rng.normal(0, 0.05, truth.shape)).where(sea)
    truth.attrs = {"long_name": "sea temperature", "units": "°C"}
    return xr.Dataset(
        {
            "sst": truth.where(field(0.3, 5) < 0.5),
            "truth": truth,
            "sea": sea.drop_attrs(deep=False),
        },
        maps.coords,
        {"source": "synthetic"},
    )


def _siler_curve(age: xr.DataArray) -> xr.DataArray:
    ageing = 1.8e-5 * np.exp(0.098 * (age + 2))
    return xr.ufuncs.log(0.015 * np.exp(-3.2 * age) + 4e-4 + ageing / (1 + ageing))


def _male_excess(age: xr.DataArray) -> xr.DataArray:
    return 0.15 + 0.7 * xr.ufuncs.exp(-(((age - 30) / 30) ** 2))
