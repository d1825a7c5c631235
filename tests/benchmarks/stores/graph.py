"""Tasks and bytes moved in one sweep, from the graphs that a fit hands to its scheduler.

Bytes are those of every result that one task passes to another, so they bound the traffic of a
cluster on which no two tasks share a worker. Inputs common to all chunks are counted apart.
"""

import pickle
import warnings
from collections import Counter

import dask
from dask.sizeof import sizeof

import xsfa
from tests.benchmarks.stores.cluster import RANKS, made_up
from tests.benchmarks.timing import SMALL, report
from xsfa.core import limits


class Meter:
    """Runs graphs in series, and adds up what each task gives to others."""

    def __init__(self):
        self.totals = Counter()

    def __call__(self, graph, keys, **options):
        graph = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
        self.totals["graphs"] += 1

        def start(graph, state):
            for key, value in state["cache"].items():
                if str(key).startswith("model-"):
                    self.totals["model"] += len(pickle.dumps(value))
                elif "fill" in str(key):
                    self.totals["fillings"] += sizeof(value)

        def finish(key, result, graph, state, worker):
            self.totals["tasks"] += 1
            if state["dependents"][key]:
                self.totals["results"] += sizeof(result)

        return dask.get(graph, keys, callbacks=[(None, start, None, finish, None)])


def one_sweep(y):
    totals = []
    for sweeps in (1, 2):
        with dask.config.set(scheduler=(meter := Meter())):
            y.sfa.fit(RANKS, max_sweeps=sweeps, restarts=0)
        totals.append(meter.totals)
    return totals[1] - totals[0]


def main():
    warnings.simplefilter("ignore", xsfa.errors.ConvergenceWarning)
    limits.ONE_TASK_BYTES = 0  # so that small chunks are streamed as large ones would be
    for missing in (0, 0.05):
        for chunks in (8,) if SMALL else (8, 64):
            y = made_up(chunks * 192_000, chunk=1, missing=missing)
            sweep = one_sweep(y)
            report(
                f"one sweep over {chunks} chunks, three dims modelled, {missing:.0%} missing",
                f"{sweep['tasks']} tasks in {sweep['graphs']} graphs; "
                f"{sweep['results'] / chunks / 1e3:.1f} kB of results a chunk; "
                f"{sweep['model'] / 1e3:.0f} kB of model a worker; "
                f"fillings of {sweep['fillings'] / y.nbytes:.0%} of the array's bytes",
            )


if __name__ == "__main__":
    main()
