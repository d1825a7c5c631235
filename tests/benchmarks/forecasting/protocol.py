"""The protocol of Richman and Wüthrich (2021, Annals of Actuarial Science 15(2))."""

import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.forecasting.peers import PEERS

POPULATIONS = """
    AUS AUT BEL BGR BLR CAN CHE CZE DNK ESP EST FIN FRATNP GBR_NIR GBR_SCO GBRTENW GRC HUN IRL ISL
    ISR ITA JPN LTU LUX LVA NLD NOR NZL_NM POL PRT RUS SVK SVN SWE TWN UKR USA
"""
GROUPS = [0, 1, *range(5, 100, 5)]
DIMS = ("country", "period", "sex", "age")


def single_ages(folder, populations=None):
    """Deaths and exposures from 1950 on, at ages 0 to 99."""
    files = [folder / "1x1" / name for name in ("deaths.zip", "exposures.zip")]
    tables = xsfa.hmd.read(files, countries=populations or POPULATIONS.split())
    tables = tables.sel(period=slice(1950, None), age=slice(0, 99), sex=["female", "male"])
    return tables[["deaths", "exposure"]].reset_coords(drop=True).transpose(*DIMS)


def age_groups(tables):
    return xsfa.hmd.collapse_ages(tables, GROUPS)[["deaths", "exposure"]].transpose(*DIMS)


def split(tables, origin, steps):
    return tables.sel(period=slice(origin)), tables.sel(period=slice(origin + 1, origin + steps))


def peer_rates(past, future):
    """Each peer's forecast, by its name."""
    steps = 1 + np.arange(future.sizes["period"])
    return {
        name: future.deaths.copy(data=np.exp(peer(past.deaths.values, past.exposure.values, steps)))
        for name, peer in PEERS.items()
    }


def years_lived(rates, last=100):
    """From the first age up to the `last`, with a constant rate within each group."""
    rates = rates.clip(min=1e-12)
    hazards = rates * xr.DataArray(np.diff([*rates.age.values, last]), dims="age")
    alive = np.exp(hazards - hazards.cumsum("age", skipna=False))
    return (alive * -np.expm1(-hazards) / rates).sum("age", skipna=False)


def log_error(rates, future):
    """The mean absolute error of the log rates, over the cells with a death."""
    return float(
        abs(np.log(rates * future.exposure / future.deaths.where(future.deaths > 0))).mean()
    )


def scores(rates, future):
    """The squared error of the rates times 10,000, that of their logs, and of the years lived."""
    observed = future.deaths / future.exposure.where(future.exposure > 0)
    filled = observed.fillna(rates).where(future.deaths.notnull())
    if future.sizes["age"] > len(GROUPS):  # as the published figures have it
        positive = observed.where(observed > 0)
        observed = positive.fillna(positive.mean("country")).where(future.deaths.notnull())
    return (
        1e4 * float(((rates - observed) ** 2).mean(["period", "age"]).mean()),
        log_error(rates, future),
        float(abs(years_lived(rates) - years_lived(filled)).mean()),
    )


def deviance(rates, future):
    """The mean Poisson deviance."""
    deaths, expected = future.deaths, (rates * future.exposure).where(future.exposure > 0)
    logs = np.log(deaths.where(deaths > 0, 1) / expected.where(deaths > 0, 1))
    return 2 * float((deaths * logs - deaths + expected).mean())


def with_noise(paths, future):
    """The paths as counts."""
    expected = (paths * future.exposure).fillna(0)
    return expected.copy(data=np.random.default_rng(0).poisson(expected.values))


def covered(draws, truth):
    """Whether each true value lies within the middle 95% of the draws, and NaN where none does."""
    ends = np.quantile(
        draws.transpose("draw", *truth.dims).values, [0.025, 0.975], 0, method="weibull"
    )
    return ((truth >= ends[0]) & (truth <= ends[1])).where(truth.notnull())
