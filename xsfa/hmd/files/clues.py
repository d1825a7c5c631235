"""What a file's title, name and folders say about its statistic and its population."""

import re
from typing import NamedTuple

from xsfa.hmd._items import LIFE_TABLE, STATISTIC_FOLDERS, Item, find_item
from xsfa.hmd._populations import HMD_NAMES, code_of_name, codes_in_words, known_code
from xsfa.hmd._variables import sex_of_word

_PHRASES = {
    LIFE_TABLE: "life tables?",
    "death_rate": "death rates?",
    "deaths": "deaths",
    "exposure": "exposures?(?: to risk)?",
    "population": "population size",
    "births": "births",
    "e0": "life expectancy(?: at birth)?",
    "fertility_rate": r"(?:period|cohort) fertility rates[^(]*",
}
# The bracket after the statistic tells the database's titles from a user's own words.
_TITLE = re.compile(
    "(?<![a-z])(?:" + "|".join(f"(?P<{name}>{p})" for name, p in _PHRASES.items()) + r") ?(?=\(|$)",
    re.IGNORECASE,
)
_SEX = re.compile(r"\b(?:(?:fe)?males?|(?:wo)?men|both|total)\b", re.IGNORECASE)
_GRID = re.compile(r"(?<!\d)([15])x(10|[15])(?!\d)")
# What the words of a file's name say, where they are not the database's item.
_NAMED = {
    "death_rate": re.compile(r"\b((deaths?|mortality) ?rates?|mx)\b"),
    "deaths": re.compile(r"\b(deaths(?! rate)|death(?= x| counts?\b)|^death$)\b"),
    "exposure": re.compile(r"\b(exposures?|expo)\b"),
    "population": re.compile(r"\b(population|pop)\b"),
    "births": re.compile(r"\bbirths\b|^birth$"),
    "e0": re.compile(r"\blife ?exp(ectancy)?\b"),
}
_OF_THE_PEOPLE = re.compile(r"\b(total|civilian|national|general|whole|by|per) pop(ulation)?\b")
_DERIVED = re.compile(r"\b(log|ln|prob\w*|qx|ratios?|shares?|percent\w*|per|growth|change)\b")
# The UN's files, such as mxM and popF.
_OF_ONE_SEX = re.compile(r"(mx|pop|e0)([fm])\b", re.IGNORECASE)
_HMD_CODE = re.compile(rf"(?<![A-Za-z])({'|'.join(HMD_NAMES)})(?![A-Z](?![a-z]))")
_CODE = re.compile(r"[A-Z][A-Z0-9_]{1,9}|\d\d")
_DATABASE_NAMES = ("HMD", "HFD", "JMD", "CHMD", "AHMD", "USMDB")


class Clues(NamedTuple):
    """One witness's account of a file: a `code` that it states, or a `hint` at the population."""

    item: Item = Item()
    code: str | None = None
    hint: str | None = None


def title_clues(title_lines: list[str]) -> Clues:
    """Read a title, whatever a spreadsheet did to its commas and tabs."""
    text = " ".join(title_lines)
    sexes = {sex_of_word(word) for word in _SEX.findall(text)}
    lone_sex = sexes.pop() if sexes in ({"female"}, {"male"}) else None
    for line in title_lines:
        title = re.sub(r"[\s,;|\"#]+", " ", line).strip(" '")
        if match := _TITLE.search(title):
            break
    else:
        return Clues(Item(cohort=_says_cohort(text), sex=lone_sex))
    name, rest = title[: match.start()].strip(" '"), title[match.start() :].lower()
    grid = _GRID.search(rest)
    after_bracket = re.search(r"\) ?([a-z]+)", rest)
    item = Item(
        match.lastgroup,
        False if re.search(r"^period|\(period", rest) else _says_cohort(title),
        sex_of_word(after_bracket[1]) if after_bracket else lone_sex,
        year_step=int(grid[2]) if grid else None,
    )
    return Clues(item, code_of_name(name, japanese_database="jmd" in rest), name or None)


