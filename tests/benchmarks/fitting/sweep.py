"""One sweep in memory against its bare BLAS work, and the peak memory of that fit."""

import warnings

import numpy as np

import xsfa
from tests.benchmarks.arrays import factor_noise, shape_text
from tests.benchmarks.timing import SMALL, allocated, best_time, report

SIZES = {"a": 50 if SMALL else 200, "b": 40 if SMALL else 100, "c": 50, "d": 20}
RANKS = {"a": 5, "b": 4, "c": 3, "d": 2}


def bare_blas(values):
    """Each mode's two products, on contiguous matrices, into memory that is already there."""
    seconds, out = 0.0, np.zeros(values.size)
    for size in values.shape:
        rows, root = values.reshape(size, -1), np.random.default_rng(0).random((size, size))

        def products(rows=rows, root=root):
            whitened = np.matmul(root, rows, out=out.reshape(rows.shape))
            return whitened @ whitened.T

        seconds += best_time(products)[0]
    return seconds


def main():
    warnings.simplefilter("ignore", xsfa.errors.ConvergenceWarning)
    y = factor_noise(SIZES, RANKS)

    def timed(sweeps):
        # A round of restarts would enter the history as a sweep, at half the work of one.
        seconds, fit = best_time(
            lambda: y.sfa.fit(RANKS, max_sweeps=sweeps, tol=1e-300, restarts=0)
        )
        return seconds, len(fit.history)

    # The difference between two fits leaves out what is done once.
    (short, few), (long, many) = timed(1), timed(5)
    sweep, bare = (long - short) / (many - few), bare_blas(y.values)
    report(
        f"one sweep of a {shape_text(y)} array",
        f"{sweep / bare:.2f} times the bare BLAS work ({sweep:.3f} s against {bare:.3f} s)",
        "at most 1.7 times",
    )
    peak = y.nbytes + allocated(lambda: y.sfa.fit(RANKS))
    report(
        "peak memory of that fit, the array included",
        f"{peak / y.nbytes:.2f} times the array's {y.nbytes / 1e6:.0f} MB",
        "at most 4 times",
    )


if __name__ == "__main__":
    main()
