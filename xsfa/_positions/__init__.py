"""Ordered labels as numbers on a line. Times count in days from the earliest label."""

from xsfa._positions.ahead import next_labels
from xsfa._positions.line import calendar_positions, calendar_seasons, local_clock_shift
from xsfa._positions.points import among, as_numbers, like_labels

__all__ = [
    "among",
    "as_numbers",
    "calendar_positions",
    "calendar_seasons",
    "like_labels",
    "local_clock_shift",
    "next_labels",
]
