"""Presents a DataFrame as a sheet, with its index among the columns."""

import numpy as np
import pandas as pd

from xsfa.hmd._errors import FileFormatError
from xsfa.hmd.files.sheets.sheet import SAMPLE_ROWS, Origin, Sheet


def frame_sheet(frame: pd.DataFrame, place: str) -> Sheet:
    """Return the sheet, whose rows are numbered by position."""
    if frame.empty:
        raise FileFormatError(f"{place} is empty. Check the selection that made it.")
    header = [_header(label) for label in _without_a_lone_top(frame.columns)]
    names = ["" if name is None else str(name) for name in frame.index.names]
    levels = [i for i, name in enumerate(names) if not name or name not in header]
    index = [pd.Series(frame.index.get_level_values(i)) for i in levels]
    body = pd.concat([*index, frame.reset_index(drop=True)], axis=1)
    first = [as_texts(column) for _, column in body.head(SAMPLE_ROWS).items()]
    sample = [list(row) for row in zip(*first, strict=True)]
    header = [names[i] for i in levels] + header
    return Sheet(Origin(place, "frame", "row"), [], header, sample, body, first_line=0)


def as_texts(column: pd.Series) -> list[str]:
    """Return the cells as a file would hold them."""
    cells = zip(column.tolist(), np.asarray(column.isna()), strict=True)
    return ["" if is_missing else _text(cell) for cell, is_missing in cells]


def _text(cell: object) -> str:
    # A column of whole numbers with a gap in it is one of floats.
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _header(label: object) -> str:
    return " ".join(map(_text, label)).strip() if isinstance(label, tuple) else _text(label)


def _without_a_lone_top(columns: pd.Index) -> pd.Index:
    """Drop the name that `unstack` leaves above a matrix's years or ages."""
    is_matrix = columns.nlevels == 2 and columns.get_level_values(1).dtype.kind in "iuf"
    return columns.droplevel(0) if is_matrix and len(columns.unique(0)) == 1 else columns
