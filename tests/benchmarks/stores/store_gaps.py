"""The same store with cells missing at random: the fit, and the imputed array."""

from tests.benchmarks.stores.cluster import RANKS, fit_and_write, made_up


def main():
    fit_and_write("a zarr store with 5% missing", made_up(missing=0.05), RANKS, "impute")


if __name__ == "__main__":
    main()
