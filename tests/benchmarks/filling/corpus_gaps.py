"""`predict` with no arguments on the corpus, beside boosted trees and linear interpolation.

A tenth of each array's cells are hidden singly, and a tenth in runs along its series.
"""

import time
import warnings
import zlib

import numpy as np

import xsfa
from tests.benchmarks import corpus
from tests.benchmarks.arrays import shape_text
from tests.benchmarks.filling.yardstick import yardstick
from tests.benchmarks.timing import SMALL, report

PEERS = {"boosting": "the trees'", "interpolation": "interpolation's"}
_FEWEST_LEFT = 3  # cells of a series


def hidden_cells(panel):
    """A mask by (step, series) for each task. The peers were scored on these very cells."""
    seen = ~np.isnan(panel.matrix(panel.y))
    rng = np.random.default_rng([0, zlib.crc32(panel.name.encode())])
    length = min(max(len(seen) // 10, 2), max(12, 2 * panel.season))
    in_runs = np.zeros_like(seen)
    for _ in range(seen.size // (10 * length) or 1):
        first, series = rng.integers(len(seen) - length + 1), rng.integers(seen.shape[1])
        in_runs[first : first + length, series] = True
    hidden = seen & (in_runs | (rng.random(seen.shape) < 0.1))
    hidden &= seen.sum(0) - hidden.sum(0) >= _FEWEST_LEFT
    return {"points": hidden & ~in_runs, "runs": hidden & in_runs}


def figures(panel, peers):
    """The error over each peer's, the coverage, and the time in yardsticks."""
    tasks, truth = hidden_cells(panel), panel.matrix(panel.y)
    holed = panel.y.where(~panel.labelled(tasks["points"] | tasks["runs"]))
    start = time.process_time()
    predicted = holed.sfa.predict(level=corpus.LEVEL)
    seconds = time.process_time() - start
    scores = {
        task: corpus.quantile_scores(panel, predicted, truth, corpus.scales(truth), mask)
        for task, mask in tasks.items()
    }
    ratios = [
        corpus.geometric_mean([x["error"] / peers[peer][panel.name, t] for t, x in scores.items()])
        for peer in PEERS
    ]
    return *ratios, np.mean([x["coverage"] for x in scores.values()]), seconds / yardstick(holed)


def text(*row):
    *ratios, coverage, yardsticks = row
    errors = ", ".join(
        f"{x:.2f} of {whose}" for x, whose in zip(ratios, PEERS.values(), strict=True)
    )
    return f"error {errors}; coverage {coverage:.0%}; {yardsticks:.1f} yardsticks"


def main():
    warnings.simplefilter("ignore", xsfa.errors.XsfaWarning)
    peers, rows = corpus.peers(), []
    for panel in map(corpus.load, corpus.names()[: 1 if SMALL else None]):
        rows.append(figures(panel, peers))
        report(f"{panel.name}, {shape_text(panel.y)}", text(*rows[-1]), "1.02 of the trees'")
    *ratios, coverages, times = np.transpose(rows)
    means = *map(corpus.geometric_mean, ratios), coverages.mean(), corpus.geometric_mean(times)
    report(f"the corpus's gaps, {len(rows)} arrays", text(*means), "80%; 7 yardsticks")


if __name__ == "__main__":
    main()
