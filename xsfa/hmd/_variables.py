"""The Datasets that are returned: their variables, in order, and their sexes and ages."""

from collections.abc import Sequence

import numpy as np

OLDEST_AGE = 150
DATABASE_OPEN_AGE = 110
SINGLE_AGES = np.arange(OLDEST_AGE + 2)
ABRIDGED_AGES = np.array([0, 1, *range(5, OLDEST_AGE + 6, 5)])
SEXES = ("female", "male", "total")
_SEX_WORDS = (
    ("f", "female", "females", "women", "w"),
    ("m", "male", "males", "men"),
    ("b", "both", "total", "t"),
)
# Safe in a column of sexes, but no evidence in a file's name.
_SEX_LABELS = (
    ("woman", "fem", "girls", "femme", "femmes", "mujer", "mujeres", "weiblich", "frauen"),
    ("man", "mal", "boys", "homme", "hommes", "hombre", "hombres", "männlich", "männer"),
    ("bothsexes", "all", "allsexes", "persons", "tot", "combined", "ensemble", "insgesamt"),
)
BY_YEAR_ALONE = ("births", "e0")
LIFE_TABLE_COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
LONG_NAMES = {
    "death_rate": "death rate",
    "deaths": "deaths",
    "exposure": "person-years of exposure to risk",
    "population": "population on 1 January",
    "births": "live births",
    "fertility_rate": "age-specific fertility rate",
    "e0": "life expectancy at birth",
    "mx": "death rate",
    "qx": "probability of dying within the age group",
    "ax": "mean years lived within the age group by those who die in it",
    "lx": "survivors to the start of the age group, of 100,000",
    "dx": "deaths within the age group, of 100,000",
    "Lx": "person-years lived within the age group",
    "Tx": "person-years lived from the start of the age group",
    "ex": "life expectancy",
}


def sex_of_word(word: str) -> str | None:
    """Return the sex that a word or letter stands for."""
    return next((sex for sex, w in zip(SEXES, _SEX_WORDS, strict=True) if word.lower() in w), None)


def sex_of_label(label: str) -> str | None:
    """Return the sex that a table's label stands for."""
    word = "".join(label.lower().replace("_", " ").split()).rstrip(".")
    spelled = (sex for sex, words in zip(SEXES, _SEX_LABELS, strict=True) if word in words)
    return sex_of_word(word) or next(spelled, None)


def age_attributes(starts: Sequence[int]) -> dict[str, object]:
    """Describe groups of which the last is open, so that a later selection can be seen to cut them.

    A grid other than the two usual ones is listed whole.
    """
    usual = (grid[grid >= starts[0]][: len(starts)] for grid in (SINGLE_AGES, ABRIDGED_AGES))
    is_usual = any(np.array_equal(starts, grid) for grid in usual)
    return {"open_age": int(starts[-1])} | ({} if is_usual else {"starts": np.array(starts)})
