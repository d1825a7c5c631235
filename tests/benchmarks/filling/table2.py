"""The paper's Table 2: three models, with a quarter of the cells hidden, 50 times over."""

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.timing import SMALL, best_time, report

PAPER = {
    "independent cells": "0.02996 (0.00084)",
    "period alone": "0.00729 (0.00049)",
    "ranks (9, 4, 2, 10)": "0.00385 (0.00034)",
}
RANKS = [{}, {"period": "full"}, {"country": 9, "period": 4, "sex": "full", "age": 10}]
SAMPLER = {"method": "bayes", "chains": 1, "warmup": 60, "draws": 200, "prior": {"adaptive": False}}


def main():
    y, mean, repeats = mortality(), xsfa.hmd.mortality_mean(), 2 if SMALL else 50
    models = {
        name: {"ranks": ranks, "mean": mean} for name, ranks in zip(PAPER, RANKS, strict=True)
    }
    models["ranks (9, 4, 2, 10)"] |= SAMPLER
    seconds, scores = best_time(lambda: y.sfa.cross_validate(models, repeats=repeats), 1)
    for name, published in PAPER.items():
        error = scores.mse.sel(model=name)
        figure = f"{error.mean():.5f} ({error.std(ddof=1):.5f})"
        report(
            f"{name}: mean squared error (sd) of {repeats} repeats", figure, f"paper: {published}"
        )
    report("all of Table 2", f"{seconds:.0f} s")


if __name__ == "__main__":
    main()
