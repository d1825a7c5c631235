"""What deaths and exposures gain over log rates, on the two masks of the mortality array."""

import numpy as np

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.filling import masks
from tests.benchmarks.timing import SMALL, hmd_folder, report


def main():
    countries = list(mortality().country.values)
    tables = xsfa.hmd.read(hmd_folder() / "5x5", ["Deaths_5x5", "Exposures_5x5"], countries)
    # The life tables' rates are smoothed at the highest ages, so both are scored on the raw ones.
    tables = tables.sel(period=slice(1960, 2000), sex=["female", "male"], age=slice(0, 95))
    y = np.log((tables.deaths / tables.exposure).where(tables.deaths > 0))
    for cut in masks.scattered, masks.late_starters:
        errors = []
        for mask in (cut(y, seed) for seed in range(1 if SMALL else 3)):
            rates = (
                tables.deaths.where(~mask).sfa.impute(exposure=tables.exposure) / tables.exposure
            )
            estimates = y.where(~mask).sfa.impute(), np.log(rates)
            errors.append([masks.squared_error(estimate, y, mask) for estimate in estimates])
        plain, counted = np.mean(errors, 0)
        figure = f"MSE {plain:.4g} from log rates, {counted:.4g} from counts"
        report(f"{cut.__name__}, ages to 99", f"{figure} ({counted / plain - 1:+.0%})")


if __name__ == "__main__":
    main()
