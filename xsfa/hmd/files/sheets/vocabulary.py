"""What people call the columns of a mortality table."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from xsfa.errors import InputError
from xsfa.hmd._variables import LIFE_TABLE_COLUMNS, LONG_NAMES, SEXES, sex_of_label


class Measure(NamedTuple):
    """What a column of numbers holds, as far as its header says."""

    variable: str | None = None
    sex: str | None = None


#: A kind of label such as "age", a measure, or one of the two below.
Meaning: TypeAlias = str | Measure
UNNAMED, UNWANTED = "unnamed", "unwanted"
#: The header of a column that belongs to another table.
HIDDEN = "(hidden)"

# Of two columns with one kind of label, the one that comes first here is used.
_LABELS = {
    "country": """popname country countryname cntry ctry location locationname entity nation
        regionsubregioncountryorarea countryorarea countryarea pays pais paese land geo code
        name state province prefecture region area""",
    "code": "hmdcode popcode countrycode iso3code iso3 iso3c isocode iso locid locationcode",
    "sex": "sex gender sexname sexe sexo sesso geschlecht",
    "year": """year period calendaryear yr timeperiod time years yeargroup annee ano anno jahr t
        referencedateasof1july""",
    "week": "week isoweek",
    "cohort": "cohort birthcohort birthyear yearofbirth",
    "age": """age agegroup agegrp ageclass ageband agex ages ageyears agestart agegrpstart
        ageyear edad eta alter""",
    "open": "openinterval",
}
_VARIABLES = {
    "death_rate": """deathrate deathrates mortalityrate mortalityrates mortality rate rates m mxt
        centraldeathrate asmr mortrate""",
    "deaths": "deaths death dxt deathcount deathcounts ndeaths numberofdeaths dth dths deces",
    "exposure": """exposure exposures expo expos nx ext exc etr exposuretorisk personyears
        exposition""",
    "population": "population pop populationsize popsize",
    "births": "births livebirths",
    "fertility_rate": "asfr fertilityrate fertility",
    "e0": "e0 lifeexpectancyatbirth",
    "mx": "mx nmx mxn centraldeathratemxn",
    "qx": "qx nqx qxn qxt probabilityofdyingqxn",
    "ax": "ax nax axn averagenumberofyearslivedaxn",
    "lx": "lx numberofsurvivorslx",
    "dx": "dx ndx dxn numberofdeathsdxn",
    "Lx": "nlx lxn numberofpersonyearslivedlxn",
    "Tx": "tx personyearslivedtx",
    "ex": "ex lifeexpectancy expectationoflifeex",
}
_WORDS: dict[str, Meaning] = {
    **{word: kind for kind, words in _LABELS.items() for word in words.split()},
    **{word: Measure(name) for name, words in _VARIABLES.items() for word in words.split()},
    **dict.fromkeys(("value", "values", "obsvalue", "count", "counts"), Measure()),
}
# R's HMDHFDplus gives the population on 1 January, then that on 31 December. These are matched
# whole, since "Male.1" is what R and pandas make of a repeated header.
_POPULATIONS: dict[str, Meaning] = {
    **{f"{sex}1": Measure("population", sex) for sex in SEXES},
    **{f"{sex}2": UNWANTED for sex in SEXES},
}
_RANKS = {word: rank for rank, word in enumerate(_WORDS)}
_ROW_NAMES = re.compile(r"|(x\.?|unnamed: ?|\.\.\.|level_)\d*|index|row\.?names?|v1|#")
_DATABASE_WORDS = {
    *["", "popname", "country", "code", "sex", "year", "period", "cohort", "age", "openinterval"],
    *["female", "females", "male", "males", "total", "both", "asfr"],
    *map(str.lower, LIFE_TABLE_COLUMNS),
}
_OURS = ["country", "year", "week", "cohort", "sex", "age", *SEXES, *LONG_NAMES]


@lru_cache(maxsize=1024)
def key(cell: str) -> str:
    """Return a header's letters and digits, in lower case and without accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", cell).lower())


@lru_cache(maxsize=1024)
def meaning_of(cell: str) -> Meaning | None:
    """Return what a header usually means, or None if it is not known."""
    if _ROW_NAMES.fullmatch(cell.lower()):
        return UNNAMED
    if cell == HIDDEN:
        return UNWANTED
    if cell.lower() in _POPULATIONS:
        return _POPULATIONS[cell.lower()]
    word = key(cell)
    if word in _WORDS and not re.search(r"[\W_]t$", cell.lower()):
        return _WORDS[word]
    if len(word) > 1 and (sex := sex_of_label(word)):
        return Measure(sex=sex)
    return _measure_of_one_sex(cell)


def _measure_of_one_sex(cell: str) -> Measure | None:
    """Read a header such as ``PopMale``, ``female_deaths`` or ``Dx.f``."""
    sexes = "females?|males?|women|men|total|both"
    for pattern in (
        rf"(?P<what>.+?)(?P<sex>{sexes}|[\W_][fmtb])\W*",
        rf"(?P<sex>{sexes}|[fmtb][\W_])(?P<what>.+)",
    ):
        if parts := re.fullmatch(pattern, cell[:60].lower()):
            measure = _WORDS.get(key(parts["what"]))
            if isinstance(measure, Measure) and measure.sex is None:
                return Measure(measure.variable, sex_of_label(key(parts["sex"])))
    return None


def rank(cell: str) -> int:
    """Return a number that is lowest for the header to prefer."""
    return _RANKS.get(key(cell), len(_RANKS))


def is_database_word(cell: str) -> bool:
    """Tell whether the database's files, or R's copies of them, have this header."""
    return key(cell) in _DATABASE_WORDS


def variable_of(name: object) -> str | None:
    """Return the variable that the caller means."""
    if not isinstance(name, str) or name in LONG_NAMES:
        return name if isinstance(name, str) else None
    measure = _WORDS.get({"Dx": "deaths", "Ex": "exposure", "Mx": "m"}.get(name) or key(name))
    return measure.variable if isinstance(measure, Measure) and not measure.sex else None


class Renaming:
    """The caller's `columns`. It remembers which of them a table had."""

    def __init__(self, columns: Mapping[object, str | None] | None = None) -> None:
        if not isinstance(columns, Mapping | None):
            raise TypeError(
                f"`columns` must map a table's headers to ours, as in {{'Nx': 'exposure'}}, not "
                f"{columns!r}."
            )
        self.meanings = {
            str(theirs).strip(): _checked(ours) for theirs, ours in (columns or {}).items()
        }
        self.variables = {m.variable for m in self.meanings.values() if isinstance(m, Measure)}
        self.unmet = dict.fromkeys(self.meanings)

    def of(self, header: list[str]) -> dict[int, str]:
        """Return the caller's header at each position. Letter case counts if it tells two apart."""
        found: dict[int, str] = {}
        for theirs in self.meanings:
            exact = [i for i, cell in enumerate(header) if cell == theirs]
            alike = [i for i, cell in enumerate(header) if cell.lower() == theirs.lower()]
            found |= dict.fromkeys(exact or alike, theirs)
        return found


def _checked(ours: str | None) -> Meaning:
    if ours is None:
        return UNWANTED
    if variable := variable_of(ours):
        return Measure(variable)
    meaning = meaning_of(ours) if isinstance(ours, str) else None
    if meaning is None or meaning == UNNAMED:
        raise InputError(
            f"`columns` maps a header to {ours!r}, which is none of ours. Choose from {_OURS}, a "
            "pair such as 'deaths female', or None to skip the column."
        )
    return meaning
