"""Decides what each column of a sheet holds, from its header and its first cells."""

import re
from dataclasses import dataclass

from xsfa.hmd._errors import FileFormatError, UnsupportedTableError
from xsfa.hmd._variables import BY_YEAR_ALONE, LIFE_TABLE_COLUMNS, OLDEST_AGE, SEXES, sex_of_word
from xsfa.hmd.files.sheets.commutation import commutation_columns
from xsfa.hmd.files.sheets.foreign import refuse_foreign
from xsfa.hmd.files.sheets.numbers import is_number, is_text, plain_value
from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.sheets.spans import NO_GROUP, ages_of, years_of
from xsfa.hmd.files.sheets.vocabulary import (
    HIDDEN,
    UNNAMED,
    UNWANTED,
    Meaning,
    Measure,
    Renaming,
    is_database_word,
    key,
    meaning_of,
    rank,
)

Meanings = dict[int, Meaning | None]

_LOWERED = {name.lower() for name in LIFE_TABLE_COLUMNS}
# "United States, 2020" and "for the years 2017-2019", but not "Released on May 5, 2021".
_YEARS_OF_TITLE = re.compile(r"(?:^|[^\W\d],|\b(?:years?|period|for))\s*(\d{4}(?: ?\W ?\d{4})?)$")
_CREDITS = re.compile(r"(source|copyright|\u00a9|publish|release|revised|updated).*", re.I)


@dataclass(frozen=True)
class Columns:
    """The positions of a sheet's labels and numbers.

    In a matrix, the headers of the numbers are labels too, of the kind `across`. `is_native`
    tells that the header is one of the database's, and `has_bare_mx` that ``mx`` is all that
    speaks of a life table. `years` are those of a table that has no column of them.
    """

    header: list[str]
    years: str | None
    labels: dict[str, int]
    measures: dict[int, Measure]
    across: str | None
    skipped: list[str]
    is_native: bool
    has_bare_mx: bool

    @property
    def by_age(self) -> bool:
        return "age" in self.labels or self.across == "age"


def find_matrix(header: list[str], has_years: bool) -> tuple[str, list[int]] | None:
    """Return the kind of label that runs along a header, and where."""
    if has_years:
        ages = [i for i, cell in enumerate(header) if (a := ages_of(cell)) and a[1] != NO_GROUP]
        return ("age", ages) if len(ages) > 1 else None
    years = [i for i, cell in enumerate(header) if years_of(cell)]
    return ("year", years) if years else None


def name_columns(sheet: Sheet, renaming: Renaming) -> Columns:
    """Give each column its meaning, or raise an error that says what the table lacks."""
    header, renamed = sheet.header, renaming.of(sheet.header)
    meanings = _usual_meanings(sheet, renamed)
    for i, theirs in renamed.items():
        meanings[i] = renaming.meanings[theirs]
        renaming.unmet.pop(theirs, None)
    labels = _choose_labels(sheet, meanings, renamed)
    unknown = [header[i] for i, meaning in meanings.items() if meaning is None]
    refuse_foreign(sheet, labels, unknown, isinstance(sheet.body, memoryview) and not renamed)
    if "year" in labels:
        labels.pop("cohort", None)

    across = _spread_matrix(sheet, meanings, labels, renamed)
    if across is None:
        if any(isinstance(each, Measure) and each.variable for each in meanings.values()):
            _label_rows(sheet, meanings, labels, "age", among=("x",))
        if "age" in labels:
            meanings |= dict.fromkeys(commutation_columns(sheet, labels["age"]) - renamed.keys())
        _drop_misfits(sheet, meanings, labels, renamed)
    above = caption if isinstance(caption := meaning_of(sheet.caption), Measure) else Measure()
    measures = {
        i: Measure(each.variable or above.variable, each.sex or above.sex)
        for i, each in meanings.items()
        if isinstance(each, Measure)
    }
    has_years = bool(labels.keys() & {"year", "cohort"}) or across == "year"
    years = None if has_years else _years_beside(sheet)
    _check_complete(sheet, labels, measures, has_years or bool(years and "age" in labels))
    variables = {measure.variable for measure in measures.values()}
    return Columns(
        header,
        years,
        labels,
        measures,
        across,
        skipped=[header[i] for i, meaning in meanings.items() if meaning is None],
        is_native=not (renamed or variables & {"deaths", "exposure"})
        and all(map(is_database_word, header)),
        has_bare_mx=variables & set(LIFE_TABLE_COLUMNS) == {"mx"}
        and all(measures[i].variable != "mx" for i in renamed.keys() & measures.keys()),
    )


def _years_beside(sheet: Sheet) -> str | None:
    """Return the years that a caption, a worksheet's name or a title gives to a whole table."""
    cells = re.split("[\t;\n]", _CREDITS.sub("", "\n".join(sheet.title_lines)))
    titled = {m[1] for cell in cells if (m := _YEARS_OF_TITLE.search(cell.strip(' ,."').lower()))}
    candidates = [sheet.caption, sheet.name, titled.pop() if len(titled) == 1 else ""]
    return next(filter(years_of, candidates), None)


