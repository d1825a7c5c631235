"""The death rates of a life table that gives only its probabilities or its survivors."""

from functools import partial

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd.demography.ages import AgeGroups, age_groups
from xsfa.hmd.demography.curves import map_curves
from xsfa.hmd.demography.old_age import years_after_end
from xsfa.hmd.demography.years_lived import years_lived

# `ax` depends a little on the rates, so they are found by iteration.
_ROUNDS = 20


def implied_rates(table: xr.Dataset) -> xr.DataArray:
    """Return the rates whose life table has this ``qx``, or else this ``lx``."""
    if "qx" in table:
        qx = table["qx"]
    else:
        lx = table["lx"].sortby("age")
        qx = (1 - lx.shift(age=-1, fill_value=0) / lx.where(lx > 0)).where(lx != 0, 1)
        # Nothing tells how many outlive the last age, so the rest of life is one group.
        qx = qx.assign_coords(age=lx["age"].copy().assign_attrs(open_age=lx["age"].item(-1)))
    what = "The probabilities 'qx'" if "qx" in table else "The deaths between the survivors 'lx'"
    return map_curves(partial(_rates, age_groups(qx)), qx, by_age=["mx"], what=what)["mx"]


def _rates(groups: AgeGroups, qx: np.ndarray, female_share: np.ndarray) -> list[np.ndarray]:
    starts, widths, _ = groups
    if (above := (qx > 1).any(axis=0)).any():
        raise InputError(
            f"'qx' is above 1 at age={starts[above][0]}, which no probability is. If it is per "
            "1,000 or 100,000, divide it."
        )
    # That all die in the open group says nothing of how soon, so the ages before it must tell.
    is_open = (qx[:, -1] == 1) & (len(starts) > 1)
    mx = qx / widths
    for _ in range(_ROUNDS):
        mx = qx / (widths - (widths - years_lived(mx, female_share, groups)) * qx)
        if is_open.any():
            mx[is_open, -1] = 1 / years_after_end(mx[is_open, :-1], groups.without_last())
    return [mx]
