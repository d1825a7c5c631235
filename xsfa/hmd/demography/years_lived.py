"""A life table's ``ax``: the mean years lived within an age group by those who die in it."""

import numpy as np

_AGES_ONE_TO_FOUR = 1.6
_CONSTANT_HAZARD_ABOVE = 0.3
# The yearly rise of adults' log rates, for a group whose neighbours do not tell it.
_USUAL_SLOPE = 0.095
_STEEPEST_SLOPE = 0.5


def years_lived(
    rates: np.ndarray, female_share: np.ndarray, ages: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Return ``ax`` for rates by (curve, age), as if no group were open."""
    if widths.max() == 1:
        lived = np.full(rates.shape, 0.5)
    else:
        lived = np.where(ages == 1, _AGES_ONE_TO_FOUR, _greville(rates, ages, widths))
        high = np.maximum(rates, _CONSTANT_HAZARD_ABOVE)
        at_constant_hazard = 1 / high - widths * np.exp(-widths * high) / -np.expm1(-widths * high)
        lived = np.where(rates > _CONSTANT_HAZARD_ABOVE, at_constant_hazard, lived)
    if ages[0] == 0:
        lived[:, 0] = infant_years_lived(rates[:, 0], female_share)
    return np.where(np.isnan(rates), np.nan, lived)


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


def _greville(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    logs = np.log(np.where(rates > 0, rates, np.nan))
    middles = ages + widths / 2
    slope = np.full(rates.shape, np.nan)
    slope[:, 1:-1] = (logs[:, 2:] - logs[:, :-2]) / (middles[2:] - middles[:-2])
    slope = np.nan_to_num(slope, nan=_USUAL_SLOPE).clip(-_STEEPEST_SLOPE, _STEEPEST_SLOPE)
    return widths / 2 - widths**2 / 12 * (rates - slope)
