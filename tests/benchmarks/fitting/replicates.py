"""Time and memory of a fit, when there are ten times the replicates."""

from tests.benchmarks.arrays import factor_noise, shape_text
from tests.benchmarks.timing import SMALL, allocated, best_time, report

RANKS = {"a": 3, "b": 2, "c": 2}


def cost(replicates):
    y = factor_noise({"replicate": replicates, "a": 30, "b": 20, "c": 10}, RANKS)
    seconds, _ = best_time(lambda: y.sfa.fit(RANKS))
    return shape_text(y), seconds, y.nbytes + allocated(lambda: y.sfa.fit(RANKS))


def main():
    count = 40 if SMALL else 400
    (shape, seconds, peak), (_, more_seconds, more_peak) = cost(count), cost(10 * count)
    report(
        f"ten times the replicates of a {shape} array",
        f"{more_seconds / seconds:.1f} times the time ({seconds:.2f} s to {more_seconds:.2f} s), "
        f"{more_peak / peak:.1f} times the memory",
        "at most 12 times each",
    )


if __name__ == "__main__":
    main()
