"""A damaged file is refused, by its name and line."""

import gzip
import zipfile
from unittest import mock

import pandas as pd
import pytest

from tests.hmd.made_up import delimited, life_tables, pooled_rates, rates, with_line, write, zipped
from xsfa.errors import InputError, TooLargeError
from xsfa.hmd import FileFormatError, read
from xsfa.hmd.files import sources

LOGIN_PAGE = "<!DOCTYPE html>\n<html><body><form><input name='Password'></form></body></html>"


@pytest.mark.parametrize("delimiter", [" ", ";", "\t"])
@pytest.mark.parametrize(
    ("line", "old", "new", "problem"),
    [
        (4, "0.201234", "", "truncated"),
        (5, "0.201334", "", "truncated"),
        (5, "0.201334", "0.2 0.3", "extra cells"),
        (5, "0.101334", "high", "'high' in the column 'male' is not a number"),
        (5, "0.101334", "inf", "not a number"),
        (5, "0.101334", "-0.1", "negative"),
        (5, "0.101334", "0,1", "decimal mark"),
        (5, "1-4", "04-Jan", "'04-Jan' looks like a date"),
        (5, "1-4", "Jan-04", "looks like a date"),
        (5, "1-4", "2024-01-04", "looks like a date"),
        (5, "1-4", "45295", "looks like a date"),
        (6, "5-9", "7", "not on the grid"),
        (6, "1992-1994", "Total", "not a year"),
        (6, "1992-1994", "1988-1992", "neither the five-year nor the ten-year grid"),
        (6, "1992-1994", "1993", "one grid to a file"),
        (3, "Total", "Male", "appears twice"),
    ],
)
def test_a_bad_line_is_named(tmp_path, delimiter, line, old, new, problem):
    text = delimited(with_line(rates(), line, lambda row: row.replace(old, new)), delimiter)
    with pytest.raises(FileFormatError, match=rf"SWE\.Mx_5x5\.txt, line {line}: .*{problem}"):
        read(write(tmp_path / "SWE.Mx_5x5.txt", text))


def test_empty_rows_count_as_lines(tmp_path):
    text = rates().replace("0.101334", "x").replace("\n", "\r\n\r\n")
    with pytest.raises(FileFormatError, match="line 9:"):
        read(write(tmp_path / "Mx_5x5.txt", text))


def test_a_file_cut_within_its_last_number(tmp_path):
    with pytest.raises(FileFormatError, match=r"line 75: .*truncated"):
        read(write(tmp_path / "Mx_5x5.txt", rates()[:-3]))


@pytest.mark.parametrize(
    ("content", "problem"), [(LOGIN_PAGE, "HTML page.*log in"), ("", "is empty")]
)
def test_a_failed_download_is_found_in_a_zip(tmp_path, content, problem):
    members = {"SWE.Mx_5x5.txt": rates(), "NOR.Mx_5x5.txt": content}
    with pytest.raises(FileFormatError, match=rf"a\.zip/NOR\.Mx_5x5\.txt, line 1: .*{problem}"):
        read(write(tmp_path / "a.zip", zipped(members)))


def test_half_a_zip(tmp_path):
    with pytest.raises(FileFormatError, match=r"a\.zip cannot be unzipped"):
        read(write(tmp_path / "a.zip", zipped({"SWE.Mx_5x5.txt": rates()})[:300]))


def test_two_files_that_disagree(tmp_path):
    write(tmp_path / "Mx_5x5.txt", rates())
    write(tmp_path / "Mx_5x5 (1).txt", rates().replace("0.101334", "0.5"))
    message = r"SWE, 1990, male, age 1: .*\(1\)\.txt, line 5, has 0\.5; .*5\.txt, line 5, has 0\.1"
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_two_rows_that_disagree(tmp_path):
    with pytest.raises(InputError, match=r"line 4, has 0\.001234; .*line 76, has 0\.5"):
        read(write(tmp_path / "Mx_5x5.txt", rates() + "1992-1994 0 0.5 . .\n"))


def test_a_garbled_population_is_not_a_new_one(tmp_path):
    text = with_line(pooled_rates(["SWE"]), 7, lambda row: row.replace("SWE", "SWE\0"))
    with pytest.raises(FileFormatError, match="line 7: the PopName"):
        read(write(tmp_path / "Mx_5x5.txt", text))


def test_a_lone_lx_that_lost_its_letter_case(tmp_path):
    with pytest.raises(FileFormatError, match=r"could be lx \(survivors\) or Lx"):
        read(write(tmp_path / "fltper_1x1.csv", "YEAR,AGE,MX,LX\n2000,0,0.01,99000\n"))


def test_columns_that_are_not_those_of_the_title(tmp_path):
    text = life_tables().replace("Life tables", "Deaths")
    with pytest.raises(FileFormatError, match="line 3: these are not the columns"):
        read(write(tmp_path / "table.txt", text))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "Mx_1x1.txt").open("wb") as file:
        file.truncate(sources.MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match=r"Mx_1x1\.txt is too large.*256 MiB"):
        read(tmp_path)


def test_a_huge_member_is_refused_unopened(tmp_path, monkeypatch):
    path = write(tmp_path / "a.zip", zipped({"SWE.Mx_5x5.txt": rates()}))
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 2000)
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_: pytest.fail("unpacked"))
    with pytest.raises(TooLargeError, match=r"a\.zip/SWE\.Mx_5x5\.txt is too large"):
        read(path)


def test_a_packed_file_is_refused_once_it_passes_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 10_000)
    packed = {"a.csv.gz": gzip.compress(bytes(10_001)), "a.xlsx": zipped({"a": bytes(10_001)})}
    for name, content in packed.items():
        with pytest.raises(TooLargeError, match=f"{name} is too large"):
            read(write(tmp_path / name, content))


def test_running_out_of_memory_names_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pd, "read_csv", mock.Mock(side_effect=MemoryError))
    with pytest.raises(TooLargeError, match=r"Mx_5x5\.txt is too large for the memory"):
        read(write(tmp_path / "Mx_5x5.txt", rates()))
