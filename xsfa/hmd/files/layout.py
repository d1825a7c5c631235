"""Decodes a file, and finds its title, its delimiter and its columns."""

import codecs
import csv
import re
from dataclasses import dataclass

from xsfa.hmd._errors import FileFormatError, NotATableError, UnsupportedTableError
from xsfa.hmd._variables import LIFE_TABLE_COLUMNS

LABEL_COLUMNS = ("country", "sex", "year", "cohort", "age")
IGNORED = ""

_COLUMNS = {
    **{name.lower(): name for name in LIFE_TABLE_COLUMNS + LABEL_COLUMNS},
    **dict.fromkeys(("popname", "code"), "country"),
    **dict.fromkeys(("female", "females"), "female"),
    **dict.fromkeys(("male", "males"), "male"),
    **dict.fromkeys(("total", "both"), "total"),
    "lx": "lx",  # or Lx, which is settled later
    "period": "year",
    "asfr": "fertility_rate",
    # Row numbers, and the column that R's HMDHFDplus adds in place of the plus in "110+".
    **dict.fromkeys(("", "openinterval"), IGNORED),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_TITLE_LINES = 50
_MAX_HEADER_LENGTH = 10_000
_WEB_PAGE = re.compile(r"\s*(<!--|<\?xml|<!doctype|<(html|head|body|form|div|meta)\b)", re.I)


@dataclass(frozen=True)
class Layout:
    """A file cut at its header. A `delimiter` of None stands for runs of white space."""

    place: str
    title_lines: list[str]
    delimiter: str | None
    columns: list[str]
    body: str

    @property
    def first_line(self) -> int:
        """The number of the line after the header."""
        return len(self.title_lines) + 2

    def error(self, line: int, problem: str) -> FileFormatError:
        """Return an error that names this file and a line of it."""
        return FileFormatError(f"{self.place}, line {line}: {problem}")


def find_layout(content: bytes, place: str) -> Layout:
    """Split a file into its title, header and body."""
    text = _decode(content)
    if is_web_page(text):
        raise NotATableError(
            f"{place}, line 1: this is an HTML page, not data. The database sends its login page "
            "in place of a file when nobody is logged in: log in and download it again."
        )
    start = 0
    title_lines: list[str] = []
    while len(title_lines) <= _MAX_TITLE_LINES and start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        line = text[start : min(end, start + _MAX_HEADER_LENGTH)]
        if header := _as_header(line):
            delimiter, cells = header
            columns = _name_columns(cells, f"{place}, line {len(title_lines) + 1}")
            return Layout(place, title_lines, delimiter, columns, text[end + 1 :])
        title_lines.append(line)
        start = end + 1
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise NotATableError(f"{place} is a workbook or an archive. Save it as CSV, or unpack it.")
    problem = "has no header such as 'Year Age Female Male Total'" if text.strip() else "is empty"
    raise NotATableError(f"{place}, line 1: the file {problem}. Download it again.")


def is_web_page(text: str) -> bool:
    """Tell whether `text` starts as HTML does."""
    return _WEB_PAGE.match(text) is not None


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split one line into cells, without their quotes and padding."""
    if delimiter is None:
        return line.replace('"', " ").replace("'", " ").split()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Code pages agree on digits and codes, so a wrong guess can only misspell a name.
        text = content.decode("cp1252", errors="replace")
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _as_header(line: str) -> tuple[str | None, list[str]] | None:
    for delimiter in (",", ";", "\t", "|", None):
        cells = split_cells(line if delimiter else line.lstrip("# ").rstrip(",;"), delimiter)
        names = [_COLUMNS.get(_key(cell)) for cell in cells if cell]
        # A title may hold "year" or "period" too, but mostly other words.
        if {"year", "cohort"} & set(names) and len(names) > 1 and "(" not in line:
            known = len(names) - names.count(None)
            if 2 * known >= len(names) or (delimiter and known > 1):
                return delimiter, cells
    return None


def _key(cell: str) -> str:
    """Return a header's cell as `_COLUMNS` spells it."""
    return re.sub("(?<=[a-z])[ _](?=[a-z])", "", cell.lower())


def _name_columns(cells: list[str], where: str) -> list[str]:
    while not cells[-1]:
        cells = cells[:-1]
    if unknown := [cell for cell in cells if _key(cell) not in _COLUMNS]:
        raise UnsupportedTableError(
            f"{where}: the column {unknown[0]!r} is none of the database's, so its meaning is "
            "not known. Remove it, or restore the header of the original file."
        )
    columns = [_COLUMNS[_key(cell)] for cell in cells]
    if "year" in columns and "cohort" in columns:
        raise UnsupportedTableError(
            f"{where}: Lexis triangles, by both year and cohort, have no place in an array by "
            "period and age. Read the 1x1 file of the same statistic."
        )
    _tell_lx_from_person_years(cells, columns, where)
    if repeated := [name for name in columns if name != IGNORED and columns.count(name) > 1]:
        raise FileFormatError(f"{where}: the column {repeated[0]!r} appears twice. Remove one.")
    return columns


def _tell_lx_from_person_years(cells: list[str], columns: list[str], where: str) -> None:
    places = [i for i, name in enumerate(columns) if name == "lx"]
    spellings = [cells[i] for i in places]
    case_kept = all(cell in LIFE_TABLE_COLUMNS for cell in cells if cell.lower().endswith("x"))
    if sorted(spellings) == ["Lx", "lx"] or (len(places) < 2 and case_kept):
        for i in places:
            columns[i] = cells[i]
    elif len(places) == 2 and columns[places[0] + 1 : places[1]] == ["dx"]:
        # The letter case is lost, but the database's order is not.
        columns[places[1]] = "Lx"
    elif places:
        raise FileFormatError(
            f"{where}: {spellings[0]!r} could be lx (survivors) or Lx (person-years). "
            "Restore the header's letter case."
        )
