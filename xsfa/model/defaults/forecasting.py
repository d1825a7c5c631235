"""The model that a forecast uses when the user names none.

The longest dim without an order holds the *units*, such as countries or shops. They share a trend,
shocks and seasons, and each departs from those by a level, a slope that fades, a walk and shocks.
Along the other dims each of these is a curve, or has free correlations.

The likelihood rewards only the next step. Left to it, slopes fade within two steps and the shared
drift is shrunk, and both spoil long forecasts. So those are fixed here, and the rest is learned.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from operator import mul
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa.core import limits
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import take_in
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.defaults.scaling import scale_arguments
from xsfa.model.estimate.estimation import estimate
from xsfa.model.layout import line_of
from xsfa.model.record import Record
from xsfa.model.spec.problem import prepare
from xsfa.structures import Seasonal, Smooth, Trend
from xsfa.terms import Term, constant, effect, spline

Component = dict[Hashable, Any]

_FEWEST_STEPS = 3  # with data, for a drift and its doubt
_MOST_UNSTRUCTURED = 4  # labels of a dim whose every correlation is learned in each component
_FEWEST_UNEVEN = 10  # labels of a curve whose length and spread may change along it
_MOST_CROSSED = 256  # effects for the combinations of labels, above which only main ones are fitted
_MOST_SHOCKS = 200  # steps that each have a variance of their own
_SHORT = 25  # steps, in fewer of which any passing wave would be taken for a drift or a slope
_YEAR, _YEARLY_COLUMNS = 365.25, 10
_LONGEST_SEASON = 200  # steps, of which a tile must hold three
_FAINT = 0.8  # the distance between neighbours, over that between any two labels
_FREE_DRIFT = 10.0
_APART = 10.0  # the ratio of units' spreads above which they cannot share a trend one for one
_CALENDAR = {1 / 24: 24, 1: 7, 7 / 5: 5, 30.44: 12, 91.31: 4}  # a step in days, and its season
# By the number of cells. What units share moves last, so looser ones would leave it unlearned.
_TOLERANCES = (6e4, 4e5), (4e-5, 1.5e-4)


def forecast_arguments(data: Data, dim: Hashable, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` arguments of `fit`, and unless they hold ranks, a choice for the rest."""
    line_of(data, dim)
    if given.get("ranks") is not None:
        return dict(given)
    # Whatever is wrong with the user's own arguments should be said before the array is read.
    request = prepare(data, **{**given, "ranks": {dim: "ar1"}, "mean": given.get("mean", 0)})
    request.measurement.check(request.intake.array, request.layout)
    _check_length(request.intake.array, dim)
    chosen: dict[str, Any] = {"noise": True}
    if request.measurement.exposure is None:
        chosen |= scale_arguments(request.intake.data, dim, isinstance(data, xr.Dataset), given)
        array = take_in(data, given.get("where"), (chosen | dict(given)).get("transform")).array
    else:
        counts = request.intake.data
        exposure = request.measurement.on_labels("exposure", counts)
        array = xr.apply_ufunc(
            np.log, (counts + 0.5) / exposure.where(exposure > 0), dask="allowed"
        )
    roles = _Roles(Reading(array), dim)
    if given.get("method") == "bayes":
        return {**chosen, "mean": roles.mean(), **given, "ranks": roles.single()}
    chosen |= {
        "noise": not roles.is_long,
        "mean": roles.mean(),
        "tol": _round(np.interp(array.size, *_TOLERANCES)),
    }
    return {**chosen, **given, "ranks": roles.components()}


def fitted_for(data: Data, dim: Hashable, given: Mapping[str, Any]) -> Record:
    """Fit the model that `forecast` would."""
    return estimate(prepare(data, **forecast_arguments(data, dim, given)))


def _check_length(array: xr.DataArray, dim: Hashable) -> None:
    count = int(array.notnull().any([other for other in array.dims if other != dim]).sum())
    if count < _FEWEST_STEPS:
        raise InputError(
            f"A forecast needs data at {_FEWEST_STEPS} or more labels of {dim!r}, and the array "
            f"has them at {count}. Give a longer past."
        )


