"""Goes through files, and keeps the tables of the items and countries asked for."""

from dataclasses import dataclass, field

import pandas as pd

from xsfa.errors import InputError, TooLargeError
from xsfa.hmd._errors import DoubtError, FileFormatError, NotATableError, UnsupportedTableError
from xsfa.hmd._items import Item
from xsfa.hmd._populations import same_key
from xsfa.hmd.files.clues import Clues, database_item, folder_item, path_clues, title_clues
from xsfa.hmd.files.identify import (
    Evidence,
    Supplied,
    doubt,
    identify,
    identify_population,
    stated_item,
)
from xsfa.hmd.files.labels import without_totals
from xsfa.hmd.files.plausibility import check_values
from xsfa.hmd.files.sheets.blocks import side_by_side
from xsfa.hmd.files.sheets.cells import read_cells
from xsfa.hmd.files.sheets.columns import Columns, name_columns
from xsfa.hmd.files.sheets.frame import frame_sheet
from xsfa.hmd.files.sheets.sheet import Origin, Sheet
from xsfa.hmd.files.sheets.text import is_web_page, text_sheet
from xsfa.hmd.files.sheets.vocabulary import Renaming
from xsfa.hmd.files.sheets.workbook import worksheets
from xsfa.hmd.files.sources import File, memory_explained
from xsfa.hmd.files.table import Table, read_tables


