"""Turns the worksheets of an Excel workbook into text, to be read as any other."""

import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from xsfa.errors import TooLargeError
from xsfa.hmd._errors import FileFormatError
from xsfa.hmd.files.sources import check_size
from xsfa.model.extras import import_extra

# Excel's own limit. A damaged workbook can claim a row far beyond it.
_MAX_ROWS = 2**20
_AS_SPACES = str.maketrans('\t\r\n"', "    ")


def worksheets(content: bytes, place: str) -> dict[str, bytes]:
    """Return the worksheets that are not empty by name, with tabs between their cells."""
    openpyxl = import_extra("openpyxl", f"The workbook {place}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), place)
        with warnings.catch_warnings():
            # These tell of styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            texts = {sheet.title: _as_text(sheet, place) for sheet in book.worksheets}
    except (TooLargeError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise FileFormatError(
            f"{place} cannot be opened as a workbook ({error}). It may be cut short or "
            "encrypted: open it in a spreadsheet, and save it again."
        ) from error
    return {name: text for name, text in texts.items() if text.strip()}


def _as_text(sheet: Any, place: str) -> bytes:
    # Many programs misstate a worksheet's extent, and the cells beyond it would be lost.
    sheet.reset_dimensions()
    lines, cells_seen = [], 0
    for row in islice(sheet.iter_rows(values_only=True), _MAX_ROWS + 1):
        cells = ("" if cell is None else str(cell).translate(_AS_SPACES) for cell in row)
        lines.append("\t".join(cells).rstrip("\t"))
        cells_seen += len(row) + len(lines[-1])
        check_size(cells_seen, place)
    if len(lines) > _MAX_ROWS:
        raise ValueError("it has more rows than a worksheet can")
    # A worksheet does not store the empty cells that end a row.
    tabs = max((line.count("\t") for line in lines), default=0)
    check_size(tabs * len(lines), place)
    return "".join(line + "\t" * (tabs - line.count("\t")) + "\n" for line in lines).encode()
