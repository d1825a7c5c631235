"""What a file's title, name and folders say about its statistic and its population."""

import re
from typing import NamedTuple

from xsfa.hmd._items import LIFE_TABLE, STATISTIC_FOLDERS, Item, find_item
from xsfa.hmd._populations import HMD_NAMES, code_of_name, known_code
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
_GRID = re.compile(r"\b([15])x(10|[15])\b")
_HMD_CODE = re.compile(rf"(?<![A-Za-z])({'|'.join(HMD_NAMES)})(?![A-Z])")
_CODE = re.compile(r"[A-Z][A-Z0-9_]{1,9}|\d\d")
_DATABASE_NAMES = ("HMD", "HFD", "JMD", "CHMD", "AHMD", "USMDB")


class Clues(NamedTuple):
    """One witness's account of a file: a `code` that it states, or a `hint` at the population."""

    item: Item = Item()
    code: str | None = None
    hint: str | None = None


def title_clues(title_lines: list[str]) -> Clues:
    """Read a title, whatever a spreadsheet did to its commas and tabs."""
    for line in title_lines:
        title = re.sub(r"[\s,;|\"#]+", " ", line).strip(" '")
        if match := _TITLE.search(title):
            break
    else:
        return Clues(Item(cohort=_says_cohort(" ".join(title_lines))))
    name, rest = title[: match.start()].strip(" '"), title[match.start() :].lower()
    grid = _GRID.search(rest)
    after_bracket = re.search(r"\) ?([a-z]+)", rest)
    is_life_table = match.lastgroup == LIFE_TABLE
    item = Item(
        match.lastgroup,
        False if re.search(r"^period|\(period", rest) else _says_cohort(title),
        sex_of_word(after_bracket[1]) if after_bracket and is_life_table else None,
        year_step=int(grid[2]) if grid else None,
    )
    return Clues(item, code_of_name(name, japanese_database="jmd" in rest), name or None)


def path_clues(parts: tuple[str, ...]) -> Clues:
    """Read a file's name and, for what that leaves open, its nearest folders."""
    name, folders = parts[-1], parts[-2:-4:-1]
    item, prefix = find_item(name)
    words = re.findall("[a-z]{3,}", name.lower())
    sexes = {sex for word in words if (sex := sex_of_word(word))}
    if "population" in words:
        sexes.discard("total")
    item = item._replace(cohort=_says_cohort(name) or item.cohort)
    item = item.filled_from(Item(sex=sexes.pop() if len(sexes) == 1 else None))
    for folder in folders:
        if (of_folder := _folder_item(folder)).agrees_with(item):
            item = item.filled_from(of_folder)

    stem = prefix.rstrip("._- ") if item.statistic else ""
    spelled = stem if _CODE.fullmatch(stem) and stem not in _DATABASE_NAMES else None
    code = known_code(stem) or (spelled if prefix.endswith(".") else None)
    if code is None and len(folders) == 2 and folders[0].upper() == "STATS":
        code = known_code(folders[1]) or (folders[1] if _is_folder_code(folders[1]) else None)
    in_name = set(_HMD_CODE.findall(name)) | set(map(code_of_name, words)) - {None}
    in_folder = known_code(folders[0]) if folders else None
    return Clues(item, code, in_name.pop() if len(in_name) == 1 else spelled or in_folder)


def _says_cohort(text: str) -> bool | None:
    return True if re.search("(?<![a-z])cohorts?(?![a-z])", text.lower()) else None


def _is_folder_code(folder: str) -> bool:
    return _CODE.fullmatch(folder) is not None and folder not in _DATABASE_NAMES


def _folder_item(folder: str) -> Item:
    if folder.lower() in STATISTIC_FOLDERS:
        return STATISTIC_FOLDERS[folder.lower()]
    if len(folder) > 1 and (sex := sex_of_word(folder)):
        return Item(sex=sex)
    # A folder such as "population-study" is no evidence, so its whole name must be the item.
    item = find_item(folder)[0]
    return item if item.name.lower() == folder.lower() else Item()
