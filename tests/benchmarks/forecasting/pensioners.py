"""One population at ages 55 to 89, beside the three classical models that actuaries use.

Sixteen populations are each forecast from their last 40 years. Scores are of the years lived from
65 to 90, with Poisson noise added to the paths.
"""

import time
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.forecasting import protocol
from tests.benchmarks.forecasting.peers import first_component, log_rates
from tests.benchmarks.timing import SMALL, hmd_folder, report

COUNTRIES = ["GBRTENW", "SWE", "JPN", "USA", "FRATNP", "NLD", "AUS", "ITA"]
OTHERS = ["AUT", "BEL", "CAN", "CHE", "DNK", "ESP", "FIN", "NOR"]  # which shaped no prior
CALM = {1979: 30, 1989: 30, 1999: 20, 2009: 10}  # each origin, with the years that are scored
IN_A_PANDEMIC = {2020: 3, 2021: 2}
YEARS, FEWEST_YEARS, DRAWS = 40, 25, 400


def wandering(indices, steps):
    """Paths of some indices, by (year, index), as a random walk whose drift is estimated."""
    rng, changes = np.random.default_rng(1), np.diff(indices, axis=0)
    usual, spread = changes.mean(0), np.atleast_2d(np.cov(changes, rowvar=False))
    drifts = rng.multivariate_normal(usual, spread / len(changes), (DRAWS, 1))
    shocks = rng.multivariate_normal(0 * usual, spread, (DRAWS, steps))
    return indices[-1] + (drifts + shocks).cumsum(1)


def lee_carter(logs, steps):
    means, index, pattern = first_component(logs)
    return means + wandering(index[:, None], steps) * pattern


def cairns_blake_dowd(logs, steps):
    ages = np.arange(logs.shape[1])
    slopes, levels = np.polyfit(ages, logs.T, 1)
    return wandering(np.column_stack([levels, slopes]), steps) @ [np.ones(len(ages)), ages]


def age_period_cohort(logs, steps):
    """By least squares. Cohorts have no trend, and the last three take the effect before theirs."""
    year, age = np.indices(logs.shape).reshape(2, -1)
    columns = [np.eye(x.max() + 1)[x] for x in (age, year, year - age + age.max())]
    born = np.vander(np.arange(columns[2].shape[1]), 2).T
    design = np.vstack([np.hstack(columns), np.pad(born, [(0, 0), (sum(logs.shape), 0)])])
    found = np.linalg.lstsq(design, np.append(logs, [0, 0]))[0]
    ages, years, cohorts = np.split(found, [logs.shape[1], sum(logs.shape)])
    later = len(years) + np.arange(steps)[:, None] - np.arange(len(ages)) + age.max()
    return ages + wandering(years[:, None], steps) + cohorts[later.clip(max=len(cohorts) - 4)]


def paths_of(model, past, future):
    steps = future.sizes["period"]
    if model is None:
        return past.deaths.sfa.forecast(
            {"period": steps}, exposure=past.exposure, draws=DRAWS
        ).paths
    logs = model(log_rates(past.deaths.values, past.exposure.values), steps)
    return xr.DataArray(np.exp(logs), future.coords, ["draw", "period", "age"])


def scores(paths, future):
    """The continuous ranked probability score, and the coverage at 95%."""
    drawn, truth = (
        protocol.years_lived((x / future.exposure).sel(age=slice(65, None)), 90)
        for x in (protocol.with_noise(paths, future), future.deaths)
    )
    values = drawn.transpose("draw", "period").values
    crps = abs(values - truth.values).mean() - abs(values - values[:, None]).mean() / 2
    return crps, float(protocol.covered(drawn, truth).mean())


def tasks(tables, origins):
    for country, sex, origin in product(tables.country.values, tables.sex.values, origins):
        one = tables.sel(country=country, sex=sex, age=slice(55, 89), drop=True).dropna("period")
        past, future = protocol.split(one, origin, origins[origin])
        if past.sizes["period"] >= FEWEST_YEARS and future.sizes["period"]:
            yield past.isel(period=slice(-YEARS, None)), future


def beside_peers(name, tables, origins, target):
    models = {"xsfa": None, "Lee-Carter": lee_carter, "Cairns-Blake-Dowd": cairns_blake_dowd}
    for label, model in (models | {"age-period-cohort": age_period_cohort}).items():
        rows = []
        for past, future in tasks(tables, origins):
            start = time.process_time()
            paths = paths_of(model, past, future)
            rows.append([time.process_time() - start, *scores(paths, future)])
        figure = "{:.1f} s each, CRPS {:.3f}, coverage {:.0%}".format(*pd.DataFrame(rows).mean())
        report(f"{name}: {label}", figure, target * (model is None))


def main():
    tables = protocol.single_ages(hmd_folder(), COUNTRIES[: 1 if SMALL else None])
    beside_peers("calm origins", tables, CALM, "at most 0.322, 90% or more")
    if not SMALL:
        beside_peers("from 2020 and 2021", tables, IN_A_PANDEMIC, "at most 0.129, 80% or more")
        beside_peers("other countries", protocol.single_ages(hmd_folder(), OTHERS), CALM, "")


if __name__ == "__main__":
    main()
