"""Positions on a line along which the calendar's steps are even."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from xsfa._positions.clock import Clock, find_calendar
from xsfa._positions.pattern import DAY, MONTH, NEAR, Cycle
from xsfa._positions.points import has_calendar, kind_of, measured, of_same_kind, plain
from xsfa._positions.spelling import codes_of, read_code
from xsfa.core.covariance.structures.ordered.steps import in_steps

_PARTS_OF_A_MONTH = (1, 2, 3)
_TIGHT = 0.13  # of a step: how far labels stray when they keep to one day of the month
_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}  # days


def calendar_positions(fitted: pd.Index, labels: Sequence[Any] | None = None) -> np.ndarray | None:
    """Return positions on the line of the `fitted` labels: their own, or those of other `labels`.

    They are as `as_numbers` has them, but that the calendar's steps are even: each month, business
    day or opening hour counts for its mean length in days. Numbers that spell dates lose their
    jumps, as from 201912 to 202001. None means no order, or labels of another kind.
    """
    if labels is None and isinstance(fitted, pd.DatetimeIndex):
        positions = _of_dates(fitted.asi8.tobytes(), fitted.dtype)
        return None if positions is None else positions.copy()
    return _positions(fitted, labels)


@lru_cache(maxsize=8)  # a fit asks for the same dates dozens of times
def _of_dates(ticks: bytes, dtype: Any) -> np.ndarray | None:
    return _positions(pd.DatetimeIndex(np.frombuffer(ticks, np.int64), dtype=dtype), None)


def _positions(fitted: pd.Index, labels: Sequence[Any] | None) -> np.ndarray | None:
    points = plain(fitted)
    wanted = points if labels is None else of_same_kind(labels, points)
    if wanted is None or (days := measured(wanted, points)) is None:
        return None
    known = points.dropna().unique().sort_values()
    if len(known) < 2 or not np.isfinite(days).all():
        return days
    for code in codes_of(known):
        if code is None:
            return _even(known, wanted) if has_calendar(known) else days
        if (others := read_code(wanted, code)) is not None:
            dates, numbers = code.read(known.to_numpy(int)), known.to_numpy(float)
            scale = np.diff(numbers).min() / np.diff(_even(dates, dates)).min()
            return numbers[0] + (scale * _even(dates, others)).round(6)
    return None


def calendar_seasons(index: pd.Index) -> dict[str, float]:
    """Return the lengths of a "day", "week" and "year" in steps, where they have two or more."""
    if kind_of(known := plain(index)) == "unordered":
        return {}
    known = known.dropna().unique().sort_values()
    if (code := codes_of(known)[-1]) is not None:
        known = code.read(known.to_numpy(int))
    if kind_of(known) == "number" or len(known) < 2:
        return {}
    step = in_steps(np.asarray(calendar_positions(known)))[1]
    seasons = {"day": 1 / step, "week": 7 / step, "year": 12 * MONTH / step}
    if kind_of(known) == "cftime" and _in_months(known, known) is None:
        seasons["year"] = _YEARS.get(known[0].calendar, 12 * MONTH) / step
    if has_calendar(known) and (found := find_calendar(known)) and found[1].cycle == Cycle(7 * DAY):
        hours = np.unique(found[1].slots // DAY, return_counts=True)[1]
        seasons["day"] = 0 if np.ptp(hours) else hours[0]  # a day that is closed takes no steps
    return {name: round(float(n), 6) for name, n in seasons.items() if n > 1.999}


def local_clock_shift(index: pd.Index, labels: Sequence[Any] | None = None) -> np.ndarray:
    """Return what to add to `calendar_positions`, so that they follow the local wall clock."""
    known = (points := plain(index)).dropna().unique()
    wanted = points if labels is None else of_same_kind(labels, points)
    assert wanted is not None
    if getattr(known, "tz", None) is None or "day" not in calendar_seasons(known):
        return np.zeros(len(wanted))
    if (found := find_calendar(known.sort_values())) and found[0].zone != "UTC":
        return np.zeros(len(wanted))  # they follow it already
    both = pd.date_range(known.max(), periods=4, freq="91D").append(wanted.tz_convert(known.tz))
    offsets = (Clock(both[0], known.tz).ticks(both) - Clock(both[0]).ticks(both)) / DAY
    return offsets[4:] - offsets[:4].min()


def _even(known: pd.Index, wanted: pd.Index) -> np.ndarray:
    if (zone := getattr(known, "tz", None)) is not None:
        wanted = wanted.tz_convert(zone)
    if (months := _in_months(known, wanted)) is not None:
        return months
    clock, pattern = find_calendar(known) or (Clock(known[0], zone or "UTC"), None)
    own, ticks = clock.ticks(known), clock.ticks(wanted)
    # Labels keep their distance across a longer pause, such as a winter.
    if pattern and (len(pattern.slots) == 1 or pattern.cycle.length / DAY in (1, 7, MONTH)):
        origin = int(pattern.ceiling(own[:1])[0])
        exact, steps = pattern.steps(own, origin), pattern.steps(ticks, origin)
        if abs(exact - exact.round()).max() < NEAR and np.diff(exact.round()).all():
            steps = np.where(np.isin(ticks, own), steps.round(), steps) - exact[0].round()
            return steps * (pattern.cycle.length / DAY) / len(pattern.slots)
    if not np.ptp(own % DAY):
        return (ticks - own[0]) / DAY
    return np.asarray(measured(wanted, known))


def _in_months(known: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    """Measure in months or their parts, if the known labels keep near one place in them."""
    spacings = np.diff(np.asarray(measured(known, known)))
    even_in_days = not (spacings % spacings.min()).any()
    for parts in _PARTS_OF_A_MONTH if spacings.min() > 5 else ():
        x, others = parts * _months(known), parts * _months(wanted)
        steps = (x - x[0]).round()
        spread = np.ptp(x - steps)
        by_chance = len(x) * spread ** (len(x) - 1) > 0.02
        # Steps of 30 days drift through the month; those of one length that stay put are months.
        drifting = even_in_days and spread > 0.005
        if spread < NEAR and not by_chance and not drifting and np.diff(steps).all():
            others = others - np.interp(others, x, x - steps)
            whole = others.round()
            on_steps = (abs(others - whole) <= max(spread, _TIGHT)).all()
            distinct = len(np.unique(whole)) == len(np.unique(others))
            return (whole if on_steps and distinct else others) * MONTH / parts
    return None


def _months(dates: pd.Index) -> np.ndarray:
    days = np.asarray(dates.day) - 1 + (np.asarray(dates.hour) + np.asarray(dates.minute) / 60) / 24
    return np.asarray(12.0 * dates.year + dates.month) + days / np.asarray(dates.days_in_month)
