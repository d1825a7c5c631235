"""The paper's ranks on the mortality array, against a plain NumPy and SciPy search."""

import statistics
import warnings

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.fitting.plain_search import search
from tests.benchmarks.timing import SMALL, best_time, report

RANKS = {"country": 9, "period": 4, "sex": 2, "age": 10}
GOAL = 34_132


def main():
    warnings.simplefilter("ignore", xsfa.errors.HeywoodWarning)
    y, mean = mortality(), xsfa.hmd.mortality_mean()
    ours, plain = [], []
    for seed in range(1 if SMALL else 10):
        ours.append(best_time(lambda s=seed: y.sfa.fit(RANKS, mean=mean, seed=s).loglik, 2))
        plain.append(best_time(lambda s=seed: search(y, RANKS.values(), s), 2))
    seconds, peer = (statistics.median(time for time, _ in runs) for runs in (ours, plain))
    reached, peer_reached = (sum(loglik > GOAL for _, loglik in runs) for runs in (ours, plain))
    report(
        f"ranks (9, 4, 2, 10): median time of {len(ours)} seeds",
        f"{seconds:.2f} s, {peer / seconds:.1f} times as fast as the plain search ({peer:.2f} s); "
        f"{reached} seeds reach {GOAL:,}, against its {peer_reached}",
        "about a second to 34,132; at least 3 times as fast",
    )


if __name__ == "__main__":
    main()
