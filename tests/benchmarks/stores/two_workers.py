"""A fit from a zarr store on two single-threaded workers, against one."""

from tests.benchmarks.arrays import shape_text
from tests.benchmarks.stores.cluster import RANKS, cluster, made_up, stored
from tests.benchmarks.timing import SMALL, best_time, report


def main():
    seconds = {}
    with stored(made_up(1.92e8 if SMALL else 1.152e9)) as (y, _):
        for workers in (1, 2):
            with cluster(workers):
                y[:250].sfa.fit(RANKS)  # so that the workers have imported what they need
                seconds[workers], _ = best_time(lambda: y.sfa.fit(RANKS), repeats=1)
    report(
        f"two single-threaded workers against one, on a {shape_text(y)} store",
        f"{seconds[1] / seconds[2]:.2f} times as fast ({seconds[2]:.1f} s against "
        f"{seconds[1]:.1f} s)",
        "at least 1.6 times",
    )


if __name__ == "__main__":
    main()
