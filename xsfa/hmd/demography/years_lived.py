"""A life table's ``ax``: the mean years lived within an age group by those who die in it."""

import numpy as np

from xsfa.hmd.demography.ages import AgeGroups

_AGES_ONE_TO_FOUR = 1.6
# In a wider group from birth, most deaths are those of infants.
_FROM_BIRTH_SHARE = 0.15
_CONSTANT_HAZARD_ABOVE = 0.3
# The yearly rise of adults' log rates, for a group whose neighbours do not tell it.
USUAL_SLOPE = 0.095
_STEEPEST_SLOPE = 0.5


def years_lived(rates: np.ndarray, female_share: np.ndarray, groups: AgeGroups) -> np.ndarray:
    """Return ``ax`` for rates by (curve, age), as if no group were open."""
    starts, widths, _ = groups
    lived = np.full_like(rates, 0.5)
    if widths.max() > 1:
        # Deaths change with age by this much a year, on a logarithmic scale.
        rise = _slopes(rates, groups.middles) - rates
        lived = np.where(widths == 1, 0.5, widths / 2 + widths**2 / 12 * rise)  # Greville
        wide = widths > 5
        lived[:, wide] = _mean_of_exponential(rise[:, wide], widths[wide])
        lived[:, (starts == 1) & (widths == 4)] = _AGES_ONE_TO_FOUR
        for group in np.flatnonzero(widths > 1):
            high = rates[:, group] > _CONSTANT_HAZARD_ABOVE
            lived[high, group] = _mean_of_exponential(-rates[high, group], widths[group])
    if starts[0] == 0:
        infants = infant_years_lived(rates[:, 0], female_share)
        lived[:, 0] = infants if widths[0] == 1 else _FROM_BIRTH_SHARE * widths[0]
    lived[np.isnan(rates)] = np.nan
    return lived


def infant_years_lived(rate: np.ndarray, female_share: np.ndarray) -> np.ndarray:
    """Return ``a0`` by the rule of Andreev and Kingkade (2015)."""
    female = np.select(
        [rate < 0.01724, rate < 0.06891],
        [0.14903 - 2.05527 * rate, 0.04667 + 3.88089 * rate],
        0.31411,
    )
    male = np.select(
        [rate < 0.0230, rate < 0.08307],
        [0.14929 - 1.99545 * rate, 0.02832 + 3.26021 * rate],
        0.29915,
    )
    return female_share * female + (1 - female_share) * male


def _slopes(rates: np.ndarray, middles: np.ndarray) -> np.ndarray:
    logs = np.log(np.where(rates > 0, rates, np.nan))
    slopes = np.full_like(rates, np.nan)
    slopes[:, 1:-1] = (logs[:, 2:] - logs[:, :-2]) / (middles[2:] - middles[:-2])
    slopes[np.isnan(slopes)] = USUAL_SLOPE
    return slopes.clip(-_STEEPEST_SLOPE, _STEEPEST_SLOPE)


def _mean_of_exponential(rise: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the mean of a density proportional to ``exp(rise * t)``, from 0 to the width."""
    half = np.where(np.abs(rise) < 1e-6, 1e-6, rise) * widths / 2
    return widths / 2 * (1 + 1 / np.tanh(half) - 1 / half)
