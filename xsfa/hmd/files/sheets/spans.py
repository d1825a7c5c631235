"""Reads one label of years or of ages, as people and their programs write it."""

import re
from functools import lru_cache

from xsfa.hmd._variables import OLDEST_AGE

#: The width of the open age group, and of a row that is no age group at all.
OPEN, NO_GROUP = 0, -1

_LAST_YEAR = 2999
_LONGEST = 40
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212", "------", " \xa0")
# R puts an X before a header that is a number, and a point in place of its dash or plus.
_YEARS = re.compile(
    r"(?:x|y|year_?)?(\d{4})(?:[.,]0+|-01-01(?:00:00:00)?)?(?:[-._]?(\d{4})|([+-]))?"
)
_AGE_WORDS = re.compile(r"^(?:aged?[_.]?|y_?(?!ear))|(?:years?|yrs?|ans)(?:old)?")
_AGES = re.compile(r"x?(\d{1,3})(?:[.,]0+)?(?:(?:-|_|to)(\d{1,3})|-)?|x(\d{1,3})\.(\d{1,3})")
_OPEN_AGES = re.compile(
    r"x?(\d{1,3})(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))"
    r"|(?:>=|≥|ge)(\d{1,3})|x(\d{1,3})\.|\[(\d{1,3}),inf[)\]]"
)
_AGES_BELOW = re.compile(r"(?:<|under|lessthan|lt|\[(\d{1,3}),)(\d{1,3})\)?")
_NOT_GROUPS = ("total", "tot", "all", "allages", "unknown", "unk", "notstated")
_DATE = re.compile(r"\d+[-/. ]+[^\W\d]{3}.*|[^\W\d]{3,}[-/. ]+\d.*|\d+[-/.]\d+[/.-].*|\d+/\d+")


@lru_cache(maxsize=4096)
def years_of(label: str) -> tuple[int, int, bool] | None:
    """Return the first year, the last, and whether they precede a change of territory."""
    if span := _YEARS.fullmatch(label[:_LONGEST].lower().translate(_DASHES)):
        first, last = int(span[1]), int(span[2] or span[1])
        if 1000 <= first <= last <= _LAST_YEAR:
            return first, last, span[3] == "-"
    return None


@lru_cache(maxsize=4096)
def ages_of(label: str) -> tuple[int, int] | None:
    """Return the first age and the width, which is 1 where the label gives none."""
    # Without its space, "1 4" would be 14.
    text = re.sub(r"(?<=\d)\s+(?=\d)", "-", label[:_LONGEST]).lower().translate(_DASHES)
    if text in _NOT_GROUPS:
        return 0, NO_GROUP
    text = _AGE_WORDS.sub("", text)
    if span := _OPEN_AGES.fullmatch(text):
        first = int("".join(span.groups("")))
        return (first, OPEN) if first <= OLDEST_AGE else None
    if span := _AGES.fullmatch(text):
        first = int(span[1] or span[3])
        last = int(span[2] or span[4] or first)
    elif span := _AGES_BELOW.fullmatch(text):
        first, last = int(span[1] or 0), int(span[2]) - 1
    else:
        return None
    return (first, last - first + 1) if first <= last <= OLDEST_AGE else None


def why_no_years(label: str) -> str:
    """Explain why `years_of` gave None."""
    return (
        f"{label[:_LONGEST]!r} is not a year such as 1990, or a period such as 1990-1994. "
        "Correct or remove the row."
    )


def why_no_ages(label: str) -> str:
    """Explain why `ages_of` gave None."""
    label = label[:_LONGEST]
    # A spreadsheet keeps a date as a count of days, which has five digits.
    if _DATE.fullmatch(label) or re.fullmatch(r"\d{5}(\.0)?", label):
        return (
            f"the age {label!r} looks like a date, which is what a spreadsheet makes of groups "
            "such as 1-4. Read the original file, or import its ages as text."
        )
    return f"{label!r} is not an age such as 0, 1-4 or 110+. Write it in one of these ways."
