"""Checks what a header or a name says of some numbers against the numbers themselves."""

import numpy as np

from xsfa.hmd._errors import DoubtError
from xsfa.hmd._variables import OLDEST_AGE
from xsfa.hmd.files.table import Table

# Below this age, no population's typical death rate comes near one.
_OLD_AGE = 80
_FEWEST_VALUES = 10
_MOST_YEARS = {"ex": OLDEST_AGE, "e0": OLDEST_AGE, "ax": 10}


def check_values(tables: list[Table], told: set[str | None], by_name: bool) -> list[str]:
    """Return warnings about values that are not of their kind, and refuse if only a name vouches.

    The variables that the caller has `told` are believed, though rates may be in other units.
    """
    notes = {}
    # The tables of one group of rows share their arrays.
    exposures = {
        (id(t.period), t.item.sex): t.variables() for t in tables if t.item.statistic == "exposure"
    }
    for table in tables:
        exposure = exposures.get((id(table.period), table.item.sex), {}).get("exposure", np.nan)
        for name, values in table.variables().items():
            is_rate = name == "death_rate"
            if (name in told and not is_rate) or not (
                problem := _problem(name, values, table, exposure)
            ):
                continue
            doubted = f"{table.place}: the values are taken for {name!r}, but {problem}."
            if by_name and None in table.numbers and not is_rate:
                call = table.origin.call("variable='qx'")
                raise DoubtError(f"{doubted} Say what they are, as in {call}.")
            notes[name] = (
                f"{doubted} They were read as they stand: convert them, or say what they are with "
                "`columns` or `variable`."
            )
    return list(notes.values())


def _problem(name: str, values: np.ndarray, table: Table, exposure: np.ndarray | float) -> str:
    age = np.zeros(len(values)) if table.age is None else table.age
    if name in ("death_rate", "mx", "fertility_rate") and _mostly(values[age < _OLD_AGE] - 1):
        return f"most below age {_OLD_AGE} are above 1, as counts or rates per 1,000 are"
    if name == "qx" and (values > 1).any():
        return "some are above 1, as if they were per 1,000"
    if np.count_nonzero(known := values > 0) < _FEWEST_VALUES:
        return ""
    if name in ("death_rate", "mx") and values[known].max() == 1 == values[age == age.max()].min():
        return "they end with 1, as the probabilities 'qx' do"
    if name in ("deaths", "exposure", "population", "e0") and _are_chances(
        values[known], age[known]
    ):
        return "they look like rates or probabilities"
    if name == "deaths" and _mostly(values - exposure):
        return "most are above their exposure"
    if name in _MOST_YEARS and _mostly(values - _MOST_YEARS[name]):
        return f"most are above {_MOST_YEARS[name]} years"
    is_next = (np.diff(age) > 0) & (np.diff(table.period) == 0)
    return "they rise with age" if name == "lx" and (np.diff(values)[is_next] > 0).any() else ""


def _are_chances(values: np.ndarray, age: np.ndarray) -> bool:
    """Tell the chances of dying or surviving, by their shape, from shares and millions."""
    if not _mostly(1 - values):
        return False
    young, old = map(np.median, np.array_split(values[np.argsort(age)], 2))
    return bool(old > 1.5 * young or (young > 0.9 and values.max() <= 1))


def _mostly(differences: np.ndarray) -> bool:
    return bool(np.count_nonzero(differences > 0) > np.count_nonzero(differences <= 0))
