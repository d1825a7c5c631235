"""The classic mortality forecasts, on log rates by (population, year, sex, age)."""

import numpy as np


def log_rates(deaths, exposure):
    """Observed log rates, with half a death in place of none, and NaN without an exposure."""
    return np.log(np.where(deaths == 0, 0.5, deaths) / np.where(exposure > 0, exposure, np.nan))


def recent(deaths, exposure, years=3):
    """The log rates of the last years together, which are those of their middle year."""
    return log_rates(np.nansum(deaths[:, -years:], 1), np.nansum(exposure[:, -years:], 1))


def first_component(table):
    """Return the means of a table by (year, age), and its best index and pattern."""
    means = np.nanmean(table, 0)
    left, sizes, right = np.linalg.svd(np.nan_to_num(table - means), full_matrices=False)
    return means, left[:, 0] * sizes[0], right[0]


def each_series(logs):
    """Yield each population's and sex's place, and its table from the first year with data."""
    for population, sex in np.ndindex(logs.shape[0], logs.shape[2]):
        table = logs[population, :, sex]
        has_data = np.isfinite(table).any(1)
        if has_data.sum() > 2:
            yield (population, slice(None), sex), table[has_data.argmax() :]


def blank(deaths, steps):
    return np.full((len(deaths), len(steps), *deaths.shape[2:]), np.nan)


def lee_carter(deaths, exposure, steps, from_recent=False):
    """Lee and Carter (1992): one index for each population and sex, as a walk with drift."""
    ahead, start = blank(deaths, steps), recent(deaths, exposure)
    for place, table in each_series(log_rates(deaths, exposure)):
        means, index, pattern = first_component(table)
        drift = (index[-1] - index[0]) / (len(index) - 1)
        ahead[place] = means + np.outer(index[-1] + drift * steps, pattern)
        if from_recent:
            ahead[place] = start[place[0], place[2]] + np.outer(drift * (steps + 1), pattern)
    return ahead


def lee_carter_from_recent(deaths, exposure, steps):
    return lee_carter(deaths, exposure, steps, from_recent=True)


def li_lee(deaths, exposure, steps):
    """Li and Lee (2005): the pooled rates' Lee-Carter, and an autoregressive index for each."""
    pooled = log_rates(np.nansum(deaths, 0), np.nansum(exposure, 0))
    shared = [first_component(pooled[:, sex]) for sex in range(pooled.shape[1])]
    ahead = blank(deaths, steps)
    for place, table in each_series(log_rates(deaths, exposure)):
        _, common, pattern = shared[place[2]]
        means, index, own = first_component(table - np.outer(common[-len(table) :], pattern))
        rho = np.clip(index[1:] @ index[:-1] / (index[:-1] @ index[:-1]), 0, 1)
        later = common[-1] + steps * (common[-1] - common[0]) / (len(common) - 1)
        ahead[place] = means + np.outer(later, pattern) + np.outer(index[-1] * rho**steps, own)
    return ahead


def pooled_drift(deaths, exposure, steps, years=20):
    """The last three years' rates, with the populations' average drift over the last `years`."""
    logs = log_rates(deaths, exposure)[:, -years - 1 :]
    drift = np.nanmean(np.diff(logs, axis=1), (0, 1))
    return recent(deaths, exposure)[:, None] + (steps + 1)[:, None, None] * drift


PEERS = {
    "Lee-Carter": lee_carter,
    "Lee-Carter from the last three years' rates": lee_carter_from_recent,
    "Li-Lee": li_lee,
    "the last three years' rates, with the pooled drift of the last 20": pooled_drift,
}
