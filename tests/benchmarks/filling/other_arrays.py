"""`predict` with no arguments on other arrays, against masked CP at its best rank in hindsight."""

import warnings
from importlib.resources import files

import numpy as np
import xarray as xr
from sklearn.datasets import load_digits

import xsfa
from tests.benchmarks.arrays import shape_text
from tests.benchmarks.filling import masks
from tests.benchmarks.filling.imputation import report_scores, score
from tests.benchmarks.filling.imputation_peers import masked_cp
from tests.benchmarks.timing import SMALL, hmd_folder, report

SEED = 1000
TARGET = "at least 15% below masked CP; coverage 92% to 97.5%"


def from_tensorly(name):
    return np.load(files("tensorly.datasets") / "data" / f"{name}.npy").astype(float)


def other_arrays():
    kinetic = np.where(from_tensorly("Kinetic_missing"), np.nan, from_tensorly("Kinetic"))
    arrays = {
        "COVID-19 serology": from_tensorly("COVID19_data"),
        "handwritten digits": load_digits().images[-400:],
        "hyperspectral image": from_tensorly("Indian_pines_corrected")[90:120, 90:120, ::6],
        "fluorescence kinetics": kinetic[-24:, :, :, ::4],
        "IL-2 signalling": from_tensorly("IL2_Response_Tensor"),
    }
    return {name: xr.DataArray(values) for name, values in arrays.items()}


def mortality_arrays():
    codes = [code for code in xsfa.hmd.PAPER_COUNTRIES if code not in ("CHL", "TWN")]
    five = xsfa.hmd.log_rates(
        xsfa.hmd.read(hmd_folder() / "5x5", ["fltper_5x5", "mltper_5x5"], codes)
    )
    single = xsfa.hmd.log_rates(
        xsfa.hmd.read(hmd_folder() / "1x1" / "death_rates.zip", countries=codes)
    )
    later = five.sel(period=slice(1975, 2010), age=slice(0, 105)).dropna("country")
    return later, single.sel(period=slice(1960, 2004), age=slice(0, 100))


def best_cp(y, mask):
    errors = {}
    for rank in 2, 4, 8, 12, 16, 24, 32, 48, 64:
        errors[rank] = masks.squared_error(masked_cp(y.where(~mask), rank), y, mask)
        if errors[rank] > 1.3 * min(errors.values()):
            break
    return min(errors.items(), key=lambda item: item[1])


def compare(name, y, mask):
    result = score(y, mask)
    report_scores(f"{name}, {shape_text(y)}", [result], TARGET)
    rank, error = best_cp(y, mask)
    report(
        f"{name}: against masked CP",
        f"{result[0][0] / error - 1:+.0%} ({error:.4g} at rank {rank})",
    )


def main():
    warnings.simplefilter("ignore")
    for name, y in list(other_arrays().items())[: 1 if SMALL else None]:
        compare(name, y, masks.scattered(y, SEED))
    if not SMALL:
        later, single = mortality_arrays()
        compare("mortality from 1975, scattered", later, masks.scattered(later, SEED))
        compare("mortality from 1975, late starters", later, masks.late_starters(later, SEED))
        compare("single years, scattered", single, masks.scattered(single, SEED))


if __name__ == "__main__":
    main()
