"""Made-up data, for trying the package without an account anywhere."""

from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.arrays.covariances import simulate

__all__ = ["synthetic_mortality"]

_COUNTRIES = 24
_LATE_STARTS = {"C23": 5, "C24": 2}  # periods missing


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
        "age": np.array([0, 1, *range(5, 110, 5)]),
    }
    age, period = (xr.DataArray(labels[dim], dims=dim) for dim in ("age", "period"))
    level, size = (xr.DataArray(x, dims="country") for x in rng.standard_normal((2, _COUNTRIES)))
    male = xr.DataArray([0, 1], dims="sex")

    ageing = 1.8e-5 * np.exp(0.098 * (age + 2))
    rate = 0.015 * np.exp(-3.2 * age) + 4e-4 + ageing / (1 + ageing)
    youth = np.exp(-age / 60)
    mean = np.log(rate) + youth * (0.2 * level - 0.025 * (period - 1980))
    mean = mean + male * (0.15 + 0.7 * np.exp(-(((age - 30) / 30) ** 2)))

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