def path_clues(parts: tuple[str, ...]) -> Clues:
    """Read a file's name and, for what that leaves open, its nearest folders."""
    name, folders = parts[-1], parts[-2:-4:-1]
    words = _words(name)
    item, prefix = database_item(name)
    if item.statistic is None:
        item = _item_in_words(name, words)
    sexes = {sex for word in words if len(word) > 2 and (sex := sex_of_word(word))}
    if "population" in words:
        sexes.discard("total")
    item = item._replace(cohort=_says_cohort(name) or item.cohort)
    item = item.filled_from(Item(sex=sexes.pop() if len(sexes) == 1 else None))
    item = folder_item(parts, item)

    stem = prefix.rstrip("._- ")
    spelled = stem if _CODE.fullmatch(stem) and stem not in _DATABASE_NAMES else None
    in_words = codes_in_words(words)
    # In "France_deaths_civilian", the first word is not the whole of the name.
    is_whole = None not in in_words or stem.upper() in HMD_NAMES
    code = (known_code(stem) if is_whole else None) or (spelled if prefix.endswith(".") else None)
    if code is None and len(folders) == 2 and folders[0].upper() == "STATS":
        code = known_code(folders[1]) or (folders[1] if _is_folder_code(folders[1]) else None)
    in_name = set(_HMD_CODE.findall(name)) or in_words
    if len(in_name) > 1 and (spelled is None or spelled in in_name):
        return Clues(item, code)
    in_folder = known_code(folders[0]) if folders else None
    return Clues(item, code, in_name.pop() if len(in_name) == 1 else spelled or in_folder)


def folder_item(parts: tuple[str, ...], item: Item) -> Item:
    """Fill in what `item` leaves open from a file's nearest folders."""
    for folder in parts[-2:-4:-1]:
        if (of_folder := _item_of_folder(folder)).agrees_with(item):
            item = item.filled_from(of_folder)
    return item


def database_item(name: str) -> tuple[Item, str]:
    """Return the database's item within a name and the text before it, unless words overrule it."""
    item, prefix = find_item(name)
    is_plain_word = item.statistic in ("population", "deaths", "exposure", "births", "death_rate")
    if is_plain_word and not item.cohort and not _GRID.search(name):
        statistic = _item_in_words(name, _words(name)).statistic
        if statistic != item.statistic:
            return Item(), ""
    return item, prefix


def _words(name: str) -> list[str]:
    stem = re.sub(r"(\.[a-z]{2,4})?(\.gz)?$", "", name[:200], count=1, flags=re.IGNORECASE)
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", stem)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _item_in_words(name: str, words: list[str]) -> Item:
    if short := _OF_ONE_SEX.match(name):
        statistic = {"mx": "death_rate", "pop": "population", "e0": "e0"}[short[1].lower()]
        return Item(statistic, False, sex_of_word(short[2]))
    text = " ".join(words)
    said = {statistic for statistic, pattern in _NAMED.items() if pattern.search(text)}
    if len(said) > 1 and ("death_rate" in said or _OF_THE_PEOPLE.search(text)):
        said.discard("population")
    is_rate = "rate" in words or "rates" in words
    if len(said) != 1 or _DERIVED.search(text) or (is_rate and said != {"death_rate"}):
        return Item()
    grid = _GRID.search(name)
    return Item(said.pop(), False, year_step=int(grid[2]) if grid else None)


def _says_cohort(text: str) -> bool | None:
    return True if re.search("(?<![a-z])cohorts?(?![a-z])", text.lower()) else None


def _is_folder_code(folder: str) -> bool:
    return _CODE.fullmatch(folder) is not None and folder not in _DATABASE_NAMES


def _item_of_folder(folder: str) -> Item:
    if folder.lower() in STATISTIC_FOLDERS:
        return STATISTIC_FOLDERS[folder.lower()]
    if len(folder) > 1 and (sex := sex_of_word(folder)):
        return Item(sex=sex)
    # A folder such as "population-study" is no evidence, so its whole name must be the item.
    item = find_item(folder)[0]
    return item if item.name.lower() == folder.lower() else Item()
