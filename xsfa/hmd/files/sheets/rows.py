"""Splits the body of a text file into cells: with pandas where it is regular, else by line."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from xsfa.hmd.files.sheets.columns import Columns
from xsfa.hmd.files.sheets.numbers import is_number, is_text
from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.sheets.text import is_row, split_cells

# A cell takes many times its length while it is text, so only a block's cells ever are.
_BLOCK_BYTES = 2**22
_MOST_LINES_IN_A_CELL = 20
# pandas pays for each word, so the rarer ones are left to the slower reader.
_USUAL_MISSING = (".", "", "NA", "na", "NaN", "nan")
_LINE_END = re.compile(b"\n")
_FOOTNOTE = re.compile(r"(?:[^\W\d]|[*(\u00a9]).*[: ].*")


def blocks(body: memoryview, first_line: int) -> Iterator[tuple[int, bytes]]:
    """Yield whole rows a few megabytes at a time, each block with its first line's number."""

    def end_of_line(position: int) -> int:
        found = _LINE_END.search(body, position)
        return found.end() if found else len(body)

    start = 0
    while start < len(body):
        end = end_of_line(start + _BLOCK_BYTES)
        block = bytes(body[start:end])
        for _ in range(_MOST_LINES_IN_A_CELL):
            if end == len(body) or _count(block, '"') % 2 == 0:
                break
            end = end_of_line(end)
            block = bytes(body[start:end])
        yield first_line, block
        if (start := end) < len(body):
            first_line += _count(block, "\n")


def read_regular(block: bytes, sheet: Sheet, columns: Columns, decimal: str) -> pd.DataFrame | None:
    """Return a row for each line, with its numbers converted. Give up on anything unusual."""
    block = block.rstrip(b"\n") if block.endswith(b"\n\n") else block
    if b"\0" in block or (b"#" in block and re.search(b"(?m)^#", block)):
        return None
    # Between spaces, no cell is empty unless its row is short.
    missing = [word for word in _USUAL_MISSING if word or sheet.delimiter]
    dtypes = {
        i: "category" if any(map(is_text, sheet.sampled(i))) else object
        for kind, i in columns.labels.items()
        if not _may_be_inferred(kind, sheet.sampled(i), sheet.delimiter)
    }
    try:
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=sheet.delimiter or r"\s+",
            header=None,
            dtype=dtypes,
            decimal=decimal,
            na_values=dict.fromkeys(columns.measures, missing),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, OverflowError, IndexError):
        return None
    if frame.shape[1] != len(sheet.header) or (
        b'"' in block and len(frame) != _count(block, "\n") + (block[-1:] != b"\n")
    ):
        return None
    kinds = [dtype.kind for dtype in frame.dtypes]
    if any(kinds[i] not in "fiu" for i in columns.measures):
        return None
    # pandas may make numbers of a block's categories.
    if any(frame[i].cat.categories.dtype.kind in "fiub" for i in dtypes if dtypes[i] == "category"):
        return None
    # pandas fills a short row with empty cells.
    last = frame[len(kinds) - 1]
    if last.dtype.kind in "fiub":
        may_be_short = sheet.delimiter is not None and last.hasnans
    else:
        may_be_short = (last.isna() | (last == "")).any()
    return None if may_be_short and not _has_all_cells(block, sheet.delimiter, frame) else frame


def _may_be_inferred(kind: str, sample: list[str], delimiter: str | None) -> bool:
    """Tell whether pandas may make integers of labels, which is faster, but turns "01" into 1."""
    # The database's ages end with "110+", and pandas would start again there.
    is_numeric = kind in ("year", "open") or (kind == "age" and delimiter is not None)
    return is_numeric and all(map(str.isalnum, sample))


