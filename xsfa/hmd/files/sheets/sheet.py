"""A table as it was saved: a title, a header and rows, whatever held them."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from xsfa.hmd._errors import FileFormatError

SAMPLE_ROWS = 30


class Origin(NamedTuple):
    """Where a table is, for messages. `source` is how a call of `read` would name it."""

    place: str
    source: str
    unit: str = "line"

    def at(self, line: int) -> str:
        """Name one line. A DataFrame's header has none."""
        return self.place if line < 0 else f"{self.place}, {self.unit} {line}"

    def error(self, line: int, problem: str) -> FileFormatError:
        return FileFormatError(f"{self.at(line)}: {problem}")

    def call(self, *arguments: str) -> str:
        return f"xsfa.hmd.read({', '.join([self.source, *arguments])})"


@dataclass(frozen=True)
class Sheet:
    """`sample` holds the first rows as text. A `delimiter` of None stands for white space.

    `name` is a worksheet's, and `caption` what stands over one of several blocks.
    """

    origin: Origin
    title_lines: list[str]
    header: list[str]
    sample: list[list[str]]
    body: memoryview | pd.DataFrame
    first_line: int
    delimiter: str | None = None
    name: str = ""
    caption: str = ""

    @property
    def at_header(self) -> str:
        return self.origin.at(self.first_line - 1)

    def sampled(self, column: int) -> list[str]:
        """Return a column's first cells."""
        return [row[column] for row in self.sample]
