"""Labels that keep a pattern, each long enough to show it and to go on."""

from datetime import timedelta, timezone
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from dateutil import tz


def dates(freq, periods=60, start="2019-01-01", **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def hours(first, last, weekdays=7, days=30, start="2022-03-14", freq="h", **options):
    every = pd.date_range(
        start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, **options
    )
    return every[(every.hour >= first) & (every.hour <= last) & (every.day_of_week < weekdays)]


def week(mask):
    return dates(pd.offsets.CustomBusinessDay(weekmask=mask))


def days_of_months(*days):
    every = dates("D", 800)
    return every[every.day.isin(days)]


def cf(freq, calendar, start="2001"):
    return xr.date_range(start, periods=60, freq=freq, calendar=calendar, use_cftime=True)


def spelled(index, form):
    return index.strftime(form).astype(int)


def middles(starts):
    return pd.Index([a + (b - a) / 2 for a, b in pairwise(starts)])


_SATURDAYS = hours(9, 17, 6, days=45)
_SUNDAYS = dates("W-SUN", 120, "2013-06-02") + pd.Timedelta(days=3)
_FREQUENCIES = "7min 90min 5h D 2D 10D 28D 30D W 2W-WED B bh SMS SME MS ME 2MS BMS BME QS QE-NOV"
_FREQUENCIES += " BQE 6ME YS YE-JUN BYE WOM-3FRI"

# Their positions are evenly spaced.
EVEN = {
    **{freq: dates(freq) for freq in _FREQUENCIES.split()},
    "last Thursdays": dates(pd.offsets.LastWeekOfMonth(weekday=3)),
    "six days": week("1111110"),
    "Sunday to Thursday": week("1111001"),
    "three days": week("1010100"),
    "weekends": week("0000011"),
    "opening hours": hours(7, 17, days=9),
    "office hours": hours(8, 15, 5, days=13),
    "half hours": hours(9, 12, 6, freq="30min"),
    "short Saturdays": _SATURDAYS[(_SATURDAYS.day_of_week < 5) | (_SATURDAYS.hour < 13)],
    "a lunch break": (shop := hours(9, 17))[shop.hour != 13],
    "three readings a day": (day := hours(0, 23))[day.hour.isin([7, 14, 21])],
    "local opening hours": hours(7, 17, tz="Europe/Paris"),
    "local opening hours in UTC": hours(9, 15, 5, tz="Europe/Paris").tz_convert(None),
    "local hours": dates("h", 90, "2022-10-27", tz="Europe/Paris"),
    "local six hours": dates("6h", 200, "2022-03-01").tz_localize("Europe/Paris"),
    "local days": dates("D", 60, "2022-09-07", tz="Europe/Paris"),
    "dateutil": dates("D", 60, "2022-03-01", tz=tz.gettz("America/New_York")),
    "an offset": dates("B", tz=timezone(timedelta(hours=5.5))),
    "days of UTC": dates("D", 64, "2022-09-01", tz="UTC").tz_convert("Europe/Berlin"),
    **{
        f"{freq} of {zone} in UTC": dates(freq, periods, tz=zone).tz_convert(None)
        for zone in ["Europe/Berlin", "America/Chicago", "Australia/Sydney"]
        for freq, periods in [("D", 305), ("B", 220), ("W", 48), ("MS", 42), ("ME", 42)]
    },
    "months of Tokyo in UTC": dates("MS", tz="Asia/Tokyo").tz_convert("UTC"),
    "the 30th": pd.DatetimeIndex([x + pd.DateOffset(day=30) for x in dates("MS")]),
    "the 28th": days_of_months(28),
    "thirds of months": days_of_months(1, 11, 21),
    "quarters of months": days_of_months(1, 8, 15, 22),
    "mid-month": middles(dates("MS")),
    "three centuries": dates("YS", 320, "1700", unit="ns"),
    "three centuries of weeks": dates("28D", 4000, "1700", unit="s").as_unit("ns"),
    "nanoseconds": dates("250ns", tz="Asia/Tokyo", unit="ns"),
    "seconds": dates("MS", unit="s"),
    **{f"periods of {x}": pd.period_range("2019", periods=60, freq=x) for x in ["h", "W", "Q-NOV"]},
    "periods of six days": week("1111110").to_period("D"),
    "durations": pd.timedelta_range("-1D", periods=60, freq="90min"),
    **{f"{x} of 360 days": cf(x, "360_day") for x in ["6h", "D", "MS", "ME"]},
    **{f"{x} without leaps": cf(x, "noleap") for x in ["D", "30D", "ME", "QS", "YS"]},
    "year 1": cf("MS", "julian", "0001"),
    "mid-month without leaps": xr.CFTimeIndex(middles(cf("MS", "noleap"))),
    "opening hours of 360 days": (x := cf("3h", "360_day"))[x.hour > 5],
    "yyyymm": spelled(dates("MS"), "%Y%m"),
    "yyyymm as floats": spelled(dates("QE"), "%Y%m").astype(float),
    "yyyymmdd": spelled(dates("D", 64, "2020-01-01"), "%Y%m%d"),
    "yyyymmdd of business days": spelled(dates("B"), "%Y%m%d"),
    "yyyymmdd of month ends": spelled(dates("ME"), "%Y%m%d"),
    "yyyymmddhh": spelled(dates("6h"), "%Y%m%d%H"),
    "yyyyddd": spelled(dates("D", 400), "%Y%j"),
    "yyyyww": spelled(dates("W", 108), "%G%V"),
    "epidemiological weeks": 100 * _SUNDAYS.year + (_SUNDAYS.day_of_year - 1) // 7 + 1,
    "yyyyq": 10 * dates("QS").year + dates("QS").quarter,
    "text": dates("B").strftime("%Y-%m-%d"),
    "months as text": dates("MS").strftime("%Y-%m"),
    "weeks as text": dates("W", 108).strftime("%G-W%V"),
    "hours as text": hours(7, 17).strftime("%Y-%m-%d %H:%M"),
    "UTC as text": dates("6h").strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "an offset as text": dates("D").strftime("%Y-%m-%dT%H:%M:%S+05:30"),
    "tenths": pd.Index((np.arange(60) / 10).round(1)),
    "bytes": pd.Index(np.arange(60, dtype=np.int8)),
}

UNEVEN = {
    "summers": (x := dates("MS", 120))[x.month.isin([6, 7, 8])],
    "summer days": (x := dates("D", 4 * 365 + 155))[x.month.isin([6, 7, 8])],
    "four days on and two off": dates("D", 90)[np.arange(90) % 6 < 4],
    "numbered weekdays": pd.Index([n for n in range(90) if n % 7 < 5]),
    "yymm": spelled(dates("MS", 63), "%y%m"),
    "abridged ages": pd.Index([0, 1, *range(5, 130, 5)]),
    "quarters and then months": dates("QS", 100, "1994").append(dates("MS", 20)),
    "lead times": pd.to_timedelta([*range(0, 144, 3), *range(144, 300, 6)], "h"),
    "age groups": pd.IntervalIndex.from_arrays(range(0, 150, 5), range(4, 150, 5), "both"),
}