@dataclass
class Search:
    """The tables found so far, and what was passed over, for messages."""

    items: dict[str, Item]
    countries: list[str] | None
    decimal: str | None = None
    renaming: Renaming = field(default_factory=Renaming)
    supplied: Supplied = field(default_factory=Supplied)
    tables: list[Table] = field(default_factory=list)
    #: The places of what a search met besides the database's own files.
    incidental: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    other_items: set[str] = field(default_factory=set)
    other_countries: set[str] = field(default_factory=set)

    def add(self, file: File, country: str | None = None) -> None:
        """Read a file if it may be wanted. `country` is the caller's word for its population."""
        path = path_clues(file.parts)
        named = database_item(file.name)[0]
        # The whole database is thousands of files, so a search believes names that rule one out.
        ruling = path.item if named.statistic else folder_item(file.parts, Item())
        if file.searched and not (
            self._wants_item(ruling.without_grid() if _may_misstate_grid(path) else ruling)
            and self._wants_country(country or path.code)
        ):
            return
        with memory_explained(file.place):
            if file.is_workbook:
                self._add_workbook(file, path, country)
            else:
                self._add_text(file, path, named, country)

    def add_frame(self, frame: pd.DataFrame, place: str, country: str | None) -> None:
        """Read a DataFrame."""
        sheet = frame_sheet(frame, place)
        evidence = Evidence(Clues(), Clues(), self.supplied, list(self.items.values()), False)
        self._add_sheet(sheet, self._columns(sheet), evidence, country)

    def _add_text(self, file: File, path: Clues, named: Item, country: str | None) -> None:
        content = file.read()
        origin = Origin(file.place, "..." if file.is_zipped else repr(file.place))
        is_native = False
        try:
            sheet = text_sheet(content, origin, self.renaming)
            blocks = self._columns(sheet)
            is_native = blocks[0].is_native
            kept = self._add_sheet(sheet, blocks, self._evidence(sheet, path, file), country)
        except InputError as error:
            if not file.searched or isinstance(error, TooLargeError):
                raise
            self._pass_over(error, file, named, is_native, content)
            return
        if file.searched and not (is_native or named.year_step):
            self.incidental.add(file.place)
        if (
            kept
            and named.year_step
            and not self.supplied.variable
            and not any(named.without_grid().agrees_with(t.item) for t in kept)
        ):
            self.notes.append(
                f"{file.place} is named as {named.name}, but holds {kept[0].item.name} and "
                "was read as that. Rename it."
            )

    def _pass_over(
        self, error: InputError, file: File, named: Item, is_native: bool, content: bytes
    ) -> None:
        """Let a search go on past what a folder holds besides the database's files, or raise."""
        if isinstance(error, UnsupportedTableError):
            if not self.items or (named.statistic and "lexis" not in file.name.lower()):
                self.notes.append(f"Passed over {error}")
        elif isinstance(error, NotATableError):
            # A login page or an empty file under an item's name is a download that failed.
            if named.year_step:
                raise error
            if is_web_page(content[:200].decode("utf-8-sig", "replace")):
                self.notes.append(f"Passed over {file.place}, which is an HTML page, not data.")
        elif isinstance(error, DoubtError) and self.items:
            self.notes.append(f"Passed over {error}")
        elif named.year_step or is_native:
            raise error
        else:
            self.notes.append(f"Passed over {error}")

    def _add_workbook(self, file: File, path: Clues, country: str | None) -> None:
        """Read each worksheet that holds a table. Its name speaks before the workbook's."""
        problems: list[Exception] = []
        try:
            texts = worksheets(file.read(), file.place)
        except (ImportError, FileFormatError) as error:
            texts, problems = {}, [error]
        for name, text in texts.items():
            own = path_clues((f"{name}.xlsx",))
            clues = Clues(own.item.filled_from(path.item), own.hint or path.code, path.hint)
            origin = Origin(f"{file.place}, sheet {name!r}", repr(file.place), "row")
            if file.searched:
                self.incidental.add(origin.place)
            try:
                sheet = text_sheet(text, origin, self.renaming, name)
                evidence = self._evidence(sheet, clues, file)
                evidence = evidence._replace(searched=file.searched or len(texts) > 1)
                self._add_sheet(sheet, self._columns(sheet), evidence, country)
            except InputError as error:
                if not (file.searched or isinstance(error, NotATableError)):
                    raise
                problems.append(error)
        if not file.searched and len(problems) >= len(texts):
            raise problems[0] if problems else NotATableError(f"{file.place} is empty.")
        self.notes += [f"Passed over {problem}" for problem in problems]

    def _evidence(self, sheet: Sheet, path: Clues, file: File) -> Evidence:
        # `items` can describe a file that the caller named, but not whatever a folder holds.
        offered = [] if file.searched else list(self.items.values())
        return Evidence(title_clues(sheet.title_lines), path, self.supplied, offered, file.searched)

    def _columns(self, sheet: Sheet) -> list[Columns]:
        return [name_columns(block, self.renaming) for block in side_by_side(sheet)]

    def _add_sheet(
        self, sheet: Sheet, blocks: list[Columns], evidence: Evidence, country: str | None
    ) -> list[Table]:
        """Keep the sheet's tables that are wanted, and return them."""
        tables = [t for each in blocks for t in self._tables(sheet, each, evidence, country)]
        self.tables += tables
        return tables

    def _tables(
        self, sheet: Sheet, columns: Columns, evidence: Evidence, country: str | None
    ) -> list[Table]:
        place, title = sheet.origin.place, evidence.title
        stated = stated_item(sheet, columns, title.item)
        evidence = evidence._replace(title=title._replace(item=stated))
        if not self._wants_item(stated.without_grid()):
            return []
        if "country" not in columns.labels:
            country = country or identify_population(place, evidence, self.countries)
            if not self._wants_country(country):
                return []
        notes: list[str] = []
        cells = read_cells(sheet, columns, self.decimal, notes)
        cells = without_totals(cells, notes) if columns.by_age else cells
        step = stated.year_step or evidence.path.item.year_step
        tables = read_tables(cells, columns, step, stated.year_step is not None)
        tables = [
            t
            for t in tables
            if not (t.country and country) or same_key(t.country) == same_key(country)
        ]
        for table in tables:
            table.country = country or table.country
        tables = identify(tables, columns, evidence)
        tables = [t for t in tables if self._wants_item(t.item) and self._wants_country(t.country)]
        if problem := doubt(tables, columns):
            raise DoubtError(problem)
        if columns.skipped:
            notes.append(
                f"{place}: skipped the columns {columns.skipped}, which are not understood. "
                f"`columns` can name one, or skip it in silence: {{{columns.skipped[0]!r}: None}}."
            )
        if not stated.year_step:
            told = {self.supplied.variable, *self.renaming.variables}
            told |= {item.statistic for item in evidence.offered}
            notes += check_values(tables, told, by_name=title.item.statistic is None)
        self.notes += notes if tables else []
        return tables

    def _wants_item(self, item: Item) -> bool:
        if not self.items or any(map(item.agrees_with, self.items.values())):
            return True
        if item.statistic:
            self.other_items.add(item.name)
        elif item.year_step:
            wanted = next(iter(self.items.values())).without_grid()
            self.other_items.add(item.filled_from(wanted).name)
        return False

    def _wants_country(self, code: str | None) -> bool:
        if code is None or self.countries is None:
            return True
        if same_key(code) in map(same_key, self.countries):
            return True
        self.other_countries.add(code)
        return False


def _may_misstate_grid(path: Clues) -> bool:
    """Tell whether the grid is only implied, as by the name of a folder called "population"."""
    return path.item.statistic in ("population", "e0")
