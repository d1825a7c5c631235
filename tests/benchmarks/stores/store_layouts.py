"""Stores that are harder to stream: large chunks of float32, and chunks along modelled dims."""

from tests.benchmarks.stores.cluster import RANKS, STORE_BYTES, fit_and_write, made_up


def main():
    size = max(4e8, STORE_BYTES / 2)
    large = made_up(2 * size, chunk=1300).astype("float32")
    fit_and_write("float32 in chunks of 125 MB", large, RANKS, "residuals")
    for structure, factors in ((2, 2), ("ar1", 0)):
        work = f"every dim modelled, with {structure!r} for the chunked one"
        array = made_up(size, factors=factors)
        fit_and_write(work, array, {"time": structure, **RANKS}, "residuals")
    boxes = made_up(size, chunk=500).chunk(a=20, b=15)
    fit_and_write("chunked along two modelled dims", boxes, RANKS, "residuals")


if __name__ == "__main__":
    main()
