"""The age groups of an array: where each starts, how wide it is, and whether the last is open."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.hmd._variables import ABRIDGED_AGES, SINGLE_AGES


class AgeGroups(NamedTuple):
    """Groups from the youngest. `is_cut` tells that older ones are known to have been left out."""

    starts: np.ndarray
    widths: np.ndarray
    is_cut: bool

    @property
    def end(self) -> int:
        return int(self.starts[-1] + self.widths[-1])

    @property
    def middles(self) -> np.ndarray:
        return self.starts + self.widths / 2

    def without_last(self) -> "AgeGroups":
        return AgeGroups(self.starts[:-1], self.widths[:-1], True)


def whole_years(labelled: xr.DataArray | xr.Dataset, dim: str) -> np.ndarray:
    """Return the labels of ``age`` or ``period`` as integers, in their own order."""
    if dim not in labelled.dims or dim not in labelled.coords:
        raise InputError(
            f"The data need a dim {dim!r}, labelled by the start of each {dim} in years. Their "
            f"dims are {tuple(labelled.dims)}: use `rename` or `assign_coords`."
        )
    labels = labelled[dim].values
    is_numeric = labels.size > 0 and labels.dtype.kind in "fiu"
    if not (
        is_numeric and (np.isfinite(labels) & (labels >= 0) & (labels == labels.round())).all()
    ):
        raise InputError(
            f"The labels of {dim!r} must be the start of each {dim} in whole years, but they "
            f"begin {labels[:4].tolist()}. Replace them with `assign_coords`."
        )
    return labels.astype(int)


def age_groups(labelled: xr.DataArray | xr.Dataset, any_grid: bool = False) -> AgeGroups:
    """Find the groups. An open one is as wide as if the grid went on.

    The labels must run along a usual grid, or that of the attribute ``starts``, since a label
    that was dropped would widen its neighbour. With `any_grid`, they are their own grid.
    """
    starts = np.sort(whole_years(labelled, "age"))
    attrs = labelled["age"].attrs
    grids = [np.ravel(attrs.get("starts", [])), SINGLE_AGES, ABRIDGED_AGES]
    if "open_age" not in attrs and (step := np.ptp(starts[-2:])) in (5, 10):
        # Children's groups are often narrower than the rest: 0, 1, 5, 15, 25.
        even = np.arange(starts[-1] % step, starts[-1] + step + 1, step)
        grids.append(np.union1d(np.intersect1d(starts, [0, 1, 5]), even))
    grids += [np.unique(starts)] * any_grid
    # The grid that holds out longest is the one that was meant.
    grid = max((each[each >= starts[0]] for each in grids), key=lambda g: _agreeing(starts, g))
    if (count := max(_agreeing(starts, grid), 1)) < len(starts):
        last, following = starts[count - 1 : count + 1]
        problem = "is repeated" if last == following else f"is followed by {following}"
        raise InputError(
            f"The age {last} {problem}. Ages must be single years, groups of five or ten, or those "
            "of `collapse_ages`, each once and none left out. Select with a slice or, if these "
            "are your own groups, set `rates.age.attrs = {'starts': rates.age.values}`."
        )
    widths = np.diff(grid)[: len(starts)].astype(int)
    if len(widths) < len(starts):
        widths = np.append(widths, widths[-1] if len(widths) else 1)
    return AgeGroups(starts, widths, bool(starts[-1] < attrs.get("open_age", 0)))


def _agreeing(starts: np.ndarray, grid: np.ndarray) -> int:
    """Count the leading labels that the two share."""
    return int(np.append(starts[: len(grid)] == grid[: len(starts)], False).argmin())
