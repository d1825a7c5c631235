"""Decodes a file, and finds its title, its delimiter and its header."""

import codecs
import csv
import io
import re
from itertools import islice, pairwise

import numpy as np

from xsfa.hmd._errors import NotATableError, UnsupportedTableError
from xsfa.hmd.files.sheets.columns import find_matrix
from xsfa.hmd.files.sheets.foreign import is_eurostat
from xsfa.hmd.files.sheets.numbers import is_number
from xsfa.hmd.files.sheets.sheet import SAMPLE_ROWS, Origin, Sheet
from xsfa.hmd.files.sheets.spans import ages_of, years_of
from xsfa.hmd.files.sheets.vocabulary import UNNAMED, Meaning, Renaming, meaning_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PAR1")
_DELIMITERS = (",", ";", "\t", "|", None)
_MAX_TITLE_LINES = 50
_SHORTEST_RUN = 3
_MAX_LINE_LENGTH = 20_000
_WEB_PAGE = re.compile(r"\s*(<!--|<\?xml|<!doctype|<(html|head|body|form|div|meta)\b)", re.I)
_QUOTED_AGAIN = re.compile(r'"(""|[^"\s]+\s+"")[^"\s]')
_SPACED_CELL = re.compile(r'"[^"]*"|[^\s"]+')


def text_sheet(content: bytes, origin: Origin, renaming: Renaming, name: str = "") -> Sheet:
    """Split a file into its title, header and body."""
    if content.startswith(_OTHER_FORMATS):
        raise UnsupportedTableError(
            f"{origin.place} is a workbook or an archive of a kind that is not read. Save it as "
            "CSV or .xlsx, or load it with pandas and pass the DataFrame."
        )
    content = _as_utf8(content)
    if is_web_page(content[:1000].decode(errors="ignore")):
        raise NotATableError(
            f"{origin.at(1)}: this is an HTML page, not data. The database sends its login page "
            "in place of a file when nobody is logged in: log in and download it again."
        )
    first_lines = list(islice(io.BytesIO(content), _MAX_TITLE_LINES + SAMPLE_ROWS))
    lines = [line[:_MAX_LINE_LENGTH].decode(errors="ignore").rstrip("\n") for line in first_lines]
    if (found := _find_header(lines, renaming)) is None:
        raise NotATableError(f"{origin.at(1)}: {_why_no_header(lines, origin)}")
    at, delimiter, header = found
    if len(first_lines[at]) > _MAX_LINE_LENGTH:
        raise origin.error(at + 1, "the header is too long. Pass the table as a DataFrame.")
    below = islice(filter(is_row, lines[at + 1 :]), SAMPLE_ROWS)
    rows = [split_cells(line, delimiter) for line in below]
    header = _with_unnamed(header, rows, is_worksheet=origin.unit == "row")
    sample = [row for row in rows if len(row) >= len(header)]
    body = memoryview(content)[sum(map(len, first_lines[: at + 1])) :]
    return Sheet(origin, lines[:at], header, sample, body, at + 2, delimiter, name)


def is_web_page(text: str) -> bool:
    """Tell whether `text` starts as HTML does."""
    return _WEB_PAGE.match(text) is not None


def is_row(line: str) -> bool:
    """Tell whether a line is neither empty nor a comment."""
    return bool(line.strip(" \t\xa0,;|\"'")) and not line.startswith("#")


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split one line into cells, without their quotes and padding."""
    if delimiter is None:
        line = line.rstrip(",;")
        cells = _SPACED_CELL.findall(line) if '"' in line else line.split()
        # A spreadsheet that took the whole line for one cell has quoted it.
        if len(cells) == 1 or _QUOTED_AGAIN.match(line):
            cells = line.replace('"', " ").split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip("\"'").strip().strip("'") for cell in cells]


def _as_utf8(content: bytes) -> bytes:
    """Return the text in UTF-8, with one kind of line end."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
        except UnicodeDecodeError:
            # Code pages agree on digits and codes, so a wrong guess can only misspell a name.
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        content = text.lstrip("\ufeff").encode()
    if b"\r" in content:
        characters = np.frombuffer(content, np.uint8)
        following = characters[1:][characters[:-1] == ord("\r")]
        # Deleting one byte is several times as fast as replacing two.
        if (following == ord("\n")).all() and not content.endswith(b"\r"):
            content = content.replace(b"\r", b"")
        else:
            content = re.sub(b"\r\r?\n|\r", b"\n", content)
    return content.rstrip(b"\x1a")


