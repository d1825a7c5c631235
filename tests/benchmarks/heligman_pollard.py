"""The Heligman-Pollard law: the paper's comparison with its own mean, and a check on the search."""

import numpy as np
from scipy.optimize import least_squares

import xsfa.hmd
from tests.benchmarks.timing import best_time, hmd_folder, report
from xsfa.hmd.demography.law import PARAMETERS, log_group_rates, to_working_scale
from xsfa.hmd.demography.years_lived import infant_years_lived

CHECKED_CURVES, RANDOM_STARTS = 60, 20


def complete_array():
    countries = [code for code in xsfa.hmd.PAPER_COUNTRIES if code not in ("CHL", "TWN")]
    tables = xsfa.hmd.read(hmd_folder() / "5x5", ["fltper_5x5", "mltper_5x5"], countries)
    return xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))


def fit_of_the_papers_mean(y):
    """The mean squared residual and the number of parameters, by dense least squares."""
    age = y.age.values / 100
    pieces = [(age == 0, 0), ((age > 0) & (age < 0.2), 2), (age >= 0.2, 3)]
    basis = np.column_stack([inside * age**k for inside, top in pieces for k in range(top + 1)])
    labels = np.indices(y.shape[:3]).reshape(3, -1)
    effects = np.hstack([np.eye(each.max() + 1)[each] for each in labels])
    design = np.kron(effects, basis)
    coefficients, _, rank, _ = np.linalg.lstsq(design, y.values.ravel())
    return np.mean((y.values.ravel() - design @ coefficients) ** 2), rank


def report_bic(model, mse, n_parameters, n_cells, published):
    bic = n_cells * np.log(mse) + n_parameters * np.log(n_cells)
    figure = f"{bic:,.0f} ({n_parameters:,} parameters, mean squared error {mse:.5f})"
    report(f"BIC of {model}", figure, f"paper: {published:,}")


def least_by_scipy(curve, rng):
    """The least sum of squares that SciPy finds from random starts, within the same bounds."""
    ages = curve.age.values
    infant = infant_years_lived(np.exp(curve.values[:1]), float(curve.sex == "female"))
    grid = (infant, ages, np.diff(ages, append=ages[-1] + 5))
    bounds = to_working_scale(np.array([each.bounds for each in PARAMETERS.values()]).T)
    low = [1e-4, 1e-3, 0.05, 1e-5, 0.5, 15, 1e-6, 1.07]
    high = [1e-2, 0.5, 0.3, 1e-2, 50, 59, 1e-3, 1.13]
    starts = rng.uniform(*to_working_scale(np.array([low, high])), (RANDOM_STARTS, 8))
    fits = [
        least_squares(
            lambda point: log_group_rates(point[None], *grid)[0][0] - curve.values,
            start,
            lambda point: log_group_rates(point[None], *grid)[1][0].T,
            bounds,
        )
        for start in starts
    ]
    return min(2 * fit.cost for fit in fits)


def main():
    y = complete_array()
    seconds, law = best_time(lambda: xsfa.hmd.heligman_pollard(np.exp(y)))
    squares = ((np.log(law.fitted) - y) ** 2).sum("age", skipna=False)
    report_bic("the paper's mean", *fit_of_the_papers_mean(y), y.size, -52_436)
    report_bic("the law", squares.sum().item() / y.size, 8 * squares.size, y.size, -17_288)

    rng = np.random.default_rng(0)
    chosen = rng.choice(squares.size, CHECKED_CURVES, replace=False)
    places = list(zip(*np.unravel_index(chosen, squares.shape), strict=True))
    peer_seconds, least = best_time(lambda: [least_by_scipy(y[at], rng) for at in places], 1)
    excess = np.array([squares[at].item() for at in places]) / least - 1
    report(
        f"Squared error of {CHECKED_CURVES} curves over SciPy's best of {RANDOM_STARTS} starts",
        f"{excess.mean():+.2%} on average, {excess.max():+.2%} at worst",
    )
    one_start_each = peer_seconds / (CHECKED_CURVES * RANDOM_STARTS) * squares.size
    report(
        f"Fitting {squares.size} curves",
        f"{seconds:.1f} s, {seconds / one_start_each:.2f} times one SciPy start for each",
    )


if __name__ == "__main__":
    main()
