"""The populations' codes, and the names by which titles know them."""

import re
import unicodedata
from functools import lru_cache

#: The 38 populations complete from 1960 to 2004 in Fosdick and Hoff (2014), Chile and Taiwan.
#: A list, since xarray's ``sel`` takes a tuple for one label.
PAPER_COUNTRIES = [
    "AUS", "AUT", "BEL", "BGR", "BLR", "CAN", "CHE", "CHL", "CZE", "DEUTE", "DEUTW", "DNK", "ESP",
    "EST", "FIN", "FRATNP", "GBRTENW", "GBR_NIR", "GBR_SCO", "HUN", "IRL", "ISL", "ITA", "JPN",
    "LTU", "LUX", "LVA", "NLD", "NOR", "NZL_MA", "NZL_NM", "NZL_NP", "POL", "PRT", "RUS", "SVK",
    "SWE", "TWN", "UKR", "USA",
]  # fmt: skip

# A bar separates the names that one population has had.
HMD_NAMES = {
    "AUS": "Australia", "AUT": "Austria", "BEL": "Belgium", "BGR": "Bulgaria", "BLR": "Belarus",
    "CAN": "Canada", "CHE": "Switzerland", "CHL": "Chile", "CZE": "Czechia|Czech Republic",
    "DEUTE": "East Germany|Germany, East|Eastern Germany",
    "DEUTNP": "Germany|Germany, Total Population",
    "DEUTW": "West Germany|Germany, West|Western Germany", "DNK": "Denmark", "ESP": "Spain",
    "EST": "Estonia", "FIN": "Finland", "FRACNP": "France, Civilian Population|France, Civilian",
    "FRATNP": "France, Total Population|France",
    "GBRCENW": "England and Wales, Civilian National Population"
               "|England and Wales, Civilian Population|England and Wales, Civilian",
    "GBRTENW": "England and Wales, Total Population|England and Wales",
    "GBR_NIR": "Northern Ireland", "GBR_NP": "United Kingdom|U.K.", "GBR_SCO": "Scotland",
    "GRC": "Greece", "HKG": "Hong Kong|China, Hong Kong SAR", "HRV": "Croatia", "HUN": "Hungary",
    "IRL": "Ireland", "ISL": "Iceland", "ISR": "Israel, Total Population|Israel", "ITA": "Italy",
    "JPN": "Japan", "KOR": "Republic of Korea|South Korea|Korea, Republic of|Korea, Rep.|Korea",
    "LTU": "Lithuania", "LUX": "Luxembourg", "LVA": "Latvia", "NLD": "Netherlands|The Netherlands",
    "NOR": "Norway", "NZL_MA": "New Zealand -- Maori|NZ Maori",
    "NZL_NM": "New Zealand -- Non-Maori|NZ Non-Maori", "NZL_NP": "New Zealand", "POL": "Poland",
    "PRT": "Portugal", "RUS": "Russia|Russian Federation", "SVK": "Slovakia|Slovak Republic",
    "SVN": "Slovenia", "SWE": "Sweden", "TWN": "Taiwan|China, Taiwan Province of China",
    "UKR": "Ukraine",
    "USA": "The United States of America|United States of America|United States|U.S.A.|U.S.",
}  # fmt: skip

CANADIAN_NAMES = {
    "can": "Canada", "alb": "Alberta", "bco": "British Columbia", "man": "Manitoba",
    "nbr": "New Brunswick", "nfl": "Newfoundland and Labrador|Newfoundland", "nsc": "Nova Scotia",
    "nwt": "Northwest Territories and Nunavut|Northwest Territories", "ont": "Ontario",
    "pei": "Prince Edward Island", "que": "Quebec", "sas": "Saskatchewan", "yuk": "Yukon",
}  # fmt: skip

AUSTRALIAN_NAMES = {
    "ACT": "Australian Capital Territory", "NSW": "New South Wales", "NT": "Northern Territory",
    "QLD": "Queensland", "SA": "South Australia", "TAS": "Tasmania", "VIC": "Victoria",
    "WA": "Western Australia",
}  # fmt: skip

_JAPAN_AND_PREFECTURES = """
    Japan Hokkaido Aomori Iwate Miyagi Akita Yamagata Fukushima Ibaraki Tochigi Gunma Saitama
    Chiba Tokyo Kanagawa Niigata Toyama Ishikawa Fukui Yamanashi Nagano Gifu Shizuoka Aichi Mie
    Shiga Kyoto Osaka Hyogo Nara Wakayama Tottori Shimane Okayama Hiroshima Yamaguchi Tokushima
    Kagawa Ehime Kochi Fukuoka Saga Nagasaki Kumamoto Oita Miyazaki Kagoshima Okinawa
"""
JAPANESE_NAMES = {f"{i:02}": name for i, name in enumerate(_JAPAN_AND_PREFECTURES.split())}


def _letters(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).lower()
    return re.sub(r"(?<![a-z])and(?![a-z])|(?<=england)and|[^a-z]", "", plain)


def _by_name(names: dict[str, str], prefix: str = "") -> dict[str, str]:
    return {_letters(prefix + n): code for code, each in names.items() for n in each.split("|")}


_CODES = {
    **_by_name(JAPANESE_NAMES),
    **_by_name(CANADIAN_NAMES),
    **_by_name(CANADIAN_NAMES, "Canada"),
    **_by_name(AUSTRALIAN_NAMES),
    **_by_name(AUSTRALIAN_NAMES, "Australia"),
    **_by_name(HMD_NAMES),
}
_LONGEST_NAME = 6
_PARTS = """
    north northern south southern east eastern west western central civilian military maori
    non urban rural metropolitan mainland excluding without black white hispanic
""".split()  # noqa: SIM905


def code_of_name(name: str, japanese_database: bool = False) -> str | None:
    """Return the code of the population with this name, if it is a known one."""
    code = _CODES.get(_letters(name))
    return "00" if japanese_database and code == "JPN" else code


def known_code(word: str) -> str | None:
    """Return the code that `word` spells or names, in any letter case."""
    if word.upper() in HMD_NAMES:
        return word.upper()
    # "Sweden 2" is not Sweden.
    return None if any(map(str.isdigit, word)) else code_of_name(word)


@lru_cache(maxsize=4096)
def same_key(population: str) -> str:
    """Return what a population's code and its names have in common, in any letter case."""
    return (known_code(population) or population).upper()


def codes_in_words(words: list[str]) -> set[str | None]:
    """Return the populations that a file's name names. None stands for a part of one."""
    codes: set[str | None] = set()
    rest = list(words)
    while rest:
        # The longest name wins: "northern ireland" is not Ireland.
        lengths = range(min(len(rest), _LONGEST_NAME), 0, -1)
        length = next((n for n in lengths if code_of_name(" ".join(rest[:n]))), 1)
        code = code_of_name(" ".join(rest[:length]))
        if code or rest[0] in _PARTS:
            codes.add(code)
        del rest[:length]
    return codes


def is_known(code: str) -> bool:
    """Tell whether one of the databases is known to use this code."""
    return code in _CODES.values() or code in JAPANESE_NAMES
