"""Turns the worksheets of an Excel workbook into text, to be read as any other."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from xsfa.errors import TooLargeError
from xsfa.hmd._errors import FileFormatError
from xsfa.hmd.files.sheets.numbers import MERGED, is_number
from xsfa.hmd.files.sources import check_size
from xsfa.model.extras import import_extra

# Excel's own limit. A damaged workbook can claim a row far beyond it.
_MAX_ROWS = 2**20
_AS_SPACES = str.maketrans('\t\r\n"', "    ")
_MERGED_RANGE = re.compile(rb"mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"[<:]f[ />]")
_NEVER_COMPUTED = re.compile(rb"fullCalcOnLoad=.(1|true)")


def worksheets(content: bytes, place: str) -> dict[str, bytes]:
    """Return the worksheets that are not empty by name, with tabs between their cells."""
    openpyxl = import_extra("openpyxl", f"The workbook {place}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), place)
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            is_stale = any(_NEVER_COMPUTED.search(archive.read(name)) for name in books)
        with warnings.catch_warnings():
            # These tell of styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            texts = {
                sheet.title: _as_text(_rows(sheet, place, is_stale), place)
                for sheet in book.worksheets
            }
    except (TooLargeError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise FileFormatError(
            f"{place} cannot be opened as a workbook ({error}). It may be cut short or "
            "encrypted: open it in a spreadsheet, and save it again."
        ) from error
    return {name: text for name, text in texts.items() if text.strip()}


def _rows(sheet: Any, place: str, is_stale: bool) -> list[list[str]]:
    # Many programs misstate a worksheet's extent, and the cells beyond it would be lost.
    sheet.reset_dimensions()
    rows, size = [], 0
    for row in islice(sheet.iter_rows(values_only=True), _MAX_ROWS + 1):
        rows.append(["" if cell is None else str(cell) for cell in row])
        size += len(row) + sum(map(len, rows[-1]))
        check_size(size, place)
    if len(rows) > _MAX_ROWS:
        raise ValueError("it has more rows than a worksheet can")
    # openpyxl tells of merged cells only if it holds a whole workbook, and of formulas or their
    # values but never both.
    with sheet._get_source() as source:
        xml = source.read()
    if _FORMULA.search(xml):
        _show_formulas(rows, xml, is_stale)
    for cells in _MERGED_RANGE.findall(xml):
        _fill_down(rows, cells.decode())
    return rows


def _show_formulas(rows: list[list[str]], xml: bytes, is_stale: bool) -> None:
    """Write out those that no spreadsheet has computed, which would pass for gaps or zeros."""
    from openpyxl.utils import coordinate_to_tuple

    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if "r" in cell.attrib and (formula := cell.find("{*}f")) is not None:
            row, column = coordinate_to_tuple(cell.attrib["r"])
            stored = rows[row - 1][column - 1]
            if (stored == "" and cell.get("t") != "str") or (stored == "0" and is_stale):
                rows[row - 1][column - 1] = f"={formula.text or '...'}"
        elif cell.tag.endswith("}row"):
            cell.clear()


def _fill_down(rows: list[list[str]], cells: str) -> None:
    """Repeat a merged label in each of its rows. A count that was repeated would count twice."""
    from openpyxl.utils import range_boundaries

    column, top, _, bottom = range_boundaries(cells)
    value = "".join(cell for row in rows[top - 1 : top] for cell in row[column - 1 : column])
    for row in rows[top:bottom] if value else ():
        row += [""] * (column - len(row))
        # Labels stand to the left of the first number that changes from row to row.
        left = zip(row[: column - 1], rows[top - 1], strict=False)
        is_label = not any(own != first and re.search(r"\d", own) for own, first in left)
        row[column - 1] = value if is_label or not is_number(value) else MERGED


def _as_text(rows: list[list[str]], place: str) -> bytes:
    lines = ["\t".join(cell.translate(_AS_SPACES) for cell in row).rstrip("\t") for row in rows]
    # A worksheet does not store the empty cells that end a row.
    tabs = max((line.count("\t") for line in lines), default=0)
    check_size(tabs * len(lines), place)
    return "".join(line + "\t" * (tabs - line.count("\t")) + "\n" for line in lines).encode()
