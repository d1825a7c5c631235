"""`fit()` with no arguments, on each real array of the corpus."""

import time
import warnings

import xarray as xr

import xsfa
from tests.benchmarks.arrays import shape_text
from tests.benchmarks.timing import SMALL, hmd_folder, report


def main():
    warnings.simplefilter("ignore")
    paths = sorted((hmd_folder().parent / "corpus").glob("*.nc"), key=lambda p: p.stat().st_size)
    for path in paths[: 2 if SMALL else None]:
        y, start = xr.load_dataset(path).y, time.process_time()
        fit = xsfa.fit(y)
        seconds = time.process_time() - start
        short = ", stopped short" * ("stopped short" in repr(fit))
        report(f"{path.stem}, {shape_text(y)}", f"{seconds:.1f} s, {fit.ranks}{short}", "30 s")


if __name__ == "__main__":
    main()
