"""Finds an actuary's commutation columns, whose D, N and M are not deaths, exposures and rates."""

import numpy as np

from xsfa.hmd.files.sheets.numbers import plain_value
from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.sheets.spans import ages_of
from xsfa.hmd.files.sheets.vocabulary import key

_ROWS = 10


def commutation_columns(sheet: Sheet, age_column: int) -> set[int]:
    """Return the columns of discounted survivors and deaths, of their sums, and of prices."""
    ages = [(ages_of(cell) or (-1,))[0] for cell in sheet.sampled(age_column)[:_ROWS]]
    if len(ages) < _ROWS or min(np.diff(ages)) <= 0:
        return set()
    letters = {i: key(cell).removesuffix("x") for i, cell in enumerate(sheet.header)}

    def headed(letter: str) -> dict[int, np.ndarray]:
        places = (i for i in letters if letters[i] == letter)
        return {i: np.array([*map(plain_value, sheet.sampled(i)[:_ROWS])]) for i in places}

    d, n, m = map(headed, "dnm")
    alive = [*headed("l").values(), *(np.cumprod([1, *1 - q[:-1]]) for q in headed("q").values())]
    # N(x) sums D(x) over the later ages, so its steps are discounted survivors too.
    steps = {i: -np.diff(sums) for i, sums in n.items()}
    discounted = steps | {i: values[:-1] for i, values in d.items()}
    found = {i for i, v in discounted.items() if any(_is_discounted(v, lx[:-1]) for lx in alive)}
    found |= {i for i in d for v in steps.values() if np.allclose(v, d[i][:-1], rtol=1e-3)}
    # Where rates fall with age, as in childhood, they fall faster than M(x) does.
    if alive or n:
        found |= {i for i, v in m.items() if max(np.diff(v)) < 0 and v[-1] > 0.7 * v[1]}
    company = (i for i in letters if letters[i] in ("a", "n") or sheet.header[i][:1] in ("D", "M"))
    return found and found | {i for i in company if len(letters[i]) == 1}


def _is_discounted(values: np.ndarray, survivors: np.ndarray) -> bool:
    if not ((values > 0) & (survivors > 0)).all():
        return False
    force_of_interest = -np.diff(np.log(values / survivors))
    return bool(np.ptp(force_of_interest) < force_of_interest.min() / 5)
