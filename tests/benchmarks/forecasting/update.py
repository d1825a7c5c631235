"""`Fit.update` with one more year, beside fitting the default forecast again."""

import time
import warnings

import xsfa
from tests.benchmarks.arrays import shape_text
from tests.benchmarks.forecasting.protocol import age_groups, single_ages
from tests.benchmarks.timing import SMALL, hmd_folder, report


def fitted(tables):
    return xsfa.fit(
        tables.deaths, **xsfa.recommend(tables.deaths, forecast="period", exposure=tables.exposure)
    )


def timed(work, *arguments, **keywords):
    start = time.process_time()
    return work(*arguments, **keywords), time.process_time() - start


def main():
    warnings.simplefilter("ignore")
    tables = single_ages(hmd_folder(), ["GBRTENW", "DNK", "NOR", "SWE"]).sel(
        period=slice(1970, 2019)
    )
    cases = {"pensioners": tables.sel(country="GBRTENW", sex="male", age=slice(55, 89))}
    cases |= {} if SMALL else {"four countries": age_groups(tables)}
    for name, now in cases.items():
        before = fitted(now.isel(period=slice(-1)))
        updated, update = timed(before.update, now.deaths, exposure=now.exposure)
        again, refit = timed(fitted, now)
        (found, first), (right, second) = (
            timed(x.forecast, {"period": 10}) for x in (updated, again)
        )
        off = float((abs(found.estimate - right.estimate) / right.sd).max())
        both = (update + first) / (refit + second)
        figure = (
            f"{update / refit:.3f} of a refit's {refit:.1f} s, or {both:.2f} with a forecast after "
            f"each; those differ by up to {off:.2f} sd"
        )
        report(f"update of {name}, {shape_text(now.deaths)}", figure, "0.2")


if __name__ == "__main__":
    main()
