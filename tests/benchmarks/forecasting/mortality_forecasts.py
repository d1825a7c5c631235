"""The default forecast of deaths beside Lee-Carter, Li-Lee and two plain rivals."""

import time

import numpy as np
import xarray as xr

from tests.benchmarks.forecasting import protocol
from tests.benchmarks.timing import SMALL, hmd_folder, peak_resident, report

ORIGIN, STEPS, DRAWS = 1999, 17, 200
OTHER_ORIGINS = (1980, 1990, 2006, 2012)


def forecast(past, future, draws=0):
    """Return the forecast, and the seconds of one core that it took."""
    start, horizon = time.process_time(), {"period": future.sizes["period"]}
    ahead = past.deaths.sfa.forecast(horizon, exposure=past.exposure, draws=draws)
    return ahead, time.process_time() - start


def beside_peers(name, tables, targets, seconds_allowed):
    past, future = protocol.split(tables, ORIGIN, STEPS)
    ahead, seconds = forecast(past, future, DRAWS)
    memory = f"{seconds:.0f} s, {peak_resident() / 1e9:.1f} GB"
    report(f"{name}, with {DRAWS} paths", memory, f"about {seconds_allowed} s, within 2 GB")
    for model, rates in {"xsfa": ahead.estimate, **protocol.peer_rates(past, future)}.items():
        figures = "rates {:.2f}, logs {:.3f}, years {:.2f}".format(*protocol.scores(rates, future))
        report(f"{name}: {model}", figures, targets * (model == "xsfa"))
    coverage(name, ahead.paths, future)


def coverage(name, paths, future):
    counts, exposure = (
        protocol.with_noise(paths, future),
        future.exposure.where(future.exposure > 0),
    )
    inside = protocol.covered(counts, future.deaths.round().where(exposure > 0))
    figure = f"{inside.mean():.1%}, and {inside.isel(period=-1).mean():.1%} in the last year"
    report(f"{name}: counts covered", figure, "92% to 98%")
    ages = [inside.sel(age=slice(start, start + 19)).mean() for start in range(0, 100, 20)]
    report(f"{name}: covered at 0-19, 20-39 and so on", ", ".join(f"{x:.1%}" for x in ages))
    thirds = np.array_split(np.argsort(exposure.mean(["period", "sex", "age"]).values), 3)
    sizes = ", ".join(f"{inside.isel(country=some).mean():.1%}" for some in thirds)
    report(f"{name}: covered in small, middling and large populations", sizes)
    drawn = xr.concat([protocol.years_lived(x / exposure) for x in counts], "draw")
    lived = protocol.covered(drawn, protocol.years_lived(future.deaths / exposure))
    report(f"{name}: years lived covered", f"{lived.mean():.1%}")


def against_the_best(name, tables, origin):
    past, future = protocol.split(tables, origin, min(STEPS, 2019 - origin))
    ours = forecast(past, future)[0].estimate
    peers = protocol.peer_rates(past, future).values()
    everywhere = sum(peers).notnull()  # the peers need three years of a population's own
    own, *others = (protocol.log_error(x.where(everywhere), future) for x in (ours, *peers))
    report(f"logs from {origin}, {name}", f"{own:.3f}", f"below the best peer's {min(others):.3f}")


def after_a_shock(tables):
    """The pandemic must not bend the trend, so forecasts from within it should be like 2019's."""
    is_current = tables.deaths.sel(period=2022, drop=True).notnull().any(["sex", "age"])
    tables, lived = tables.sel(country=is_current), []
    for origin in range(2019, 2023):
        past = tables.sel(period=slice(origin))
        ahead = past.deaths.sfa.forecast({"period": [2040]}, exposure=past.exposure)
        lived.append(f"{protocol.years_lived(ahead.estimate).mean():.2f}")
    report("years lived in 2040, from each of 2019 to 2022", ", ".join(lived))


def bavaria(path):
    past, future = protocol.split(xr.load_dataset(path), 2014, 3)
    ahead, seconds = forecast(past, future)
    figure = f"{protocol.deviance(ahead.estimate, future):.3f} in {seconds:.0f} s"
    report("Bavaria's districts from 2014, deviance", figure, "at most 1.13")


def more_populations(tables):
    """Each population ten times over, with its own Poisson noise and a little drift of its own."""
    past, future = protocol.split(tables, ORIGIN, STEPS)
    many, rng = xr.concat([past.drop_vars("country")] * 10, "country"), np.random.default_rng(0)
    walks = rng.normal(0, 0.02, many.deaths.shape[:2]).cumsum(1)[..., None, None]
    deaths = many.deaths.copy(data=rng.poisson(many.deaths.fillna(0) * np.exp(walks)))
    many["deaths"] = deaths.where(many.deaths.notnull())
    ratio = forecast(many, future)[1] / forecast(past, future)[1]
    report("ten times the populations", f"{ratio:.1f} times as long", "at most 12 times")


def main():
    single = protocol.single_ages(hmd_folder(), protocol.POPULATIONS.split()[:: 6 if SMALL else 1])
    groups = protocol.age_groups(single)
    beside_peers("21 age groups", groups, "at most 1.0, 0.138, 1.0", 15)
    if SMALL:
        return
    beside_peers("single ages", single, "at most 2.65, 0.178, 1.0", 29)
    for origin in OTHER_ORIGINS:
        against_the_best("21 age groups", groups, origin)
    for origin in sorted((ORIGIN, *OTHER_ORIGINS)):
        against_the_best("ages 60 to 89 alone", single.sel(age=slice(60, 89)), origin)
    after_a_shock(groups)
    bavaria(hmd_folder().parent / "arrays" / "bavaria.nc")
    more_populations(groups)


if __name__ == "__main__":
    main()