def _usual_meanings(sheet: Sheet, renamed: dict[int, str]) -> Meanings:
    """Look up each header, and settle those that mean one thing or another by their company."""
    meanings: Meanings = {i: meaning_of(cell) for i, cell in enumerate(sheet.header)}
    keys = {i: key(cell) for i, cell in enumerate(sheet.header) if i not in renamed}
    words = set(keys.values())
    for i, word in keys.items():
        if {"f", "m"} <= words and word in ("f", "m", "t", "b"):
            meanings[i] = Measure(sex=sex_of_word(word))
        elif word == "d" and words & {"e", "n", "exposure", "pop", "population"}:
            meanings[i] = Measure("deaths")
        elif word in ("e", "n") and "d" in words and not words & {"exposure", "lx"}:
            meanings[i] = Measure("exposure")
        elif word in ("pop", "population") and all(map(is_text, sheet.sampled(i) or [""])):
            meanings[i] = "country"
        elif word in ("lx1", "lx2") and keys.get(i - 2) == "lx":
            # pandas and R number a header that repeats another but for its letter case.
            meanings[i], keys[i] = Measure("lx"), "lx"
        elif meanings[i] is None and "sex" not in meanings.values() and _holds_sexes(sheet, i):
            meanings[i] = "sex"
    found = {i: m for i, m in meanings.items() if isinstance(m, Measure) and i in keys}
    meanings |= _tell_counts_from_life_table(sheet, found)
    if places := [i for i in found if keys[i] == "lx"]:
        meanings |= _tell_lx_from_person_years(sheet, places, meanings)
    return meanings


def _holds_sexes(sheet: Sheet, column: int) -> bool:
    """Know the sexes by their cells, as under the "variable" that `melt` makes."""
    cells = {cell.lower().removesuffix("s") for cell in sheet.sampled(column)}
    return bool(cells & {"female", "male"}) and cells <= set(SEXES)


def _tell_counts_from_life_table(sheet: Sheet, found: dict[int, Measure]) -> Meanings:
    """Find ``Dx`` and ``Ex``, which are deaths and exposure, even if their capitals are lost."""
    variables = {measure.variable for measure in found.values()}
    keeps_case = any(sheet.header[i] in ("qx", "ax", "lx", "dx", "ex") for i in found)
    is_life_table = bool(variables & {"lx", "Lx", "Tx"})

    def has_capital(i: int, name: str) -> bool:
        return sheet.header[i].startswith(name) and (keeps_case or not is_life_table)

    counts: Meanings = {}
    for i, measure in found.items():
        if measure.variable == "ex" and key(sheet.header[i]).startswith("ex"):
            too_long = any(plain_value(cell) > OLDEST_AGE for cell in sheet.sampled(i))
            has_deaths = bool(variables & {"dx", "deaths"}) and "exposure" not in variables
            if (has_deaths and has_capital(i, "Ex")) or (too_long and not is_life_table):
                counts[i] = Measure("exposure", measure.sex)
    has_people = bool(counts or variables & {"exposure", "population"}) and not is_life_table
    for i, measure in found.items():
        is_doubtful = measure.variable == "dx" and "deaths" not in variables
        if is_doubtful and (has_capital(i, "Dx") or (has_people and "Dx" not in sheet.header)):
            counts[i] = Measure("deaths", measure.sex)
    return counts


def _tell_lx_from_person_years(sheet: Sheet, places: list[int], meanings: Meanings) -> Meanings:
    spellings = [sheet.header[i][0] + "x" for i in places]
    case_kept = all(cell in LIFE_TABLE_COLUMNS for cell in sheet.header if key(cell) in _LOWERED)
    if sorted(spellings) == ["Lx", "lx"] or (len(places) == 1 and case_kept):
        return {i: Measure(name) for i, name in zip(places, spellings, strict=True)}
    if spellings == ["lx"] and "tx" not in sheet.header:
        return {}
    if len(places) == 2 and places[1] == places[0] + 2 and meanings[places[0] + 1] == Measure("dx"):
        # The letter case is lost, but the database's order is not.
        return {places[1]: Measure("Lx")}
    cell = sheet.header[places[0]]
    raise FileFormatError(
        f"{sheet.at_header}: {cell!r} could be lx (survivors) or Lx (person-years). Restore the "
        f"header's letter case, or say which, as in columns={{{cell!r}: 'lx'}}."
    )


def _choose_labels(sheet: Sheet, meanings: Meanings, renamed: dict[int, str]) -> dict[str, int]:
    """Take one column for each kind of label. Its rivals become unknown."""
    labels: dict[str, int] = {}
    for i in sorted(meanings, key=lambda i: (i not in renamed, rank(sheet.header[i]))):
        kind = meanings[i]
        if isinstance(kind, str) and kind not in (UNNAMED, UNWANTED):
            first = labels.setdefault(kind, i)
            if first != i and (i in renamed or key(sheet.header[i]) == key(sheet.header[first])):
                raise _twice(sheet, kind, first, i)
            if first != i:
                meanings[i] = None
    if "code" in labels and "country" not in labels:
        labels["country"] = labels.pop("code")
    elif labels.get("country") in renamed:
        labels.pop("code", None)
    return labels


