"""The pattern of whole numbers, or of times as ticks: a cycle, and the slots that it has open.

Even steps are a cycle of one slot, business days a week of five, and half months a month of two.
Of all the patterns that are tried, the one that describes the labels most briefly is theirs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

DAY = 86_400_000_000  # ticks, which are microseconds from 1970
MONTH = 365.2425 / 12  # days
NEAR = 0.25  # of a step: a label that a holiday has moved so far still stands for its slot
_ROOM = 64 * DAY  # for a month's slots, on both sides of their anchor
_ODDS = 3.0  # in nats, against a cycle of several slots, and against a stray label
_NEIGHBOURS, _STRAYS = 0.6, 0.1  # the shares of labels that a clear pattern needs, and allows
_RECENT = 4  # steps, which must bear the pattern out by themselves
_FEWEST_GAPS = 4  # that recur, in a cycle that is not the calendar's


class Cycle(NamedTuple):
    """A cycle of one length."""

    length: int

    def split(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of each tick's cycle, and its slot there."""
        return np.divmod(ticks, self.length)

    def joined(self, cycles: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Undo `split`."""
        return cycles * self.length + slots


@dataclass(frozen=True)
class Months:
    """A cycle of months, whose slots count from the first, last or middle of some `weekdays`.

    From "either" end, the last day is the 31st, and the others count from the first.
    """

    clock: Any
    count: int
    anchor: str = "first"
    weekdays: str = "1111111"

    @property
    def length(self) -> float:
        """The mean length in ticks."""
        return self.count * MONTH * DAY

    def split(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of each tick's cycle, and its slot there."""
        cycles, within = np.divmod(months := self.clock.months(ticks), self.count)
        anchor, end = self._anchor_and_end(months)
        if self.anchor == "either":
            anchor = np.where(ticks < end - DAY, anchor, end - 31 * DAY)
        return cycles, within * _ROOM + _ROOM // 2 + ticks - anchor

    def joined(self, cycles: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Undo `split`. A day that a month lacks is its last."""
        within, offsets = np.divmod(slots, _ROOM)
        anchor, end = self._anchor_and_end(cycles * self.count + within)
        ticks = anchor + offsets - _ROOM // 2
        return np.minimum(ticks, end - DAY + ticks % DAY)

    def _anchor_and_end(self, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = self.clock.first_days(months), self.clock.first_days(months + 1)
        if self.anchor == "middle":
            return (start + end) * (DAY // 2), end * DAY
        day, roll = (end - 1, "backward") if self.anchor == "last" else (start, "forward")
        day = np.busday_offset(day.astype("M8[D]"), 0, roll, self.weekdays)  # type: ignore[call-overload]
        return day.astype(np.int64) * DAY, end * DAY


class Pattern(NamedTuple):
    """The slots of all cycles are numbered as steps. `cost` is that of a description, in nats."""

    cycle: Cycle | Months
    slots: np.ndarray
    cost: float

    def at(self, steps: np.ndarray) -> np.ndarray:
        """Return the ticks of whole steps."""
        cycles, places = np.divmod(steps, len(self.slots))
        return self.cycle.joined(cycles, self.slots[places])

    def ceiling(self, ticks: np.ndarray) -> np.ndarray:
        """Return the first step that is not before each tick."""
        cycles, slots = self.cycle.split(ticks)
        return cycles * len(self.slots) + np.searchsorted(self.slots, slots)

    def steps(self, ticks: np.ndarray, origin: int) -> np.ndarray:
        """Return ticks in steps from the step `origin`, with fractions between the slots."""
        after = self.ceiling(ticks)
        upper, lower = self.at(after), self.at(after - 1)
        return after - origin - (upper - ticks) / np.maximum(upper - lower, 1)

    def following(self, ticks: np.ndarray, count: int) -> np.ndarray:
        """Return at least so many ticks after the last."""
        after = int(self.ceiling(ticks[-1:])[0])
        if abs(after + count) / len(self.slots) * self.cycle.length >= 2**63:
            raise OverflowError
        first = after + round(self.steps(ticks[-1:], after)[0]) + 1
        spare = 0 if len(self.slots) == 1 else 2 + count // 100  # for slots that coincide
        found = np.unique(self.at(first + np.arange(count + spare)))
        return found[found > ticks[-1]]


def find_pattern(ticks: np.ndarray, clock: Any = None, exact: bool = False) -> Pattern | None:
    """Return the pattern of two or more rising ticks, if it is clear. Only dates have a `clock`.

    Some labels may be missing, and a few astray, unless it must be `exact`.
    """
    best, fewest = None, np.inf
    for pattern in _candidates(ticks, clock):
        steps = pattern.ceiling(ticks)
        is_on = pattern.at(steps) == ticks
        if (found := int(is_on.sum())) < 2:
            continue
        size = np.ptp(steps[is_on]) + 1
        cost = pattern.cost + _choices(size, found)
        cost += (len(ticks) - found) * (np.log(len(ticks)) + _ODDS)
        if cost < fewest - 1e-6:
            best, fewest = (pattern, is_on, is_on[1:] & is_on[:-1] & (np.diff(steps) == 1)), cost
        if fewest < 1e-6:
            break
    if best is None:
        return None
    pattern, is_on, is_next = best
    last = pattern.steps(ticks[-1:], int(pattern.ceiling(ticks[-1:])[0]))[0]
    is_usual = is_next.mean() >= (1 if exact else _NEIGHBOURS) and (~is_on).mean() <= _STRAYS
    is_current = is_next[-_RECENT:].any() and (~is_on[-_RECENT:]).sum() < 2
    is_clear = is_usual and is_current and abs(last - round(last)) < NEAR
    return pattern._replace(cost=round(fewest, 6)) if is_clear else None


def _candidates(ticks: np.ndarray, clock: Any) -> Iterator[Pattern]:
    """Yield the plainest first, since those win a tie."""
    step = _commonest(spacings := np.diff(ticks))
    is_sparse = clock is not None and step > 5 * DAY
    cycles: list[Cycle | Months] = [Cycle(step)]
    if is_sparse:
        count = max(1, _commonest(np.diff(clock.months(ticks))))
        weekday = "".join("01"[day == _commonest((ticks // DAY + 3) % 7)] for day in range(7))
        cycles[:0] = [Months(clock, count, anchor) for anchor in ("either", "first", "last")]
        cycles += [Months(clock, count, "middle")]
        for weekdays in "1111100", weekday:
            cycles += [Months(clock, count, anchor, weekdays) for anchor in ("first", "last")]
    year = Months(clock, 12, "either" if is_sparse else "first")
    if clock is None:
        cycles += [Cycle(100)]  # as in 1912, 2001 for months, or 930, 1000 for times of day
    else:
        cycles += [Cycle(DAY), Cycle(7 * DAY), year]
    if len(resumptions := ticks[1:][spacings > step]) >= _FEWEST_GAPS:
        cycles += [Cycle(_commonest(np.diff(resumptions)))]
    for cycle in cycles:
        slots, counts = np.unique(cycle.split(ticks)[1], return_counts=True)
        slots = slots[3 * counts >= counts.max()]
        if len(ticks) < 2 * len(slots):
            continue
        cost = _ODDS + _choices(max(cycle.length / step, len(slots)), len(slots))
        cost += 2 * (cycle is year)  # a month that is missing in two years may well be chance
        yield Pattern(cycle, slots, cost := cost if len(slots) > 1 else 0)
        if clock is not None and cycle == Cycle(DAY):  # a working week, though seen but once
            for days, odds in (5, 2), (6, 4):
                starts = DAY * ((np.arange(days) + 4) % 7)  # 1970 began on a Thursday
                yield Pattern(Cycle(7 * DAY), np.sort(starts[:, None] + slots, None), cost + odds)


def _commonest(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _choices(total: float, some: float) -> float:
    """Return the log of the binomial coefficient."""
    return float(-np.log1p(total) - betaln(total - some + 1, some + 1))
