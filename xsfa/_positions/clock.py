"""Dates as ticks, on the clock by which they are most regular."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._positions.pattern import DAY, Pattern, find_pattern

_TICK = timedelta(microseconds=1)
# Local days are often stored in UTC. These stand for the usual rules of summer time.
_ZONES = """
    Europe/London Europe/Berlin Europe/Athens America/New_York America/Chicago America/Denver
    America/Los_Angeles America/Anchorage America/Halifax America/Mexico_City America/Santiago
    America/Sao_Paulo Australia/Sydney Australia/Adelaide Pacific/Auckland Asia/Jerusalem
    Africa/Cairo
"""


@dataclass(frozen=True)
class Clock:
    """The wall clock of a `zone`, for dates `like` one. Dates without a zone are taken as UTC."""

    like: Any
    zone: Any = "UTC"

    def ticks(self, dates: pd.Index) -> np.ndarray:
        """Return what the clock shows."""
        if not isinstance(dates, pd.DatetimeIndex):
            epoch = self._first(0)
            return np.array([(date - epoch) // _TICK for date in dates])
        dates = dates.as_unit("us").tz_localize("UTC") if dates.tz is None else dates.as_unit("us")
        now, before = (
            x.tz_convert(self.zone).tz_localize(None).asi8 for x in (dates, dates - _TICK)
        )
        return np.where((before + 1) % DAY, now, before + 1)  # a day may begin at one o'clock

    def dates(self, ticks: np.ndarray) -> pd.Index:
        """Undo `ticks`. A time that comes twice is the first, and one that is skipped the next."""
        if not isinstance(self.like, pd.Timestamp):
            return xr.CFTimeIndex(self._first(0) + ticks.astype("m8[us]").astype(object))
        local = pd.DatetimeIndex(ticks.astype("M8[us]"))
        zoned = local.tz_localize(self.zone, np.ones(len(ticks), bool), "shift_forward")
        return zoned.tz_convert(self.like.tz).unique()

    def months(self, ticks: np.ndarray) -> np.ndarray:
        """Return the number of each tick's month, from January 1970."""
        if isinstance(self.like, pd.Timestamp):
            return ticks.astype("M8[us]").astype("M8[M]").astype(np.int64)
        return np.array([12 * (date.year - 1970) + date.month - 1 for date in self.dates(ticks)])

    def first_days(self, months: np.ndarray) -> np.ndarray:
        """Return the number of each month's first day."""
        if isinstance(self.like, pd.Timestamp):
            return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
        distinct, places = np.unique(months, return_inverse=True)
        return self.ticks([self._first(month) for month in distinct.tolist()])[places] // DAY

    def _first(self, month: int) -> Any:
        midnight = self.like.replace(hour=0, minute=0, second=0, microsecond=0)
        return midnight.replace(year=1970 + month // 12, month=month % 12 + 1, day=1)


def find_calendar(dates: pd.Index, exact: bool = False) -> tuple[Clock, Pattern] | None:
    """Return the pattern of two or more rising dates, if it is clear, and the clock it keeps."""
    clocks = [Clock(dates[0])]
    if (own := getattr(dates, "tz", None)) is not None:
        clocks.append(Clock(dates[0], own))
    is_moved = isinstance(dates, pd.DatetimeIndex) and _is_moved(clocks[-1].ticks(dates))
    if is_moved and (fewest := _times_of_day(clocks[-1], dates)) > 1:
        others = [Clock(dates[0], zone) for zone in _ZONES.split()]
        clocks += [clock for clock in others if _times_of_day(clock, dates) < fewest]
    found = []
    for number, clock in enumerate(clocks):
        ticks = clock.ticks(dates)
        if (np.diff(ticks) > 0).all() and (pattern := find_pattern(ticks, clock, exact)):
            # Until the clocks change, days are taken to be local, and hours to be even.
            is_odd = (number > 0) == (pattern.cycle.length < DAY)
            found.append(((pattern.cost, (ticks % DAY).any(), is_odd), clock, pattern))
    return min(found, key=lambda each: each[0])[1:] if found else None


def _is_moved(ticks: np.ndarray) -> bool:
    """Say whether two spacings differ by an hour, as at a change of the clocks."""
    spacings = np.unique(np.diff(ticks)) % DAY
    return bool(np.isin((spacings + DAY // 24) % DAY, spacings).any())


def _times_of_day(clock: Clock, dates: pd.Index) -> int:
    return len(pd.unique(clock.ticks(dates) % DAY))