def _spread_matrix(
    sheet: Sheet, meanings: Meanings, labels: dict[str, int], renamed: dict[int, str]
) -> str | None:
    """If the sheet is a matrix, mark its numbers and return the kind of label across them."""
    free = ["" if i in renamed else cell for i, cell in enumerate(sheet.header)]
    has_years = bool(labels.keys() & {"year", "cohort"})
    matrix = find_matrix(free, has_years)
    if matrix is None and not has_years:
        matrix = find_matrix(free, has_years=True)
    if matrix is None or matrix[0] in labels:
        return None
    across, places = matrix
    for i, meaning in meanings.items():
        if isinstance(meaning, Measure) and key(sheet.header[i]) != "total":
            meanings[i] = None
        elif isinstance(meaning, Measure):
            meanings[i] = UNWANTED
    meanings |= dict.fromkeys(places, Measure())
    if across == "year" or not has_years:
        _label_rows(sheet, meanings, labels, "age" if across == "year" else "year")
    return across


def _label_rows(
    sheet: Sheet, meanings: Meanings, labels: dict[str, int], kind: str, among: tuple[str, ...] = ()
) -> None:
    """Take a column without a name of its own for the ages or years that the table lacks."""
    parse = ages_of if kind == "age" else years_of
    for i in reversed([i for i, each in meanings.items() if each == UNNAMED]):
        cells = sheet.sampled(i)
        if kind in labels or not cells or (among and key(sheet.header[i]) not in among):
            continue
        from_zero, from_one = (cells == [str(n + k) for n in range(len(cells))] for k in (0, 1))
        has_others = not among and bool(labels.keys() & {"country", "sex"})
        if has_others and (from_zero or from_one):
            continue
        if from_one and kind == "age":
            raise UnsupportedTableError(
                f"{sheet.at_header}: the rows are named 1, 2, 3 and so on, which may be their "
                "numbers or their ages. Add a column 'Age' or, if they are ages, say so: "
                + sheet.origin.call(f"columns={{{sheet.header[i]!r}: 'age'}}")
            )
        if parse(cells[0]):
            labels[kind], meanings[i] = i, kind


def _drop_misfits(
    sheet: Sheet, meanings: Meanings, labels: dict[str, int], renamed: dict[int, str]
) -> None:
    """Make unknown the measures that have no place in this table, and refuse repeated ones."""
    found = {i: each for i, each in meanings.items() if isinstance(each, Measure)}
    has_variables = any(measure.variable for measure in found.values())
    sex_columns = sum(measure.variable is None and bool(measure.sex) for measure in found.values())
    seen: dict[Measure, int] = {}
    for i in sorted(found, key=lambda i: i not in renamed):
        variable, sex = found[i]
        if variable == "ex" and "age" not in labels:
            variable = "e0"
        # Beside a column of sexes, "Total" or "total_deaths" sums over something else.
        if sex == "total" and "sex" in labels:
            sex = None
        if variable is None:
            fits = not has_variables or sex_columns > 1
        else:
            fits = (variable in BY_YEAR_ALONE) != ("age" in labels)
        is_rival = sex != found[i].sex and Measure(variable) in found.values()
        fits = fits and not is_rival and not (sex and "sex" in labels)
        first = seen.setdefault(Measure(variable, sex), i) if fits else None
        if first not in (i, None) and (first not in renamed or i in renamed):
            raise _twice(sheet, " ".join(filter(None, found[i])) or "value", first or 0, i)
        meanings[i] = Measure(variable, sex) if first == i else None


def _twice(sheet: Sheet, meaning: str, first: int, second: int) -> FileFormatError:
    one, other = sheet.header[first], sheet.header[second]
    remedy = "Remove one." if one == other else f"Skip one, as in columns={{{other!r}: None}}."
    return FileFormatError(
        f"{sheet.at_header}: the column {meaning!r} appears twice, as {one!r} and {other!r}. "
        + remedy
    )


def _check_complete(
    sheet: Sheet, labels: dict[str, int], measures: dict[int, Measure], has_years: bool
) -> None:
    used = {*labels.values(), *measures}
    others = [i for i, cell in enumerate(sheet.header) if i not in used and not meaning_of(cell)]
    if not has_years:
        lacking, ours = "years", "year"
    elif measures:
        return
    elif "age" not in labels:
        lacking, ours = "ages", "age"
    else:
        lacking, ours = "deaths, exposures, rates or the like", "death_rate"
        others = [i for i in others if any(map(is_number, sheet.sampled(i)))][::-1]
    theirs = sheet.header[others[0]] if others else "..."
    shown = [cell for cell in sheet.header if cell != HIDDEN][:20]
    raise UnsupportedTableError(
        f"{sheet.at_header}: none of the columns {shown} is known to hold {lacking}. "
        f"Say which does, as in {sheet.origin.call(f'columns={{{theirs!r}: {ours!r}}}')}, or add "
        "it with pandas and pass the DataFrame."
    )
