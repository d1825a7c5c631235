"""Parts a sheet whose headers repeat into the tables that stand side by side in it."""

import re
from dataclasses import replace
from itertools import pairwise

from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.sheets.spans import years_of
from xsfa.hmd.files.sheets.text import split_cells
from xsfa.hmd.files.sheets.vocabulary import HIDDEN, Measure, key, meaning_of

# The weekly files head deaths D0_14 and rates R0_14, or both 0-14, which pandas and R then number.
_WEEKLY_AGES = re.compile(r"([dr]?)(\d+[ _-]\d+|\d+[p+]|total)(?:\.+\d+)?")
_WEEKLY_FLAGS = ("split", "splitsex", "forecast")


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """Return a sheet for each block, with its caption, and with the others' columns hidden."""
    header = sheet.header
    above = [split_cells(line, sheet.delimiter) for line in sheet.title_lines[:-4:-1]]
    if "week" in map(meaning_of, header):
        header, captions = _weekly(header)
        sheet, above = replace(sheet, header=header), [captions]
    repeated = [cell for cell in header if cell not in ("", HIDDEN) and header.count(cell) > 1]
    starts = [i for i, cell in enumerate(header) if cell in repeated[:1]] or [0]
    spans = list(pairwise([0, *starts[1:], len(header)]))
    for cells in above if repeated or "week" in map(meaning_of, header) else ():
        found = [{cell for cell in cells[slice(*span)] if _is_caption(cell)} for span in spans]
        if all(len(each) == 1 for each in found) and len(set().union(*found)) == len(spans):
            break
    else:
        return [sheet]

    def is_shared(column: int) -> bool:
        cell = header[column]
        return cell not in repeated and (column < starts[0] or isinstance(meaning_of(cell), str))

    return [
        replace(
            sheet,
            header=[
                c if start <= i < end or is_shared(i) else HIDDEN for i, c in enumerate(header)
            ],
            caption=caption,
        )
        for (start, end), (caption,) in zip(spans, found, strict=True)
    ]


def _is_caption(cell: str) -> bool:
    return isinstance(meaning_of(cell), Measure) or years_of(cell) is not None


def _weekly(header: list[str]) -> tuple[list[str], list[str]]:
    """Return the header with plain age groups, and the row of captions that it implies."""
    cells = [HIDDEN if key(cell) in _WEEKLY_FLAGS else cell for cell in header]
    groups = {
        i: age for i, cell in enumerate(cells) if (age := _WEEKLY_AGES.fullmatch(cell.lower()))
    }
    ages = [age[2] for age in groups.values()]
    captions = [""] * len(cells)
    for n, (i, age) in enumerate(groups.items()):
        cells[i] = age[2].replace("p", "+")
        if age[1] or ages.count(age[2]) > 1:
            captions[i] = "rates" if age[1] == "r" or age[2] in ages[:n] else "deaths"
    return cells, captions