@dataclass(frozen=True, eq=False)
class _Roles:
    """The part that each dim plays in forecasts along `dim`."""

    reading: Reading
    dim: Hashable

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """Those of the other dims."""
        return {d: n for d, n in self.reading.array.sizes.items() if d != self.dim and n > 1}

    @cached_property
    def curves(self) -> list[Hashable]:
        orders = self.reading.orders
        long = [dim for dim, size in self.sizes.items() if size > _MOST_UNSTRUCTURED]
        curves = [dim for dim in long if dim in orders and not orders[dim].alternates]
        # Numbered units that were listed by kind show a faint order, and are units all the same.
        faint = [dim for dim in curves if orders[dim].nearness > _FAINT]
        if faint and set(long) <= {*curves, VARIABLE}:
            curves.remove(max(faint, key=self.sizes.__getitem__))
        return curves

    @cached_property
    def unit(self) -> Hashable | None:
        dims = [d for d, n in self.sizes.items() if n > 2 and d not in (*self.curves, VARIABLE)]
        return max(dims, key=self.sizes.__getitem__, default=None)

    @cached_property
    def within(self) -> list[Hashable]:
        """The dims of one unit's cross-section."""
        return [dim for dim in self.sizes if dim != self.unit]

    @property
    def is_long(self) -> bool:
        """Whether only a pair of components, with the noise inside them, is solved quickly."""
        return self.reading.array.sizes[self.dim] > limits.LONGEST_FACTORED

    def components(self) -> list[Component]:
        """Return the sum. Parts with no cross-section to tell them apart share a component."""
        dim, unit, seasons = self.dim, self.unit, self._seasons()
        shocks = 0 if self.reading.array.sizes[dim] <= _MOST_SHOCKS else "spherical"
        sharing = "common" if self._is_even else 1
        # A slope lasts for a fifth of a short past, and for ever less of a long one.
        length = self.reading.array.sizes[dim]
        lasting = self._step * min(length / 5, (2 * length) ** 0.5)
        trend, slope = Trend(_round(lasting), _FREE_DRIFT), Trend(_round(0.7 * lasting))
        passing, cycles = ("walk", "ar1"), [tuple(seasons)] * bool(seasons)
        free, smooth = self._across(), self._across(0.15, 0.03)
        sudden, broad = self._across(0.4, 0.35), self._across(1.0, 0.6)
        if not self.sizes:
            return [{dim: (trend, *passing, *seasons, shocks)}]
        if self.is_long:
            every = (*passing, *seasons, "spherical")
            if unit is None:
                return [{dim: (trend, *every), **free}, {dim: ("ar1", "spherical"), **free}]
            return [
                {unit: sharing, dim: (trend, *every), **free},
                {unit: 0, dim: (slope, *every), **free},
            ]
        if unit is None:
            ranks = [passing, shocks, *cycles, *["common"] * (not self._is_crossed)]
            return [{dim: trend, **smooth}, *({dim: rank, **free} for rank in ranks)]
        levels = {unit: "spherical" if self._is_even else 0, dim: "common", **free}
        # As one component, the units' many shocks show how wild a label is for what they share.
        shocked = {unit: ("common", 0) if self._is_even else 1, dim: shocks, **sudden}
        shared: Component
        if not self.within:
            # One shared walk is easily mistaken for a line with an autoregression about it.
            shared = {unit: sharing, dim: (trend, "walk", *seasons)}
            return [levels, shared, {unit: 0, dim: (slope, *passing, *seasons)}, shocked]
        shared = {unit: sharing, dim: trend, **free}
        seasonal = [{**shocked, dim: rank, **free} for rank in cycles]
        if length < _SHORT:
            slopes = [{unit: 0, dim: replace(slope, drift=False), **smooth}]
            if self.curves:  # only the broad pattern of a shared slope may last
                slopes.append({**shared, dim: replace(trend, drift=False)})
                shared |= self._across(0.4, 0.1)
            return [levels, shared, *slopes, {**shocked, dim: passing, **free}, shocked, *seasonal]
        departures = [{unit: 0, dim: slope, **smooth}, {unit: 0, dim: passing, **broad}, shocked]
        if not self.curves:
            return [levels, {**shared, dim: (trend, "walk")}, *departures, *seasonal]
        # Shared waves need a place, or they pass for changes of slope. On a curve they must be
        # brief, for a shared walk would take the place of the drift. What is left lasts longer.
        brief = {unit: sharing, dim: Smooth(_round(lasting / 2), 0.5), **broad}
        longer = Trend(_round(1.5 * lasting), _FREE_DRIFT)
        return [levels, {**shared, dim: longer}, *departures, brief, *seasonal]

    def single(self) -> Component:
        """Return one separable covariance, which is all that the sampler takes."""
        others = {
            dim: "smooth" if dim in self.curves else min(2, n) for dim, n in self.sizes.items()
        }
        return {self.dim: "trend", **others}

    def mean(self) -> Term:
        """Return the levels that no trend should have to explain."""
        if self._is_crossed:
            terms = [reduce(mul, map(effect, self.within))]
        else:
            terms = [constant(), *(effect(dim) for dim in self.within if dim not in self.curves)]
        # Fitted levels make a walk look as if it returned to them, so units get them only at need.
        if self.unit is not None and (self.is_long or not self._is_even):
            terms.append(effect(self.unit))
        if self._has_long_years:
            terms.append(spline(f"{self.dim}.dayofyear", _YEARLY_COLUMNS))
        return sum(terms[1:], terms[0])

    @cached_property
    def _is_crossed(self) -> bool:
        """Whether each cell of a cross-section can have an effect, and the data to fit it."""
        if not self.within or prod(self.sizes[dim] for dim in self.within) > _MOST_CROSSED:
            return False
        array = self.reading.array
        return bool(array.notnull().any([d for d in array.dims if d not in self.within]).all())

    @cached_property
    def _has_long_years(self) -> bool:
        """Whether a year has so many steps that its season is better left to the mean."""
        index = self.reading.array.get_index(self.dim)
        if not (isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) and isinstance(self.dim, str)):
            return False
        steps, days = in_steps(line_of(self.reading.array, self.dim))
        return _YEAR / days > _LONGEST_SEASON and steps.max() * days > 1.5 * _YEAR

    @cached_property
    def _step(self) -> float:
        return self._spacings(self.dim)[0]

    def _spacings(self, dim: Hashable) -> tuple[float, float]:
        """Return a dim's usual step and its span, in the units that a structure's settings take."""
        positions = line_of(self.reading.array, dim)
        is_time = self.reading.array.get_index(dim).dtype.kind not in "iufb"
        positions = np.sort(in_steps(positions)[0] if is_time else positions)
        return float(np.median(np.diff(positions))), float(np.ptp(positions))

    def _across(self, length: float | None = None, roughness: float | None = None) -> Component:
        """Return a cross-section's structures. A `length` is a share of the span.

        Components that would otherwise trade places in the search are kept apart by their curves.
        """
        structures: Component = {}
        for dim in self.within:
            if dim not in self.curves:
                many = 2 if dim == VARIABLE else ("common", 0)
                structures[dim] = "full" if self.sizes[dim] <= _MOST_UNSTRUCTURED else many
            elif len(self.curves) == 1 and self.sizes[dim] >= _FEWEST_UNEVEN:
                reach = length and _round(length * self._spacings(dim)[1])
                structures[dim] = Smooth(reach, roughness, uneven=True)
            else:
                structures[dim] = "smooth"
        return structures

    @cached_property
    def _is_even(self) -> bool:
        """Whether the units can share a component one for one, and not each in its own measure."""
        if self.unit is None:
            return True
        sample = self.reading.sample
        variances = (sample - sample.mean([self.dim])) ** 2
        spreads = np.sqrt(variances.mean([d for d in sample.dims if d != self.unit]).values)
        spreads = spreads[spreads > 0]
        return not len(spreads) or np.divide(*np.quantile(spreads, [0.9, 0.1])) < _APART

    def _seasons(self) -> list[Seasonal]:
        """Return the cycles that the data show, or else the calendar's, which may be faint."""
        order, array = self.reading.orders.get(self.dim), self.reading.array
        periods = list(order.periods) if order else []
        # A weaker cycle that is neither whole nor much longer is most often the first one's echo.
        periods[1:] = [x for x in periods[1:] if x > 2 * periods[0] or x % self._step == 0]
        if self._has_long_years:
            periods = [period for period in periods if period <= _LONGEST_SEASON]
        if not periods and array.get_index(self.dim).dtype.kind not in "iufb":
            steps, days = in_steps(line_of(array, self.dim))
            usual = [n for step, n in _CALENDAR.items() if abs(days / step - 1) < 0.01]
            periods = [n for n in usual if steps.max() > n]
        return [Seasonal(period) for period in periods]


def _round(value: float) -> float:
    return float(f"{value:.2g}")