def _count(block: bytes, character: str) -> int:
    """Count several times as fast as `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _has_all_cells(block: bytes, delimiter: str | None, frame: pd.DataFrame) -> bool:
    if delimiter is None:
        return False
    marks = block.translate(None, bytes(set(range(256)) - {ord('"'), ord(delimiter)}))
    quotes = np.flatnonzero(np.frombuffer(marks, np.uint8) == ord('"'))
    if len(quotes) % 2:
        return False
    quoted = quotes[1::2].sum() - quotes[::2].sum() + len(quotes) // 2
    return len(marks) - quoted == frame.size - len(frame)


def read_by_line(
    block: bytes, first_line: int, sheet: Sheet, notes: list[str]
) -> tuple[np.ndarray, list[list[str]]]:
    """Return the rows as text, and the line of each."""
    rows = {}
    for number, line in _whole_rows(block.decode().split("\n"), first_line):
        try:
            rows[number] = split_cells(line, sheet.delimiter)
        except csv.Error as error:
            raise sheet.origin.error(number, f"{error}. Correct the row.") from error
    while len(rows) > 1 and _is_footnote(rows[last := next(reversed(rows))], sheet):
        notes.append(f"{sheet.origin.at(last)}: skipped the text below the table.")
        del rows[last]
    fitted = {number: _fitted(cells, number, sheet) for number, cells in rows.items()}
    # Files that were joined end to end repeat their header.
    fitted = {number: cells for number, cells in fitted.items() if cells != sheet.header}
    return np.array(list(fitted), int), list(fitted.values())


def _whole_rows(lines: list[str], first_line: int) -> Iterator[tuple[int, str]]:
    """Yield the rows by their first lines. A quoted cell may run over several."""
    at = 0
    while at < len(lines):
        count = 1
        if lines[at].count('"') % 2 and is_row(lines[at]):
            following = enumerate(lines[at + 1 : at + _MOST_LINES_IN_A_CELL], 2)
            count = next((n for n, line in following if line.count('"') % 2), 1)
        if is_row(line := " ".join(lines[at : at + count])):
            yield first_line + at, line
        at += count


def _is_footnote(cells: list[str], sheet: Sheet) -> bool:
    filled = [cell for cell in cells if cell]
    if sheet.delimiter:
        return len(filled) == 1 and _FOOTNOTE.fullmatch(filled[0][:200]) is not None
    return len(filled) > 1 and filled[0].endswith(":")


def _fitted(cells: list[str], number: int, sheet: Sheet) -> list[str]:
    width = len(sheet.header)
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) == width:
        return cells
    # Where runs of spaces were replaced by delimiters, indented and flush rows differ.
    filled = [cell for cell in cells if cell]
    is_indented = sheet.delimiter and any(row[0] == "" for row in [cells, *sheet.sample])
    if is_indented and len(filled) == width - sheet.header.count(""):
        remaining = iter(filled)
        return [name and next(remaining) for name in sheet.header]
    if len(cells) < width:
        problem = "it is truncated. Get the whole file, or write '.' for a missing value"
    else:
        problem = "remove the extra cells, or quote those that hold the delimiter"
    raise sheet.origin.error(number, f"the row has {len(cells)} of {width} cells: {problem}.")


def check_last_number(body: memoryview, line: int, sheet: Sheet) -> None:
    """Notice a file that stops within its last number, by the decimals that it lacks."""
    if bytes(body[-1:]).isspace():
        return
    # Spreadsheets drop trailing zeros, so only a column of fixed decimals can tell.
    lines = bytes(body[-(2**16) :]).decode(errors="ignore").split("\n")[len(body) > 2**16 :][-200:]
    if len(lines) < 3 or (sheet.delimiter and len(lines) < 200):
        return
    ends = [(split_cells(line, sheet.delimiter) or ["."])[-1] for line in lines]
    decimals = {len(re.sub(r"^\d*[.,]?", "", end)) for end in ends[:-1] if is_number(end)}
    last = re.fullmatch(r"\d+[.,]?(\d*)", ends[-1][:40])
    keeps_zeros = sheet.delimiter is None or any(end.endswith("0") for end in ends[:-1])
    if last and keeps_zeros and len(decimals) == 1 and len(last[1]) < decimals.pop():
        raise sheet.origin.error(
            line,
            f"the file stops within the number {ends[-1]!r}, so the row is truncated. Download "
            "the file again or, if the number is whole, end its line.",
        )
