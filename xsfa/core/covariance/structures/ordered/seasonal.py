"""A pattern that repeats along a coordinate, and finding its period."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.fft import next_fast_len, rfft

from xsfa.core.covariance.structures.kernel import Kernel, Priors

_UNKNOWN = 1e9  # the period, in steps, until the data have been seen
_HARMONICS = 12
_PADDING = 16  # frequencies tried between two that the series can tell apart
_NEIGHBOURS = 8  # such frequencies on either side, which show the power that chance gives
_MOST_SERIES = 200


@dataclass(frozen=True, eq=False)
class Seasonal(Kernel):
    """A periodic correlation times one that fades with distance.

    `shape` holds the period in steps, and the logs of the pattern's width as a share of the period
    and of the number of periods over which it fades.
    """

    kind = "seasonal"
    description = "seasonal"

    @classmethod
    def priors(cls, span: float, step: float, period: float | None = None) -> Priors:
        steps = _UNKNOWN if period is None else period / step
        return [(steps, 0.0), (np.log(0.15), 1.0), (np.log(30), 2.0)]

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        if self.shape[0] != _UNKNOWN:
            return self
        period = find_cycles(rows, self.steps, turn + 1)[-1].period
        centres = np.append(period, self.centres[1:])
        return self._with(shape=centres, centres=centres)

    @property
    def reach(self) -> int:
        return int(3 * self.shape[0])

    @property
    def is_stationary(self) -> bool:
        return True

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        cycles, (width, memory) = np.abs(x - y) / self.shape[0], np.exp(self.shape[1:])
        return np.exp(-((np.sin(np.pi * cycles) / (np.pi * width)) ** 2) - cycles / memory)

    def shape_parameters(self) -> dict[str, float]:
        return {"period": float(self.shape[0] * self.step)}


class Cycle(NamedTuple):
    """A period in steps, and a log likelihood ratio for it, which chance seldom takes above 0."""

    period: float
    evidence: float


def find_cycles(rows: np.ndarray, steps: np.ndarray, count: int = 1) -> list[Cycle]:
    """Return the periods whose harmonics stand highest above their neighbours in the spectrum.

    `rows` has a series in each column, with NaN in its gaps. A period is a whole number of steps
    unless another is clearly better. Each is found with the earlier ones' harmonics taken out.
    """
    length = int(steps.max().round()) + 1
    if length < 6:
        return [Cycle(float(length), -np.inf)] * count
    frequencies, excess = _excess_power(rows, steps.round().astype(int), length)
    whole = np.arange(2.0, length // 2 + 1)
    periods = np.append(whole, 1 / frequencies[frequencies >= 2 / length])
    harmonics = np.arange(1, _HARMONICS + 1) / periods[:, None]
    # Trying many periods has a price, and one that is not whole pays for more of them.
    price = 3 + np.where(periods % 1, 2.0, 1.0) * np.log(length)
    cycles = []
    for _ in range(count):
        gains = np.where(harmonics <= 0.5, np.interp(harmonics, frequencies, excess) - 1.5, 0)
        evidence = gains.cumsum(1).max(1) - price
        best = int(evidence.argmax())
        # A multiple of the period has all its harmonics too, and chance may add to them.
        divisors = (periods[best] % whole == 0) & (evidence[: len(whole)] > 0.8 * evidence[best])
        best = int(divisors.argmax()) if divisors.any() else best
        cycles.append(Cycle(float(periods[best]), float(evidence[best])))
        distance = (frequencies + 1.5 / length) % (1 / periods[best])
        excess = np.where(distance < 3 / length, 0, excess)
    return cycles


def _excess_power(rows: np.ndarray, places: np.ndarray, length: int) -> tuple[np.ndarray, ...]:
    """Return frequencies, and the log likelihood ratio for more power at each than around it."""
    from scipy.ndimage import median_filter  # slow to import

    rows = rows[:, (~np.isnan(rows)).sum(0) > 2]
    rows = rows[:, :: 1 + rows.shape[1] // _MOST_SERIES]
    padded = next_fast_len(_PADDING * length)
    power = np.full(padded // 2 + 1, 1e-12)
    for series in rows.T:
        seen = np.flatnonzero(~np.isnan(series))
        seen = seen[np.argsort(places[seen], kind="stable")]
        # Changes have a far flatter spectrum than a series that trends or wanders.
        changes = np.diff(np.interp(np.arange(length), places[seen], series[seen]))
        changes -= changes.mean()
        power += np.abs(rfft(changes / (changes.std() or 1), padded)) ** 2
    frequencies = np.arange(len(power)) / padded
    coarse = median_filter(power[::_PADDING], 2 * _NEIGHBOURS + 1, mode="mirror")
    ratios = np.maximum(power / np.interp(frequencies, frequencies[::_PADDING], coarse), 1)
    # Series may move together, and most do so slowly. The spread of the ratios around a frequency
    # says how many are independent there.
    spread = median_filter(
        np.abs(np.log(power[::_PADDING] / coarse)), 6 * _NEIGHBOURS + 1, mode="mirror"
    )
    spread = np.interp(frequencies, frequencies[::_PADDING], np.maximum(spread, np.median(spread)))
    independent = np.clip(0.25 / np.maximum(spread, 1e-3) ** 2, 0.6, 10)
    return frequencies, independent * (ratios - 1 - np.log(ratios))
