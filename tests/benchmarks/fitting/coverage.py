"""How often 95% intervals cover the truth, and how often tests at 5% reject a true model."""

import warnings

import numpy as np

import xsfa
from tests.arrays import normal, with_gaps
from tests.benchmarks.timing import SMALL, report
from tests.dense import ar1_matrix
from xsfa.core.inference.rotations import aligned, rotated

TWO = np.kron(np.diag([1, 0.7]), np.ones((4, 1))) + 0.1
THREE_DIMS = {"time": ar1_matrix(np.arange(15), 0.6), "site": ar1_matrix(np.arange(4), 0.5)}
RANKS = {"time": "ar1", "site": "full"}
SAMPLER = {"method": "bayes", "chains": 1, "warmup": 60, "draws": 400}

# The loadings, the uniqueness, the other dims, and the share of gaps.
DESIGNS = {
    "a strong factor": (np.ones((8, 1)), 0.1, {"person": 100}, 0),
    "a weak factor": (np.full((8, 1), 0.45), 1, {"person": 200}, 0),
    "two weak factors": (0.55 * TWO, 0.7, {"person": 200}, 0),
    "gaps": (TWO, 0.3, {"person": 120}, 0.15),
    "three dims": (TWO, 0.3, THREE_DIMS, 0),
    "three dims with gaps": (TWO, 0.3, THREE_DIMS, 0.1),
}


def fitted(design, seed, **options):
    loadings, own, others, gaps = DESIGNS[design]
    y = normal(seed, item=loadings @ loadings.T + own * np.eye(8), **others)
    ranks = {"item": loadings.shape[1]} | {dim: RANKS[dim] for dim in others if dim in RANKS}
    return xsfa.fit(with_gaps(y, gaps, seed + 10**6), ranks, **options)


def covered(design, fit):
    """The share of true loadings, uniquenesses, correlations and covariances in their intervals."""
    loadings, own, *_ = DESIGNS[design]
    covariance = loadings @ loadings.T + own * np.eye(8)
    estimate = fit.loadings("item", "varimax").values
    truths = {
        "loadings": aligned(rotated(loadings, "varimax"), estimate, True).loadings,
        "uniquenesses": own,
        "correlation": covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)),
        "covariance": covariance,
    }
    shares = []
    for name, truth in truths.items():
        found = fit.interval(name, "item", **{"rotation": "varimax"} if name == "loadings" else {})
        inside = ((found.lower <= truth) & (truth <= found.upper)).values
        shares.append(inside[found.sd.values > 0].mean())
    return shares


def main():
    warnings.simplefilter("ignore")
    seeds = range(1 if SMALL else 40)
    for design, (*_, gaps) in DESIGNS.items():
        for name, options in {"ml": {}, "bayes": SAMPLER}.items():
            shares = np.mean([covered(design, fitted(design, s, **options)) for s in seeds], 0)
            figure = ", ".join(f"{share:.1%}" for share in shares)
            what = "loadings, uniquenesses, correlations, covariances"
            report(f"{design}, {name}: {what}", figure, "90% to 98%")
        fits = [fitted(design, seed) for seed in range(2 if SMALL else 60 if gaps else 160)]
        pvalues = {"mode_tests": [fit.mode_tests().pvalue_adjusted.dropna("mode") for fit in fits]}
        if len(fits[0].ranks) > 1:
            pvalues["separability"] = [fit.separability_test(resamples=19).pvalue for fit in fits]
        for name, found in pvalues.items():
            report(f"{design}: {name} rejects", f"{np.mean(np.less_equal(found, 0.05)):.1%}", "5%")


if __name__ == "__main__":
    main()
