"""Five factors on a long dim: the process's peak memory, and time against the dim's length."""

from tests.benchmarks.arrays import factor_noise, shape_text
from tests.benchmarks.timing import SMALL, best_time, peak_resident, report

RANKS = {"gene": 5, "tissue": 2, "time": 2}


def main():
    longest = 4000 if SMALL else 20_000
    times = {}
    for length in (longest // 4, longest // 2, longest):
        y = factor_noise({"gene": length, "tissue": 12, "time": 10}, RANKS)
        seconds, fit = best_time(lambda y=y: y.sfa.fit(RANKS), repeats=1 if SMALL else 3)
        assert fit.converged
        times[length] = seconds, len(fit.history)
    work = f"{shape_text(y)}, five factors on the long dim"
    report(work, f"{peak_resident() / 1e6:.0f} MB for the whole process", "under 1 GB")
    listed = ", ".join(f"{s:.2f} s in {n} sweeps at {size:,}" for size, (s, n) in times.items())
    report(
        "the same, against a quarter of the length",
        f"{times[longest][0] / times[longest // 4][0]:.1f} times the time ({listed})",
        "linear: about 4 times",
    )


if __name__ == "__main__":
    main()
