"""Goes through files, and keeps the tables of the items and countries asked for."""

from dataclasses import dataclass, field

from xsfa.errors import InputError
from xsfa.hmd._errors import NotATableError, UnsupportedTableError
from xsfa.hmd._items import Item, find_item
from xsfa.hmd.files.clues import Clues, path_clues, title_clues
from xsfa.hmd.files.identify import doubt, identify, identify_population, stated_item
from xsfa.hmd.files.layout import Layout, find_layout, is_web_page
from xsfa.hmd.files.sources import File
from xsfa.hmd.files.table import Table, read_tables


@dataclass
class Search:
    """The tables found so far, and what was passed over, for messages."""

    items: dict[str, Item]
    countries: list[str] | None
    decimal: str | None
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    other_items: set[str] = field(default_factory=set)
    other_countries: set[str] = field(default_factory=set)

    def add(self, file: File, country: str | None = None) -> None:
        """Read a file if it may be wanted. `country` is the caller's word for its population."""
        path = path_clues(file.parts)
        # The whole database is thousands of files, so a search believes names that rule one out.
        if file.searched and not (
            self._wants_item(path.item.without_grid() if _may_misstate_grid(path) else path.item)
            and self._wants_country(country or path.code)
        ):
            return
        content = file.read()
        try:
            self._add_tables(find_layout(content, file.place), file, path, country)
        except UnsupportedTableError as error:
            if not file.searched:
                raise
            if not self.items or (path.item.statistic and "lexis" not in file.name.lower()):
                self.notes.append(f"Passed over {error}")
        except NotATableError:
            # A login page or an empty file under an item's name is a download that failed.
            is_item = find_item(file.name)[0].year_step is not None
            if not file.searched or is_item:
                raise
            if is_web_page(content[:200].decode("utf-8-sig", "replace")):
                self.notes.append(f"Passed over {file.place}, which is an HTML page, not data.")

    def _add_tables(self, layout: Layout, file: File, path: Clues, country: str | None) -> None:
        title = title_clues(layout.title_lines)
        stated = stated_item(layout, title)
        if not self._wants_item(stated.without_grid()):
            return
        pooled = "country" in layout.columns
        if not pooled:
            country = country or identify_population(file.place, title, path, self.countries)
            if not self._wants_country(country):
                return
        # `items` can describe a file that the caller named, but not whatever a folder holds.
        offered = [] if file.searched else list(self.items.values())
        for table in read_tables(layout, stated.year_step or path.item.year_step, self.decimal):
            if pooled and country and country.upper() != str(table.country).upper():
                continue
            table.country = country or table.country
            table.item = identify(table, layout, stated, path.item, offered)
            if not (self._wants_item(table.item) and self._wants_country(table.country)):
                continue
            if problem := doubt(table.item, layout):
                if not (file.searched and self.items):
                    raise InputError(problem)
                self.notes.append(f"Passed over {problem}")
                continue
            named = find_item(file.name)[0]
            if named.year_step and not named.without_grid().agrees_with(table.item):
                self.notes.append(
                    f"{file.place} is named as {named.name}, but holds {table.item.name} and "
                    "was read as that. Rename it."
                )
            self.tables.append(table)

    def _wants_item(self, item: Item) -> bool:
        if not self.items or any(map(item.agrees_with, self.items.values())):
            return True
        if item.statistic:
            self.other_items.add(item.name)
        return False

    def _wants_country(self, code: str | None) -> bool:
        if code is None or self.countries is None:
            return True
        if code.upper() in map(str.upper, self.countries):
            return True
        self.other_countries.add(code)
        return False


def _may_misstate_grid(path: Clues) -> bool:
    """Tell whether the grid is only implied, as by the name of a folder called "population"."""
    return path.item.statistic in ("population", "e0")
