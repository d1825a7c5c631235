"""The database's item names, such as ``fltper_5x5``, and what they say about a file."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from xsfa.errors import InputError
from xsfa.hmd._variables import SEXES

LIFE_TABLE = "life_table"
#: The `year_step` of a weekly table.
WEEKLY = 0


class Item(NamedTuple):
    """What a file holds. None stands for whatever is not known or does not apply."""

    statistic: str | None = None
    cohort: bool | None = None
    sex: str | None = None
    age_step: int | None = None
    year_step: int | None = None

    def agrees_with(self, other: "Item") -> bool:
        """Tell whether the two are the same wherever both are known."""
        return all(a is None or b is None or a == b for a, b in zip(self, other, strict=True))

    def filled_from(self, other: "Item") -> "Item":
        """Return this item with its unknowns taken from `other`."""
        return Item._make(b if a is None else a for a, b in zip(self, other, strict=True))

    def without_grid(self) -> "Item":
        """Return this item with its ages and years unknown."""
        return self._replace(age_step=None, year_step=None)

    @property
    def name(self) -> str:
        """The database's name for the first of its items that agrees with this one."""
        stem = next((s for s, item in _STEMS.items() if item.agrees_with(self.without_grid())), "")
        if self.statistic == "population":
            return stem + ("5" if self.age_step == 5 else "")
        yearly = self.statistic in ("births", "fertility_rate", "e0") and self.year_step == 1
        if yearly or self.year_step in (None, WEEKLY):
            return stem
        return f"{stem}_{self.age_step or 1}x{self.year_step}"


_STEMS = {
    "Mx": Item("death_rate", False),
    "cMx": Item("death_rate", True),
    "Deaths": Item("deaths", False),
    "cDeaths": Item("deaths", True),
    "Exposures": Item("exposure", False),
    "cExposures": Item("exposure", True),
    "Population": Item("population", False),
    "Births": Item("births", False),
    **{
        f"{letter}lt{time}": Item(LIFE_TABLE, time == "coh", sex)
        for time in ("per", "coh")
        for letter, sex in zip("fmb", SEXES, strict=True)
    },
    "E0per": Item("e0", False),
    "E0coh": Item("e0", True),
    "asfrRR": Item("fertility_rate", False),
    "asfrVH": Item("fertility_rate", True),
}
#: The names of the database's zips by statistic, and of the folders that they unpack to.
STATISTIC_FOLDERS = {
    "death_rates": _STEMS["Mx"],
    "deaths": _STEMS["Deaths"],
    "exposures": _STEMS["Exposures"],
    "population": _STEMS["Population"],
    "births": _STEMS["Births"],
    "e0_per": _STEMS["E0per"],
    "c_death_rates": _STEMS["cMx"],
    "c_exposures": _STEMS["cExposures"],
    **{
        f"{prefix}lt_{word}": _STEMS[f"{word[0]}lt{time}"]
        for prefix, time in (("", "per"), ("c_", "coh"))
        for word in ("female", "male", "both")
    },
}
_BY_LOWER_STEM = {stem.lower(): item for stem, item in _STEMS.items()}
# The fertility database joins the code and the item with nothing between: NORasfrRR.
_ITEM = re.compile(
    rf"(?:(?<![a-z])|(?=asfr))(?P<stem>{'|'.join(_STEMS)})(?P<five>(?<=population)5)?"
    r"(?:[_ .-]?(?P<ages>[15])x(?P<years>10|[15]))?(?![a-z0-9])",
    re.IGNORECASE,
)


def _item_of(match: re.Match[str]) -> Item:
    item = _BY_LOWER_STEM[match["stem"].lower()]
    if match["years"]:
        return item._replace(age_step=int(match["ages"]), year_step=int(match["years"]))
    if item.statistic == "population":
        return item._replace(age_step=5 if match["five"] else 1, year_step=1)
    return item._replace(year_step=1) if item.statistic in ("e0", "births") else item


def find_item(name: str) -> tuple[Item, str]:
    """Return the item within a file's or folder's name, and the text before it."""
    matches = list(_ITEM.finditer(name))
    # In "population_Mx_1x1", the word with a grid is the item.
    matches = [match for match in matches if match["years"]] or matches
    if len({match["stem"].lower() for match in matches}) != 1:
        return Item(), ""
    return _item_of(matches[0]), name[: matches[0].start()]


def parse_items(items: str | Iterable[str]) -> dict[str, Item]:
    """Check an `items` argument, and return its items by the database's spelling."""
    parsed = {}
    for name in as_strings(items, "items"):
        match = _ITEM.fullmatch(name.removesuffix(".txt"))
        if match is None:
            raise InputError(
                f"Unknown item {name!r}. An item is named as the database's file is, such as "
                f"'Mx_1x1', 'fltper_5x5' or 'Population5', from: {', '.join(_STEMS)}."
            )
        item = _item_of(match)
        parsed[item.name] = item
    return parsed


def as_strings(value: str | Iterable[str], argument: str) -> list[str]:
    """Return one string or several as a list without repeats."""
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    # The elements of a coordinate, as in `countries=y.country`, are arrays of no dims.
    strings = [each.item() if hasattr(each, "item") else each for each in values]
    if not all(isinstance(each, str) for each in strings):
        raise TypeError(f"`{argument}` must be a string or a list of strings, not {value!r}.")
    if not strings:
        raise InputError(f"`{argument}` is empty: name at least one.")
    return list(dict.fromkeys(map(str, strings)))