def _find_header(lines: list[str], renaming: Renaming) -> tuple[int, str | None, list[str]] | None:
    """Return the first line that heads years and numbers, else the likeliest."""
    likeliest = None
    for at, line in enumerate(lines[: _MAX_TITLE_LINES + 1]):
        below = next(filter(is_row, lines[at + 1 :]), "")
        for delimiter in _DELIMITERS:
            if delimiter and delimiter not in line:
                continue
            cells = _filled(split_cells(line.removeprefix("# "), delimiter))
            row = split_cells(below, delimiter)
            if delimiter and at and cells:
                cells = _completed(cells, split_cells(lines[at - 1], delimiter), row)
            if len(cells) < 2:
                continue
            has_numbers = len(row) >= len(cells) and any(map(is_number, row))
            renamed = {i: renaming.meanings[theirs] for i, theirs in renaming.of(cells).items()}
            meanings = [renamed.get(i) or meaning_of(cell) for i, cell in enumerate(cells)]
            is_matrix = _heads_a_matrix(cells, meanings, has_numbers)
            if is_matrix or (
                _heads_columns(cells, meanings, delimiter, has_numbers) and not _is_run(row)
            ):
                if has_numbers and (is_matrix or "year" in meanings or "cohort" in meanings):
                    return at, delimiter, cells
                likeliest = likeliest or (at, delimiter, cells)
            elif delimiter and is_eurostat(cells):
                return at, delimiter, cells
    return likeliest


def _filled(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _completed(cells: list[str], above: list[str], row: list[str]) -> list[str]:
    """Join a header that has its labels on one line, and the rest on another."""
    above = _filled(above)
    # pandas names the index on a line of its own, below the columns' names.
    if len(cells) < len(above) == len(row) and sum(map(bool, above[: len(cells)])) <= 1:
        is_index = all(isinstance(meaning_of(cell), str) for cell in cells)
        return cells + above[len(cells) :] if is_index else cells
    leading = next(i for i, cell in enumerate(cells) if cell)
    labels = [
        cell for cell in above[:leading] if meaning_of(cell) in ("country", "year", "sex", "age")
    ]
    is_header = len(labels) == leading and any(meaning_of(c) or years_of(c) for c in cells if c)
    return labels + cells[leading:] if is_header else cells


def _heads_a_matrix(cells: list[str], meanings: list[Meaning | None], has_numbers: bool) -> bool:
    has_years = "year" in meanings or "cohort" in meanings
    matrix = find_matrix(cells, has_years) or find_matrix(cells, has_years=True)
    if matrix is None:
        return False
    spans = {cells[i] for i in matrix[1]}
    others = [c for c, m in zip(cells, meanings, strict=True) if m is None and c not in spans]
    # A row of data may hold a year or an age too, but other numbers as well.
    if any(map(is_number, others)) or len(spans) < len(matrix[1]) / 2:
        return False
    if has_years or "age" in meanings:
        return has_numbers or len(spans) > len(others) + 1
    return has_numbers and len(spans) > max(len(others), 1)


def _heads_columns(
    cells: list[str], meanings: list[Meaning | None], delimiter: str | None, has_numbers: bool
) -> bool:
    has_years = "year" in meanings or "cohort" in meanings
    unknown = meanings.count(None)
    known = len(cells) - unknown - meanings.count(UNNAMED)
    if not has_years and any(map(is_number, cells)):
        return False
    if has_numbers and delimiter:
        return known > 1 or has_years
    # A title may hold "year" or "period" too, but mostly other words.
    if known < 2 or any("(" in cell for cell in cells if not has_numbers):
        return False
    if has_numbers:
        return has_years or known > unknown
    return has_years and (known >= unknown if delimiter else known > 2 * unknown)


def _is_run(cells: list[str]) -> bool:
    """Tell whether a row counts off years or ages, so that the words above it are a caption."""
    for parse in (years_of, ages_of):
        starts = [span[0] for cell in cells[1:] if (span := parse(cell))][-_SHORTEST_RUN:]
        steps = {later - start for start, later in pairwise(starts)}
        if len(starts) == _SHORTEST_RUN and steps in ({1}, {5}) and not is_number(cells[0]):
            return sum(map(is_number, cells)) <= sum(parse(cell) is not None for cell in cells)
    return False


def _with_unnamed(header: list[str], rows: list[list[str]], is_worksheet: bool) -> list[str]:
    """Add the columns that have cells but no header, where they cannot be damage."""
    width = max([len(_filled(row)) for row in rows], default=0)
    if width <= len(header):
        return header
    if is_worksheet:
        return header + [f"column {i + 1}" for i in range(len(header), len(rows[0]))]
    if any(len(row) != len(header) + 1 for row in rows):
        return header
    # R's write.table starts each row with a name of its own.
    if len({row[0] for row in rows}) == len(rows):
        return ["", *header]
    return [*header, ""] if all(row[-1] == str(i) for i, row in enumerate(rows)) else header


def _why_no_header(lines: list[str], origin: Origin) -> str:
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        return "the file is empty. Download it again."
    return (
        "the file has no header such as 'Year Age Female Male Total', and no row of years or "
        f"ages. It starts {first.strip()[:60]!r}. If those are its headers, say what they mean, as "
        "in " + origin.call("columns={'When': 'year', 'How old': 'age'}") + ", or else load it "
        "with pandas and pass the DataFrame."
    )
