"""Effective draws per second for Chile and Taiwan, against the plain joint sampler."""

import warnings

import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.fitting.plain_sampler import sample
from tests.benchmarks.timing import SMALL, best_time, report

RANKS = {"country": 9, "period": 4, "sex": 2, "age": 10}


def mixing(draws):
    import arviz

    dataset = xr.Dataset({"x": (("chain", "draw", "cell"), draws)})
    return float(arviz.ess(dataset).x.min()), float(arviz.rhat(dataset).x.max())


def main():
    warnings.simplefilter("ignore")
    y, options = mortality(gaps=True), {"draws": 60, "warmup": 30} if SMALL else {}
    options["prior"] = {"adaptive": False}  # the paper's, which the plain sampler has
    mean = xsfa.hmd.mortality_mean()
    seconds, fit = best_time(lambda: y.sfa.fit(RANKS, mean=mean, method="bayes", **options), 1)
    lengths = (60, 30) if SMALL else (2000, 300)
    peer_seconds, plain = best_time(
        lambda: np.array([sample(y, RANKS.values(), *lengths, seed) for seed in (0, 1)]), 1
    )
    ours = fit.posterior["posterior"]["missing"].values
    (ess, rhat), (peer_ess, _) = mixing(ours), mixing(plain)
    report(
        "the worst of 414 missing cells",
        f"ESS {ess:.0f}, R-hat {rhat:.4f}, in {seconds:.0f} s",
        "above 500, below 1.01",
    )
    report(
        "its effective draws per second",
        f"{ess / seconds / (peer_ess / peer_seconds):.1f} times the plain sampler's "
        f"(ESS {peer_ess:.0f} in {peer_seconds:.0f} s)",
        "at least 5 times",
    )
    distance = np.abs(ours.mean((0, 1)) - plain.mean((0, 1))) / ours.std((0, 1))
    report("the largest distance between the two posterior means", f"{distance.max():.2f} sd")
    for country, published in (
        ("CHL", "USA and AUS, about 0.40"),
        ("TWN", "JPN and DEUTW, about 0.13"),
    ):
        others = fit.correlation("country").sel(country=country).to_series().drop(country)
        named = [word for word in published.replace(",", "").split() if word.isupper()]
        shown = others[list(dict.fromkeys([*others.nlargest(4).index, *named]))]
        figure = ", ".join(f"{code} {value:.2f}" for code, value in shown.items())
        report(f"the highest correlations of {country}", figure, f"paper: {published}")


if __name__ == "__main__":
    main()
