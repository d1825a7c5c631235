"""Closes a table that was cut, with Kannisto's law: the logit of the rate is linear in age."""

import numpy as np

from xsfa.hmd.demography.ages import AgeGroups

#: A table that ends before this age says nothing of old age.
YOUNGEST_END = 45
_FITTED_YEARS = 10
_HIGHEST_RATE = 0.9
# The logit's yearly rise is drawn toward the usual one, as strongly as by three single ages.
_USUAL_SLOPE, _PULL = 0.11, 2.0
_SLOPES = (0.09, 0.15)
_OLDEST = 115


def years_after_end(rates: np.ndarray, groups: AgeGroups) -> np.ndarray:
    """Return each curve's life expectancy at the end of its last group."""
    later = rates_after_end(rates, groups).T
    expectancy = 1 / later[-1]
    for rate in later[-2::-1]:
        dying = rate / (1 + rate / 2)
        expectancy = 1 - dying / 2 + (1 - dying) * expectancy
    return expectancy


def rates_after_end(rates: np.ndarray, groups: AgeGroups) -> np.ndarray:
    """Return each curve's rates by single years from the end of its last group to an open one."""
    if groups.end < YOUNGEST_END:
        return np.full((len(rates), 1), np.nan)
    oldest = groups.starts >= min(groups.end - _FITTED_YEARS, groups.starts[-1])
    ages, rates = groups.middles[oldest] - groups.end, rates[:, oldest]
    weights = (rates > 0) * groups.widths[oldest]
    rates = np.where(rates > 0, np.minimum(rates, _HIGHEST_RATE), 0.5)
    logits = np.log(rates / (1 - rates))
    total = np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)
    centre = (weights * ages).sum(axis=1) / total
    offsets = ages - centre[:, None]
    rise = (weights * offsets * logits).sum(axis=1) + _PULL * _USUAL_SLOPE
    slope = (rise / ((weights * offsets**2).sum(axis=1) + _PULL)).clip(*_SLOPES)
    at_end = (weights * logits).sum(axis=1) / total - slope * centre
    years = np.arange(max(_OLDEST - groups.end, 0) + 1) + 0.5
    return 1 / (1 + np.exp(-at_end - slope * years[:, None])).T
