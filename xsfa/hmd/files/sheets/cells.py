"""Turns the body of a sheet into tidy columns: a row for each year and age, whatever its shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsfa.hmd.files.sheets import rows
from xsfa.hmd.files.sheets.columns import Columns
from xsfa.hmd.files.sheets.frame import as_texts
from xsfa.hmd.files.sheets.numbers import Numbers, decimal_mark
from xsfa.hmd.files.sheets.sheet import Origin, Sheet
from xsfa.hmd.files.sheets.vocabulary import Measure


class Labels(NamedTuple):
    """A column's distinct labels, and each row's position among them."""

    distinct: list[str]
    codes: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The columns of a table, the line on which each row stands, and the labels' own headers."""

    origin: Origin
    headers: dict[str, str]
    lines: np.ndarray
    labels: dict[str, Labels]
    numbers: dict[Measure, np.ndarray]

    def error(self, column: str, bad: Sequence[bool] | np.ndarray, problem: str) -> Exception:
        """Name the first line with a `bad` label. The label takes the place of {} in `problem`."""
        distinct, codes = self.labels[column]
        row = np.argmax(np.asarray(bad)[codes])
        label = repr(distinct[codes[row]][:40])
        return self.origin.error(self.lines[row], problem.replace("{}", label))

    def taking(self, kept: np.ndarray) -> "Cells":
        """Return some of the rows, and only their labels."""
        labels = {}
        for kind, (distinct, codes) in self.labels.items():
            used, codes = np.unique(codes[kept], return_inverse=True)
            labels[kind] = Labels([distinct[i] for i in used], codes)
        numbers = {measure: values[kept] for measure, values in self.numbers.items()}
        return replace(self, lines=self.lines[kept], labels=labels, numbers=numbers)


class _Part(NamedTuple):
    """Some rows of a sheet, with their columns by position."""

    lines: np.ndarray
    labels: dict[int, Labels]
    numbers: dict[int, np.ndarray]


def read_cells(sheet: Sheet, columns: Columns, decimal: str | None, notes: list[str]) -> Cells:
    """Return the tidy columns, or raise an error that names the first bad line."""
    numbers = Numbers(sheet, decimal, allows_infinity=not columns.is_native)
    if isinstance(sheet.body, memoryview):
        parts = list(_parts_of_text(sheet.body, columns, numbers, notes))
    else:
        parts = [_part_of_frame(sheet.body, columns, numbers)]
    if not any(len(part.lines) for part in parts):
        raise sheet.origin.error(
            sheet.first_line, "no rows follow the header. Get the whole table."
        )
    lines = np.concatenate([part.lines for part in parts])
    if isinstance(sheet.body, memoryview) and len(sheet.header) - 1 in columns.measures:
        rows.check_last_number(sheet.body, lines[-1], sheet)
    labels = {k: _joined([part.labels[i] for part in parts]) for k, i in columns.labels.items()}
    values = [np.concatenate([part.numbers.pop(i) for part in parts]) for i in columns.measures]
    if infinite := sum(np.count_nonzero(np.isinf(column)) for column in values):
        notes.append(f"{sheet.origin.place}: {infinite} infinite values are taken as missing.")
        values = [np.where(np.isinf(column), np.nan, column) for column in values]
    if columns.years:
        labels["year"] = Labels([columns.years], np.zeros(len(lines), int))
    headers = {kind: sheet.header[i] for kind, i in columns.labels.items()}
    measures = list(columns.measures.values())
    if columns.across is None:
        return Cells(sheet.origin, headers, lines, labels, dict(zip(measures, values, strict=True)))

    count = len(values)
    labels = {
        kind: Labels(each.distinct, each.codes.repeat(count)) for kind, each in labels.items()
    }
    spans = _distinct([columns.header[i] for i in columns.measures])
    labels[columns.across] = Labels(spans.distinct, np.tile(spans.codes, len(lines)))
    stacked = {measures[0]: np.stack(values, 1).ravel()}
    return Cells(sheet.origin, headers, lines.repeat(count), labels, stacked)


def _parts_of_text(
    body: memoryview, columns: Columns, numbers: Numbers, notes: list[str]
) -> Iterator[_Part]:
    sheet = numbers.sheet
    sampled = (row[i] for row in sheet.sample for i in columns.measures)
    numbers.decimal = numbers.decimal or decimal_mark(sampled)
    for first_line, block in rows.blocks(body, sheet.first_line):
        if part := _regular_part(block, first_line, columns, numbers):
            yield part
            continue
        lines, cells = rows.read_by_line(block, first_line, sheet, notes)
        texts: dict[int, Sequence[str]] = {i: [row[i] for row in cells] for i in columns.measures}
        labels = {i: _distinct([row[i] for row in cells]) for i in columns.labels.values()}
        yield _Part(lines, labels, numbers.parse(texts, lines))


def _regular_part(
    block: bytes, first_line: int, columns: Columns, numbers: Numbers
) -> _Part | None:
    # Between semicolons, a point may group thousands.
    if numbers.decimal is None and numbers.sheet.delimiter == ";" and b"." in block:
        return None
    frame = rows.read_regular(block, numbers.sheet, columns, numbers.decimal or ".")
    if frame is None:
        return None
    values = {i: frame[i].to_numpy(float) for i in columns.measures}
    labels = {}
    for i in columns.labels.values():
        column = frame[i].array
        if isinstance(column, pd.Categorical):
            codes, found = column.codes, column.categories
        else:
            codes, found = pd.factorize(np.asarray(column))
        distinct = [str(label).strip().strip("'") for label in found.tolist()]
        if "" in distinct or codes.min() < 0:
            return None
        labels[i] = Labels(distinct, codes)
    if not all(map(numbers.are_valid, values.values())):
        return None
    if numbers.decimal is None and any((each % 1 > 0).any() for each in values.values()):
        numbers.decimal = "."
    return _Part(first_line + np.arange(len(frame)), labels, values)


def _part_of_frame(frame: pd.DataFrame, columns: Columns, numbers: Numbers) -> _Part:
    used = [*columns.labels.values(), *columns.measures]
    lines = np.flatnonzero(frame.iloc[:, used].notna().any(axis=1))
    frame = frame.iloc[lines]
    labels = {}
    for i in columns.labels.values():
        column = frame.iloc[:, i]
        if column.dtype == object:
            labels[i] = _distinct(as_texts(column))
        else:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            labels[i] = Labels(as_texts(pd.Series(distinct)), codes)
    values: dict[int, np.ndarray] = {}
    texts: dict[int, Sequence[str]] = {}
    for i in columns.measures:
        column = frame.iloc[:, i]
        if column.dtype.kind in "fiu":
            values[i] = column.to_numpy(float, na_value=np.nan)
        if i not in values or not numbers.are_valid(values[i]):
            texts[i] = as_texts(column)
    return _Part(lines, labels, values | (numbers.parse(texts, lines) if texts else {}))


def _distinct(column: Sequence[str]) -> Labels:
    """Tell apart even labels that differ only after a NUL, which pandas 2 takes for their end."""
    codes = {label: code for code, label in enumerate(dict.fromkeys(column))}
    return Labels(list(codes), np.array([codes[label] for label in column], int))


def _joined(parts: list[Labels]) -> Labels:
    distinct, codes = _distinct([label for part in parts for label in part.distinct])
    starts = np.cumsum([0, *(len(part.distinct) for part in parts)])
    joined = [codes[start:][part.codes] for start, part in zip(starts, parts, strict=False)]
    return Labels(distinct, np.concatenate(joined))
