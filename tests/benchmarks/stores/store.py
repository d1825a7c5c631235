"""A store that is twice the memory of its two workers: the fit, and its residuals."""

from tests.benchmarks.stores.cluster import RANKS, fit_and_write, made_up


def main():
    fit_and_write("a complete zarr store", made_up(), RANKS, "residuals")


if __name__ == "__main__":
    main()
