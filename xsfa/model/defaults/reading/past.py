"""What the past shows of itself to a forecast: the part that each dim plays, and its seasons."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._positions import calendar_positions, calendar_seasons
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.core.linalg.tensor import other_axes, unfold
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.order import read_order
from xsfa.model.defaults.shocks import typical_changes
from xsfa.model.layout import line_of
from xsfa.model.spec.cohorts import lines
from xsfa.structures import Cohort

KNOTS = 6  # of a curve: enough for a level, a slope, a hump and each end
_FAINT = 0.8  # the distance between neighbours, over that between any two labels
_LOOKED_AT = 2**20  # cells
_FEWEST_CYCLES = 1.25  # that can show a season of the calendar
# The steps to learn from. More tell little of the next ones, and the work grows as their cube.
_USUAL_STEPS, _MOST_STEPS, _CYCLES = 300, 780, 4
_WORK = 3e10  # for a step of the search, above which the past is cut further
_FEWEST_STEPS = 80
_QUICK, _FEWEST_WEIGHED = 3e9, 20  # the work above which steps are skipped, and how many must stay
_COHORT_LABELS, _FOLLOWED = 60, 0.6  # the longest curve with cohorts, or else the share they pass


@dataclass(frozen=True, eq=False)
class Past:
    """An `array` on the model's scale, along `dim`. The log rates of `counts` are noisy."""

    array: xr.DataArray
    dim: Hashable
    counts: xr.DataArray | None = None
    has_variances: bool = False
    is_standardized: bool = False

    def on_scale(self, standardized: xr.DataArray) -> "Past":
        """Return the same past with each series on its own scale."""
        past = replace(self, array=standardized, is_standardized=True)
        vars(past).update(curve=self.curve)
        return past

    @cached_property
    def curve(self) -> Hashable | None:
        """The longest other dim whose labels are many, and lie along a curve."""
        dims = [d for d, size in self.array.sizes.items() if d != self.dim and size > 1.5 * KNOTS]
        for dim in sorted(dims, key=lambda dim: (-self.array.sizes[dim], str(dim))):
            order = read_order(self.array, dim)
            # Numbered units that were listed by kind show a faint order, and are still units.
            if order is not None and not order.alternates and order.nearness < _FAINT:
                return dim
        return None

    @cached_property
    def units(self) -> list[Hashable]:
        """The remaining dims, from the longest. A Dataset's variables share least."""
        sizes = self.array.sizes
        dims = [dim for dim in sizes if dim not in (self.dim, self.curve) and sizes[dim] > 1]
        return sorted(dims, key=lambda dim: (dim == VARIABLE, -sizes[dim], str(dim)))

    @cached_property
    def has_cohorts(self) -> bool:
        """Whether the curve's labels move on by one with each step, as ages do with years.

        A cohort's effect is the same all along the curve. That is too much to assume of a long
        curve, unless the past follows cohorts along most of it.
        """
        if self.curve is None or self.array.get_index(self.curve).dtype.kind not in "iuf":
            return False
        later, earlier, _ = lines(self.array, Cohort(self.dim, self.curve))
        steps = [np.diff(np.sort(x)) for x in (later, earlier)]
        is_yearly = "year" not in self._calendar
        is_followed = len(earlier) <= max(_COHORT_LABELS, len(later) / _FOLLOWED)
        return is_yearly and is_followed and bool(np.isclose(*map(np.median, steps)))

    @cached_property
    def window(self) -> int:
        """The number of steps to learn from and to forecast from."""
        periods = [period for period in self._periods if 2 * period <= _MOST_STEPS]
        wanted = min(_MOST_STEPS, max([_USUAL_STEPS, *(_CYCLES * period for period in periods)]))
        series, sizes = self.array.size // len(self.positions), self.array.sizes
        work = 20.0 * prod(sizes[dim] for dim in self.units[1:])
        if self.curve is not None:
            work = 14.0 * KNOTS**3 * (1 + prod(sizes[dim] for dim in self.units))
        if self.curve is not None or self.counts is not None or self.has_variances:
            work += 6 * series
        return int(min(wanted, max(_FEWEST_STEPS, (_WORK / work) ** (1 / 3))))

    @property
    def stride(self) -> int:
        """One in how many steps is enough to weigh the shapes, where all would take long."""
        if self.curve is None or self.seasons:
            return 1
        sizes, steps = self.array.sizes, len(self.steps)
        values = KNOTS * steps + self.has_cohorts * (steps + sizes[self.curve])
        work = 14.0 * values**3 * prod(sizes[dim] for dim in self.units)
        return max(1, min(ceil((work / _QUICK) ** (1 / 3)), steps // _FEWEST_WEIGHED))

    @cached_property
    def seasons(self) -> list[float]:
        """The periods, in steps, that the window can show."""
        return [
            period for period in self._periods if _FEWEST_CYCLES * period <= np.ptp(self.steps) + 1
        ]

    @property
    def has_long_years(self) -> bool:
        """Whether the past shows a year, and the window does not."""
        index = self.array.get_index(self.dim)
        year = self._calendar.get("year", np.inf)
        has_days = isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) and isinstance(
            self.dim, str
        )
        return has_days and year in self._periods and year not in self.seasons

    @cached_property
    def positions(self) -> np.ndarray:
        """The labels, in steps from the last."""
        steps = in_steps(line_of(self.array, self.dim))[0]
        return steps - steps.max()

    @property
    def steps(self) -> np.ndarray:
        """Those of the window, in order."""
        return self.positions[self._labels]

    @cached_property
    def recent(self) -> xr.DataArray:
        """The window, in memory, with some of the units if they are very many."""
        return self._window_of(self.array)

    @cached_property
    def rows(self) -> np.ndarray:
        """The same by step and series."""
        return unfold(self.recent.values, self.array.dims.index(self.dim))

    @cached_property
    def weights(self) -> np.ndarray:
        """Roughly each cell's precision."""
        if self.counts is None:
            return np.ones(self.rows.shape)
        counts = self._window_of(self.counts).values
        return np.sqrt(unfold(counts, self.array.dims.index(self.dim)))

    @cached_property
    def changes(self) -> np.ndarray:
        """The change that the series share at each step, beyond the usual one."""
        return typical_changes(self.rows, self.weights, self.seasons)

    @cached_property
    def knots(self) -> tuple[float, ...]:
        """The curve's, in steps from its last label."""
        positions = calendar_positions(self.array.get_index(self.curve))
        assert positions is not None
        steps = in_steps(positions)[0]
        shares = np.linspace(0, 1, KNOTS)
        return tuple((np.quantile(steps, shares) - steps.max()).round(3).tolist())

    @cached_property
    def _labels(self) -> np.ndarray:
        others = other_axes(self.array.dims.index(self.dim), self.array.ndim)
        order = np.argsort(self.positions)
        return order[np.asarray((~np.isnan(self.array.data)).any(others))[order]][-self.window :]

    def _window_of(self, array: xr.DataArray) -> xr.DataArray:
        array = array.isel({self.dim: self._labels})
        if self.units:
            array = array.isel({self.units[0]: slice(None, None, 1 + array.size // _LOOKED_AT)})
        return array.compute()

    @cached_property
    def _calendar(self) -> dict[str, float]:
        return calendar_seasons(self.array.get_index(self.dim))

    @cached_property
    def _periods(self) -> list[float]:
        """Those of the calendar that the past could show, or else those that it does show."""
        span, calendar = 1 - self.positions.min(), self._calendar
        periods = [x for x in calendar.values() if _FEWEST_CYCLES * x <= span]
        if (order := read_order(self.array, self.dim)) is not None:
            for found in np.divide(order.periods, order.step).tolist():
                # A harmonic of a known season, or a multiple of one, is mostly that one's echo.
                ratios = [max(found, known) / min(found, known) for known in periods]
                is_echo = any(abs(x - round(x)) < 0.02 * x for x in ratios)
                is_week = not calendar and found > 2 * max(periods, default=np.inf)
                # Beside the calendar's, a season must come round too often to be chance.
                is_rare = bool(calendar) and _CYCLES * found > min(span, _USUAL_STEPS)
                periods += [found] * ((is_week or not is_echo) and not is_rare)
        return sorted(periods)
