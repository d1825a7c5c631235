"""`predict` with no arguments on metro passengers, air pollution and sea temperatures."""

import time

import numpy as np
import xarray as xr

import xsfa  # noqa: F401
from tests.benchmarks.filling import masks
from tests.benchmarks.filling.yardstick import yardstick
from tests.benchmarks.timing import SMALL, hmd_folder, report


def interpolated(y, dims):
    """The mean of linear interpolation along each of some dims, with level ends."""
    plain = y.drop_vars(list(y.coords))
    lines = [plain.interpolate_na(dim, use_coordinate=False) for dim in dims]
    filled = xr.concat(lines, "line").mean("line")
    return filled.fillna(plain.mean(dims)).fillna(plain.mean()).assign_coords(y.coords)


def compare(name, y, hidden, scored, along, power, target, **arguments):
    def error(estimate):
        return float(np.mean(abs(estimate - y).values[scored.values] ** power) ** (1 / power))

    training, scored = y.where(~hidden), scored & y.notnull()
    start = time.process_time()
    predicted = training.sfa.predict(**arguments)
    seconds = time.process_time() - start
    report(
        name,
        f"{'RMSE' if power == 2 else 'MAE'} {error(predicted.estimate):.4g}, and "
        f"{error(interpolated(training, along)):.4g} by interpolation; coverage "
        f"{float(masks.covered(predicted, y, scored).mean()):.1%}; {seconds:.0f} s, "
        f"{seconds / yardstick(training):.1f} yardsticks",
        f"{target}; 92% to 97.5%; 10 yardsticks",
    )


def main():
    folder = hmd_folder().parent / "arrays"
    metro = xr.load_dataset(folder / "hangzhou.nc")
    for number, target in enumerate((24.5, 28.25, 47.38, 28.64)[: 1 if SMALL else None]):
        hidden = metro.hidden.isel(mask=number, drop=True)
        name = f"Hangzhou, {metro.mask[number].item()}"
        compare(name, metro.passengers, hidden, hidden, ["slot"], 2, target)
    if not SMALL:
        air, sea = (xr.load_dataset(folder / name) for name in ("beijing.nc", "alboran.nc"))
        compare("Beijing", air.pm25, air.hidden, air.scored, ["time"], 1, 11.0)
        where = sea.sst.notnull().any("time")
        compare("Alboran", sea.sst, sea.hidden, sea.hidden, ["lat", "lon"], 2, 0.28, where=where)


if __name__ == "__main__":
    main()
