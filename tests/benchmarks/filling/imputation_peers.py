"""What people fill gaps with today, on the masks of the `imputation` benchmark."""

import warnings

import numpy as np
import tensorly
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from tensorly.decomposition import parafac, tucker

import xsfa
from tests.benchmarks.arrays import mortality
from tests.benchmarks.filling import masks
from tests.benchmarks.timing import SMALL, report

CP_RANKS = (3, 5, 7, 10, 15, 20, 30)
TUCKER_RANKS = ((4, 2, 2, 4), (8, 3, 2, 6), (15, 4, 2, 10), (25, 4, 2, 12))
PAPER_RANKS = {"country": 9, "period": 4, "sex": "full", "age": 10}


def start(y):
    """Additive effects, for the methods that need a first guess."""
    guess = y.mean() + 0 * y.fillna(0)
    for dim in y.dims * 3:
        guess = guess + (y - guess).mean([other for other in y.dims if other != dim]).fillna(0)
    return y.fillna(guess)


def interpolation(y):
    """Linear between periods, and level beyond the first and last."""

    def along_periods(series):
        seen = np.flatnonzero(~np.isnan(series))
        return np.interp(np.arange(len(series)), seen, series[seen]) if seen.size else series

    return start(
        y.copy(data=np.apply_along_axis(along_periods, y.get_axis_num("period"), y.values))
    )


def masked_cp(y, rank):
    options = {"n_iter_max": 300, "init": "random", "random_state": 0, "l2_reg": 1e-6}
    return tensorly.cp_to_tensor(
        parafac(start(y).values, rank, mask=1.0 * y.notnull().values, **options)
    )


def masked_tucker(y, ranks):
    mask = 1.0 * y.notnull().values
    return tensorly.tucker_to_tensor(
        tucker(start(y).values, ranks, mask=mask, n_iter_max=60, tol=1e-7)
    )


def iterative_imputer(y, dim):
    unfolded = y.transpose(..., dim)
    filled = IterativeImputer(random_state=0).fit_transform(
        unfolded.values.reshape(-1, y.sizes[dim])
    )
    return unfolded.copy(data=filled.reshape(unfolded.shape)).transpose(*y.dims)


def lee_carter(y):
    """A level and one factor for each country and sex; the index drifts over empty periods."""
    table = y.transpose("country", "sex", "period", "age")
    filled, gaps = interpolation(y).transpose(*table.dims).values.copy(), table.isnull().values
    for curve in np.ndindex(table.shape[:2]):
        seen = np.flatnonzero(~gaps[curve].all(1))
        rates, hidden = filled[curve][seen], gaps[curve][seen]
        for _ in range(30):
            level = rates.mean(0)
            pattern = np.linalg.svd(rates - level, full_matrices=False).Vh[0]
            index = (rates - level) @ pattern
            rates = np.where(hidden, level + np.outer(index, pattern), rates)
        periods = np.arange(len(filled[curve]))
        drift = (index[-1] - index[0]) / max(1, seen[-1] - seen[0])
        index = np.interp(periods, seen, index) + drift * (
            periods - periods.clip(seen[0], seen[-1])
        )
        filled[curve] = level + np.outer(index, pattern)
    return table.copy(data=filled).transpose(*y.dims)


def papers_model(y):
    options = {"method": "bayes", "chains": 1, "warmup": 60, "draws": 200}
    options["prior"] = {"adaptive": False}
    return y.sfa.fit(PAPER_RANKS, mean=xsfa.hmd.mortality_mean(), **options).impute()


PEERS = {
    "linear interpolation along period": (interpolation, [()]),
    "Lee-Carter for each country": (lee_carter, [()]),
    "IterativeImputer, best unfolding": (iterative_imputer, [("country",), ("period",), ("age",)]),
    "masked CP, best rank": (masked_cp, [(rank,) for rank in CP_RANKS]),
    "masked Tucker, best ranks": (masked_tucker, [(ranks,) for ranks in TUCKER_RANKS]),
    "the paper's model": (papers_model, [()]),
}


def main():
    warnings.simplefilter("ignore")
    y = mortality()
    kinds = {"scattered": (masks.scattered, 5), "late starters": (masks.late_starters, 10)}
    for name, (method, settings) in PEERS.items():
        figures = []
        for kind, (cut, seeds) in kinds.items():
            cuts = [cut(y, seed) for seed in range(1 if SMALL else seeds)]
            errors = {
                setting: np.mean(
                    [masks.squared_error(method(y.where(~m), *setting), y, m) for m in cuts]
                )
                for setting in settings
            }
            best = min(errors, key=errors.get)
            figures.append(f"{kind} {errors[best]:.4g}" + (f" at {best[0]}" if best else ""))
        report(f"{name}: mean squared error", "; ".join(figures))


if __name__ == "__main__":
    main()
