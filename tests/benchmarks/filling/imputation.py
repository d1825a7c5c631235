"""`predict` with no arguments on the mortality array: its errors, intervals and time."""

import time
import warnings

import numpy as np
import xarray as xr

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.filling import masks
from tests.benchmarks.filling.yardstick import yardstick
from tests.benchmarks.timing import SMALL, hmd_folder, report

KINDS = {
    "scattered": (masks.scattered, 5, "0.00293; 93% to 97%; 0.172; 15 yardsticks"),
    "late starters": (masks.late_starters, 10, "0.0130; 92% to 97%; 0.50; 15 yardsticks"),
}
AGES = [-1, 0, 19, 59, 84, 110]


def score(y, mask):
    """The scores of one mask, and whether each cell is covered at three levels."""
    start = time.process_time()
    training = y.where(~mask)
    fit = training.sfa.fit(**training.sfa.recommend())
    predicted = fit.predict()
    seconds = time.process_time() - start
    covered = [masks.covered(fit.predict(level=level), y, mask) for level in (0.5, 0.8, 0.95)]
    figures = (
        masks.squared_error(predicted.estimate, y, mask),
        masks.interval_score(predicted, y, mask),
    )
    return (*figures, seconds, yardstick(training)), xr.concat(covered, "level")


def report_scores(work, results, target=""):
    error, interval, seconds, unit = np.mean([figures for figures, _ in results], axis=0)
    covered = xr.concat([covered for _, covered in results], "mask")
    half, most, nearly_all = (float(covered[:, level].mean()) for level in range(3))
    figure = f"MSE {error:.4g}; coverage {nearly_all:.1%}; interval score {interval:.4g}"
    figure += (
        f"; {half:.1%} at 50%, {most:.1%} at 80%; {seconds:.0f} s, {seconds / unit:.0f} yardsticks"
    )
    report(work, figure, target)
    return covered[:, 2]


def shares(covered, groups):
    totals = xr.Dataset({"inside": covered.fillna(0), "hidden": covered.notnull()})
    totals = totals.groupby(groups).sum(...)
    return ", ".join(f"{share:.1%}" for share in (totals.inside / totals.hidden).values)


def main():
    warnings.simplefilter("ignore", xsfa.errors.XsfaWarning)
    y = mortality()
    exposure = xsfa.hmd.read(
        hmd_folder() / "5x5", ["Exposures_5x5"], list(y.country.values)
    ).exposure
    size = exposure.sel(period=2000, sex="total", drop=True).sum("age").sel(country=y.country)
    thirds = size.copy(data=size.values.argsort().argsort() * 3 // len(size)).rename("third")
    ages = y.age.copy(data=np.searchsorted(AGES, y.age)).rename("ages")
    for kind, (cut, seeds, target) in KINDS.items():
        results = [score(y, cut(y, seed)) for seed in range(1 if SMALL else seeds)]
        covered = report_scores(f"{kind}, {len(results)} masks", results, target)
        report(f"{kind}: coverage at ages 0, 1-19, 20-59, 60-84, 85+", shares(covered, ages))
        report(
            f"{kind}: coverage in small, middling and large populations", shares(covered, thirds)
        )


if __name__ == "__main__":
    main()
