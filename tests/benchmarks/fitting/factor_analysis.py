"""Ordinary factor analysis against scikit-learn's, both at their defaults."""

import warnings

from scipy.stats import multivariate_normal
from sklearn.decomposition import FactorAnalysis

import xsfa
from tests.benchmarks.arrays import factor_noise, mortality, shape_text
from tests.benchmarks.timing import SMALL, best_time, report


def compare(work, y, dim, rank, target):
    rows = y.transpose(..., dim).values.reshape(-1, y.sizes[dim])
    ours, fit = best_time(lambda: y.sfa.fit({dim: rank}), repeats=7)
    theirs, peer = best_time(lambda: FactorAnalysis(rank).fit(rows), repeats=3)
    peer_loglik = multivariate_normal(peer.mean_, peer.get_covariance()).logpdf(rows).sum()
    report(
        work,
        f"{theirs / ours:.1f} times as fast as scikit-learn ({ours:.3f} s against {theirs:.3f} s, "
        f"{peer.n_iter_} iterations), log-likelihood {fit.loglik - peer_loglik:+.3g} beside it",
        target,
    )


def main():
    warnings.simplefilter("ignore", xsfa.errors.HeywoodWarning)
    sizes = {"sample": 2000 if SMALL else 20_000, "feature": 100}
    # scikit-learn needs fewer iterations where the uniquenesses are alike.
    for spread in 0.3, 0.0:
        y = factor_noise(sizes, {"feature": 10}, spread=spread)
        compare(
            f"ten factors of a {shape_text(y)} matrix, {'un' * bool(spread)}equal uniquenesses",
            y,
            "feature",
            10,
            "at least 10 times, at an equal or higher likelihood",
        )
    compare(
        "ten age factors of the mortality array's least-squares residuals",
        mortality().sfa.fit({}, mean=xsfa.hmd.mortality_mean()).residuals(),
        "age",
        10,
        "no slower, at a higher likelihood",
    )


if __name__ == "__main__":
    main()
