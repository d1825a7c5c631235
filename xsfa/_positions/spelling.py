"""Dates that are spelled as text, or as whole numbers such as 201912."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

_ISO = re.compile(r"(\d{4}-(?:W\d\d|\d\d(?:-\d\d(?:[T ][\d:.]+)?)?))(Z|[+-]\d\d:?\d\d)?")
_YEARS = 1600, 2250  # outside which a number is only a number
_OTHER_SPELLINGS = {
    r"\d{4}": "%Y",
    r"\d{4}Q[1-4]": "%YQ%q",
    r"\d{4}-Q[1-4]": "%Y-Q%q",
    r"\d{8}": "%Y%m%d",
    r"\d{4}/\d\d/\d\d": "%Y/%m/%d",
}


def read_text(labels: pd.Index) -> pd.Index | None:
    """Return text that starts with a year and spells a date or time as dates, or else None."""
    if _other_spelling(labels):
        with suppress(ValueError):
            return pd.DatetimeIndex([pd.Period(label).start_time for label in labels])
    if not all(isinstance(label, str) and _ISO.fullmatch(label) for label in labels):
        return None
    if len(labels) > 1 and all(x[5:] == f"{int(x[:4]) + 1}"[2:] for x in labels):
        return None  # financial years, such as 2010-11
    with suppress(ValueError):
        if "W" in (last := max(labels)):
            return pd.to_datetime(labels + "-1", format="%G-W%V-%u")
        if (zone := pd.Timestamp(last).tz) is None:
            return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        return pd.to_datetime(labels, format="ISO8601", utc=True).tz_convert(zone)
    return None


def as_text_like(dates: pd.Index, labels: pd.Index) -> pd.Index:
    """Spell dates as the latest of some labels is spelled."""
    if spelling := _other_spelling(labels):
        return dates.to_period("D").strftime(spelling)
    _, body, offset, _ = _ISO.split(last := max(labels))
    if "W" in body:
        return dates.strftime("%G-W%V")
    wall = dates.tz_convert(pd.Timestamp(last).tz).tz_localize(None) if offset else dates
    texts = pd.Index(np.datetime_as_string(wall.to_numpy(), "us")) + "000"
    return texts.str[: len(body)].str.replace("T", body[10:11]) + (offset or "")


def _other_spelling(labels: pd.Index) -> str | None:
    for pattern, spelling in _OTHER_SPELLINGS.items():
        if all(isinstance(label, str) and re.fullmatch(pattern, label) for label in labels):
            return spelling if all(_YEARS[0] < int(x[:4]) < _YEARS[1] for x in labels) else None
    return None


class Parts(NamedTuple):
    """A year and then its part, below `base`. Parts are a `stride` apart, from the `first`."""

    base: int
    first: Callable[[np.ndarray], np.ndarray]
    stride: int = 1

    def read(self, numbers: np.ndarray) -> pd.Index:
        """Return the parts' first days."""
        years, parts = np.divmod(numbers, self.base)
        starts = self.first((years - 1970).astype("M8[Y]")) + self.stride * (parts - 1)
        return pd.DatetimeIndex(starts.astype("M8[us]"))

    def written(self, dates: pd.Index) -> np.ndarray:
        """Undo `read`."""
        years = (times := dates.to_numpy()).astype("M8[Y]")
        years += (times >= self.first(years + 1)).astype(int) - (times < self.first(years))
        first = self.first(years)
        parts = (times.astype(first.dtype) - first).astype(int) // self.stride + 1
        return (years.astype(int) + 1970) * self.base + parts


class Digits(NamedTuple):
    """A year, a month, a day, and as much of a time as `base` has room for."""

    base: int

    def read(self, numbers: np.ndarray) -> pd.Index:
        """Return the dates."""
        return pd.to_datetime((numbers * (10**10 // self.base)).astype(str), format="%Y%m%d%H%M%S")

    def written(self, dates: pd.Index) -> np.ndarray:
        """Undo `read`."""
        return dates.strftime("%Y%m%d%H%M%S").to_numpy(np.int64) // (10**10 // self.base)


def _week_of_4_january(weekday: str) -> Callable[[np.ndarray], np.ndarray]:
    return lambda years: np.busday_offset(years.astype("M8[D]") + 3, 0, "backward", weekday)


Code = Parts | Digits
_CODES: tuple[Code, ...] = (
    Parts(10, lambda years: years.astype("M8[M]"), 3),
    Parts(100, lambda years: years.astype("M8[M]")),
    Parts(100, _week_of_4_january("Mon"), 7),  # ISO's weeks
    Parts(100, _week_of_4_january("Sun"), 7),  # epidemiological weeks
    Parts(1000, lambda years: years.astype("M8[D]")),
    *(Digits(10**digits) for digits in (4, 6, 8, 10)),
)


def codes_of(labels: pd.Index) -> list[Code | None]:
    """Return what rising labels may spell, the likeliest first. None stands for themselves."""
    if labels.dtype.kind not in "iuf" or len(labels) < 2:
        return [None]
    numbers = labels.to_numpy(float)
    codes = [
        code
        for code in _CODES
        if _YEARS[0] < numbers[0] / code.base < numbers[-1] / code.base < _YEARS[1]
        and np.ptp(numbers % code.base)  # or else they go by years, as plain numbers do
        and read_code(labels, code) is not None
    ]
    # Until a year has ended, 201901 to 201909 may be months, weeks or a plain count.
    is_settled = codes and (isinstance(codes[0], Digits) or np.ptp(numbers // codes[0].base))
    return [codes[0]] if is_settled else [*codes, None]


def read_code(labels: pd.Index, code: Code) -> pd.Index | None:
    """Return numbers as dates, or None if any is not one."""
    with suppress(ValueError):
        if (code.written(dates := code.read(labels.to_numpy(np.int64))) == labels).all():
            return dates
    return None
