"""The Heligman-Pollard law: its parameters, its rates in age groups, and their derivatives."""

from typing import NamedTuple

import numpy as np


class Parameter(NamedTuple):
    """What a parameter of the law stands for, and the range in which it is sought."""

    meaning: str
    bounds: tuple[float, float]


PARAMETERS = {
    "A": Parameter("level of child mortality", (1e-8, 0.9)),
    "B": Parameter("displacement of age in infancy", (1e-8, 5.0)),
    "C": Parameter("decline of mortality in childhood", (1e-3, 1.0)),
    "D": Parameter("height of the hump", (1e-9, 1.0)),
    "E": Parameter("narrowness of the hump", (0.1, 200.0)),
    "F": Parameter("age of the hump", (10.0, 60.0)),
    "G": Parameter("level of senescent mortality", (1e-12, 0.5)),
    "H": Parameter("yearly rise of senescent mortality", (1.001, 1.4)),
}
# H acts through its power of age, so its logarithm is counted over this many years.
_AGE_SPAN = 50.0


def to_working_scale(parameters: np.ndarray) -> np.ndarray:
    """Map parameters, along the last axis, to a scale on which a step of one is large for each."""
    points = np.log(parameters)
    points[..., -1] *= _AGE_SPAN
    return points


def from_working_scale(points: np.ndarray) -> np.ndarray:
    """Undo `to_working_scale`."""
    return np.exp(points / np.append(np.ones(len(PARAMETERS) - 1), _AGE_SPAN))


def log_group_rates(
    points: np.ndarray, infant_years: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log rates by (point, group), and their derivatives by (point, parameter, group)."""
    # Arrays run by (year within the group, group, point). Narrow groups are padded.
    offsets = np.arange(widths.max())[:, None]
    age, inside = (ages + offsets)[..., None], (offsets < widths)[..., None]
    odds, odds_slopes = _odds(points, age)
    surviving = 1 / (1 + odds * inside)
    alive = np.cumprod(surviving, axis=0)
    years_if_dying = np.where(age == 0, infant_years, 0.5)
    dying = alive * odds * inside
    years = (alive + years_if_dying * dying) * inside
    deaths, exposure = dying.sum(axis=0), years.sum(axis=0)

    # Higher odds in one year add to the deaths, and take from that year's and later exposure.
    later_years = exposure - np.cumsum(years, axis=0)
    lost_years = (1 - years_if_dying) * alive + later_years
    by_odds = inside * surviving * (alive[-1] / deaths + lost_years / exposure)
    slopes = np.array([(by_odds * each).sum(axis=0) for each in odds_slopes])
    return np.log(deaths / exposure).T, slopes.transpose(2, 0, 1)


def _odds(points: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the odds of dying within a year, and their derivatives on the working scale."""
    log_a, _, _, _, _, log_f, log_g, rise = points.T
    _, b, c, d, e, _, _, _ = from_working_scale(points).T
    log_shifted = np.log(age + b)
    power = np.exp(c * log_shifted)
    childhood = np.exp(log_a * power)
    distance = np.log(np.maximum(age, 1)) - log_f
    hump = d * np.exp(-e * distance**2) * (age > 0)
    old_age = np.exp(log_g + rise * (age / _AGE_SPAN))
    by_log_a = childhood * power
    by_log_power = by_log_a * (log_a * c)
    by_log_f = hump * distance * (2 * e)
    slopes = [
        by_log_a,
        by_log_power * b / (age + b),
        by_log_power * log_shifted,
        hump,
        by_log_f * distance / -2,
        by_log_f,
        old_age,
        old_age * (age / _AGE_SPAN),
    ]
    return childhood + hump + old_age, slopes
