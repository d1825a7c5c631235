"""A file as people save it gives the numbers of the clean one."""

import re

import pytest
import xarray as xr

from tests.hmd.made_up import delimited, life_tables, rates, untitled, write
from xsfa.hmd import FileFormatError, read


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def reversed_columns(text):
    return "\n".join(",".join(line.split()[::-1]) for line in untitled(text).splitlines())


def numbered_rows(text):
    header, *rows = untitled(delimited(text, ",")).splitlines()
    return "\n".join([f'"",{header}', *(f'"{i}",{row}' for i, row in enumerate(rows, 1))])


SAVED = {
    "no title": untitled,
    "blank title": lambda text: "\n\n" + untitled(text),
    "commas": lambda text: delimited(text, ","),
    "commas and spaces": lambda text: delimited(text, ", "),
    "semicolons": lambda text: delimited(text, ";"),
    "tabs": lambda text: delimited(text, "\t"),
    "quotes": lambda text: delimited(text, ",", '"'),
    "quotes and spaces": lambda text: delimited(text, " ", '"'),
    "whole lines quoted": lambda text: re.sub("(?m)^(.+)$", r'"\1"', text),
    "decimal commas": decimal_commas,
    "decimal commas and semicolons": lambda text: decimal_commas(delimited(text, ";")),
    "decimal commas in quotes": lambda text: decimal_commas(delimited(text, ",", '"')),
    "trailing delimiters": lambda text: delimited(text, ";").replace("\n", ";;\n"),
    "spaces replaced by commas": lambda text: re.sub(" +", ",", untitled(text)),
    "reversed columns": reversed_columns,
    "row numbers": numbered_rows,
    "byte-order mark": lambda text: untitled(text).encode("utf-8-sig"),
    "utf-16": lambda text: delimited(text, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "western code page": lambda text: text.replace("Jan", "févr.").encode("cp1252"),
    "japanese code page": lambda text: text.replace("Jan", "一月").encode("cp932"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "bare cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: text.replace("\n", "\n \n"),
    "rows of delimiters": lambda text: delimited(text, ",").replace("\n", "\n,,,,\n"),
    "upper case": str.upper,
    "lower case": str.lower,
    "no plus": lambda text: text.replace("110+", "110"),
    "starts of ages": lambda text: re.sub(r" (\d{1,3})-\d+ ", r" \1 ", text),
    "en dashes": lambda text: text.replace("-", "\N{EN DASH}"),
}
CLEAN = {"SWE.Mx_5x5.txt": rates().replace("0.003534", "."), "SWE.fltper_5x5.txt": life_tables()}


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("way", SAVED)
def test_the_numbers_survive(tmp_path, name, way):
    clean = read(write(tmp_path / "clean" / name, CLEAN[name]))
    xr.testing.assert_identical(read(write(tmp_path / name, SAVED[way](CLEAN[name]))), clean)


@pytest.mark.parametrize("way", ["commas", "quotes", "upper case", "utf-16", "western code page"])
def test_the_title_survives(tmp_path, way):
    text = life_tables("New Zealand -- Non-Maori", "Males", "cohort")
    tables = read(write(tmp_path / "saved.csv", SAVED[way](text)))
    assert (tables.country.item(), tables.sex.item()) == ("NZL_NM", "male")
    assert "cohort" in tables.dims


def test_decimals_or_thousands_are_not_guessed(tmp_path):
    path = write(tmp_path / "Births.csv", "Year;Female;Male\n2000;1,234;1,345\n")
    with pytest.raises(FileFormatError, match=r"line 2: '1,234'.*decimal="):
        read(path)
    assert read(path, decimal=".").births.values.ravel().tolist() == [1234, 1345]
    assert read(path, decimal=",").births.values.ravel().tolist() == [1.234, 1.345]


def test_one_name_in_two_unicode_forms_is_one_population(tmp_path):
    text = "Pop Name,Year,Total\nR\xe9union,2000,1\nRe\u0301union,2001,2\n"
    births = read(write(tmp_path / "Births.csv", text)).births
    assert births.sel(country="R\xe9union").values.ravel().tolist() == [1, 2]
