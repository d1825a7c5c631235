"""Knows the tables that are not read, so as to name them and say how to bring them in."""

from xsfa.hmd._errors import UnsupportedTableError
from xsfa.hmd.files.sheets.sheet import Sheet
from xsfa.hmd.files.sheets.spans import ages_of, years_of
from xsfa.hmd.files.sheets.vocabulary import key

_EUROSTAT_COLUMNS = {"unit", "flagandfootnotes", "obsflag", "dataflow", "freq"}
_THEN = "and pass that DataFrame, as in xsfa.hmd.read(frame, variable='deaths')."
_EUROSTAT = (
    "this is an export of Eurostat, which mixes units, totals and open age groups. Load it with "
    "pandas.read_csv (':' is missing; it may need thousands=',' and encoding='latin-1'), keep one "
    "unit and the columns of country, year, sex, age and value, write the open age group as "
    f"'100+' or the like, {_THEN}"
)
_INPUT = (
    "this is a file of the input database, whose rows may overlap, as Lexis triangles and rival "
    "sources do. Read the file of the same statistic under STATS. Or load this one with "
    f"pandas.read_csv, keep one row for each year, sex and age, drop RefCode and LDB, {_THEN}"
)
_LEXIS = (
    "Lexis triangles, by both year and cohort, have no place in an array by period and age. Read "
    "the 1x1 file of the same statistic. Or load this one with pandas.read_csv, sum the counts of "
    f"the two triangles of each year and age, drop the cohort, {_THEN}"
)


def is_eurostat(header: list[str]) -> bool:
    """Tell whether this is the header of a download from Eurostat's browser or in bulk."""
    keys = set(map(key, header))
    in_bulk_form = any(each.endswith(("geotime", "geotimeperiod", "timegeo")) for each in keys)
    return in_bulk_form or ("geo" in keys and bool(keys & _EUROSTAT_COLUMNS))


def refuse_foreign(sheet: Sheet, labels: dict[str, int], unknown: list[str], as_is: bool) -> None:
    """Raise for such a table. `as_is` tells that the caller has neither loaded nor described it."""
    keys = set(map(key, unknown))
    if as_is and is_eurostat(sheet.header):
        problem = _EUROSTAT
    elif keys & {"refcode", "ldb"} or ("week" in labels and "ageinterval" in keys):
        problem = _INPUT
    elif keys & {"lexis", "triangle"} or _has_triangles(sheet, labels):
        problem = _LEXIS
    else:
        return
    raise UnsupportedTableError(f"{sheet.at_header}: {problem}")


def _has_triangles(sheet: Sheet, labels: dict[str, int]) -> bool:
    """Tell whether the cohort says more than the year and the age do."""
    if not {"year", "cohort"} <= labels.keys():
        return False
    if "age" not in labels:
        return True
    for row in sheet.sample:
        year, cohort = years_of(row[labels["year"]]), years_of(row[labels["cohort"]])
        age = ages_of(row[labels["age"]])
        if year and age and cohort and year[0] - age[0] != cohort[0]:
            return True
    return False
