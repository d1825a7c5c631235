"""Tables with a row for each cell, as R, pandas and Excel leave them."""

import csv
import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.hmd.made_up import cells_of, long_frame, rates, workbook, write, zipped
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, FileFormatError, read
from xsfa.hmd.files.sheets import rows

LONG = long_frame()
CSV = LONG.to_csv(index=False)
NAMED = LONG.rename(index=lambda row: str(row + 1))
R_STYLE = {"quoting": csv.QUOTE_NONNUMERIC}


@pytest.fixture
def saved(tmp_path):
    return lambda content, name="table.csv": write(tmp_path / name, content)


def check(tables):
    assert list(tables) == ["deaths", "exposure"]
    assert tables.deaths.dims == ("country", "period", "sex", "age")
    assert tables.country.values.tolist() == ["SWE", "Upper Newland"]
    assert tables.period.values.tolist() == [1950, 1951, 1952]
    np.testing.assert_array_equal(tables.deaths.values.ravel(), LONG.Deaths)
    np.testing.assert_array_equal(tables.exposure.values.ravel(), LONG.Exposure)


BY_SEX = LONG.pivot(index=["Country", "Year", "Age"], columns="Sex")
SAVED = {
    "plain.csv": CSV,
    "pandas.csv": LONG.to_csv(),
    "pandas twice.csv": LONG.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "write.csv": NAMED.to_csv(**R_STYLE),
    "write.csv2": NAMED.to_csv(sep=";", decimal=",", **R_STYLE),
    "write.table": NAMED.to_csv(sep=" ", index_label=False, **R_STYLE),
    "shuffled.tsv": LONG.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(sep="\t"),
    "caption.csv": "Deaths by year and age\nTable 2, revised\n\n" + CSV,
    "joined.csv": LONG[:9].to_csv(index=False) + LONG[9:].to_csv(index=False),
    "utf-16.csv": CSV.replace("\n", "\r").encode("utf-16"),
    "a column for each sex.csv": BY_SEX.set_axis(
        ["Dx.f", "Dx.m", "FemaleExposure", "Nx_male"], axis=1
    ).to_csv(),
    "packed.csv.gz": gzip.compress(CSV.encode()),
    "packed.zip": zipped({"table.csv.gz": gzip.compress(CSV.encode())}),
    "book.xlsx": workbook(Data=[["Deaths and exposures"], [], *cells_of(LONG)], Empty=[]),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_to_save(saved, name):
    check(read(saved(SAVED[name], name)))


@pytest.mark.parametrize("name", ["packed.csv.gz", "book.xlsx"])
def test_a_search_finds_packed_files_and_workbooks(saved, name):
    check(read(saved(SAVED[name], name).parent))


@pytest.mark.parametrize("name", ["write.csv", "write.csv2", "joined.csv"])
def test_blocks_join_and_keep_count_of_lines(saved, monkeypatch, name):
    monkeypatch.setattr(rows, "_BLOCK_BYTES", 200)
    check(read(saved(SAVED[name])))
    with pytest.raises(FileFormatError, match=f"line {50 if name == 'joined.csv' else 49}: 'x"):
        read(saved(SAVED[name].replace("8953", "x")))


@pytest.mark.parametrize("name", ["write.csv", "write.csv2", "write.table"])
def test_rs_files_with_gaps_need_no_reading_by_line(saved, monkeypatch, name):
    monkeypatch.delattr(rows, "read_by_line")
    text = SAVED[name].replace("9000.5", "NA").replace("9000,5", "NA")
    assert read(saved(text)).exposure.count() == len(LONG) - 1


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.astype(str),
        LONG.astype(object),
        LONG.convert_dtypes(),
        LONG.astype({"Sex": "category", "Age": float}),
        LONG.set_index(["Year", "Age"]),
        LONG.set_index("Year", drop=False),
        LONG.reindex(range(-1, len(LONG))),
        LONG.assign(Year=pd.to_datetime(LONG.Year.astype(str), format="%Y")),
        BY_SEX,
        [LONG[:7], LONG[7:]],
    ],
)
def test_dataframes(frame):
    check(read(frame))


def test_a_series_and_a_mapping_of_frames():
    deaths = LONG.set_index(["Country", "Year", "Sex", "Age"]).Deaths
    xr.testing.assert_identical(read(deaths).deaths, read(LONG).deaths)
    check(read({"SWE": LONG[:24].iloc[:, 1:], "Upper Newland": LONG[24:].iloc[:, 1:]}))


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize(
    "header",
    [
        "PopName,Year,Gender,Age,Dx,Nx",
        "Location,Time,Sex,AgeGrp,Dx,Ex",
        "pop,period,sex,x,D,E",
        "Pays,Année,Sexe,Âge,Décès,Exposition",
        "country_name,calendar_year,sex,age_group,death_count,person-years",
    ],
)
def test_the_usual_headers(saved, header, case):
    check(read(saved(case(header) + CSV[CSV.index("\n") :])))


@pytest.mark.parametrize(
    ("header", "variables"),
    [
        ("M,pop", ["death_rate", "population"]),
        ("mx,Exposure", ["death_rate", "exposure"]),
        ("mx,dx", ["mx", "dx"]),
        ("dx,ex", ["dx", "ex"]),
        ("Dx,qx", ["deaths", "qx"]),
        ("Ex,Dx", ["deaths", "exposure"]),
        ("lx,Lx", ["lx", "Lx"]),
    ],
)
def test_a_header_is_read_in_its_company(saved, header, variables):
    assert list(read(saved(f"Year,Sex,Age,{header}\n2000,f,0,0.1,0.2\n"))) == variables


def test_mx_alone(saved):
    path = saved("Year,Sex,Age,mx\n2000,f,0,0.1\n")
    assert list(read(path)) == ["death_rate", "mx"]
    assert list(read(path, "fltper_1x1")) == ["mx"]
    assert list(read(saved("Year,Gender,Age,mx\n2000,f,0,0.1\n"))) == ["death_rate"]


def test_m_beside_f_is_a_sex(saved):
    tables = read(saved("Year,Age,F,M\n2000,0,3,4\n"), variable="deaths")
    assert tables.deaths.squeeze().to_series().to_dict() == {"female": 3, "male": 4}


@pytest.mark.parametrize("sexes", [("F", "M"), ("Women", "Men"), ("FEMALES", " Males ")])
def test_sexes_as_people_spell_them(sexes):
    check(read(LONG.replace(dict(zip(["female", "male"], sexes, strict=True)))))


def test_numbered_sexes_are_not_guessed():
    with pytest.raises(FileFormatError, match="DataFrame, row 0: the sex '2'"):
        read(LONG.assign(Sex=np.where(LONG.Sex == "male", 1, 2)))


def test_countries_as_people_spell_them(saved):
    names = ["U.S.", "Russian Federation", "england & wales", "Côte d'Ivoire", "AK", "AK.", "01"]
    text = "".join(f"{name},{2000 + i},1\n" for i, name in enumerate(names))
    path = saved("Country,Year,Total\n" + text, "Births.csv")
    expected = ["01", "AK", "Côte d'Ivoire", "GBRTENW", "RUS", "USA"]
    assert read(path).country.values.tolist() == expected
    assert read(path).births.sel(country="AK").count() == 2
    assert read(path, countries=["Russia", "ak"]).country.values.tolist() == ["RUS", "AK"]


def test_codes_tell_apart_places_of_one_name():
    codes = {"name": ["Europe", "EUROPE", "France"], "country_code": [908, 917, "FRACNP"]}
    frame = pd.DataFrame(codes | {"year": 2000, "sex": "f", "age": 0, "deaths": [1, 2, 3]})
    assert read(frame).country.values.tolist() == ["EUROPE (917)", "Europe (908)", "FRACNP"]


def test_the_population_of_hmdhfdplus_is_that_of_january(saved):
    header = '"Year","Age","OpenInterval","Female1","Male1","Total1","Female2","Male2","Total2"\n'
    tables = read(saved(header + "1751,0,FALSE,1,2,3,4,5,9\n1751,1,TRUE,6,7,13,8,9,17\n"))
    assert tables.population.values.ravel().tolist() == [1, 6, 2, 7, 3, 13]


def test_unknown_columns_cost_one_warning(saved):
    extra = LONG.assign(logmx=-1.5, note=["two\nlines, quoted", *[""] * (len(LONG) - 1)])
    path = saved(extra.to_csv(index=False))
    with pytest.warns(DataWarning, match=r"\['logmx', 'note'\]") as caught:
        check(read(path))
    assert len(caught) == 1
    check(read(path, columns={"logmx": None, "NOTE": None}))


def test_rows_that_collide_without_a_column():
    frame = LONG.rename(columns={"Country": "Canton"})
    with pytest.raises(InputError, match=r"row 0, has 10.25; .*row 24.*columns=\{'Canton'"):
        read(frame)
    check(read(frame, columns={"Canton": "country"}))


def test_columns_outrank_the_usual_meaning(saved):
    path = saved("Wo,Wann,Wer,Wie alt,M,Pop" + CSV[CSV.index("\n") :])
    with pytest.raises(FileFormatError, match=r"known to hold years.*columns=") as caught:
        read(path)
    assert "ownload" not in str(caught.value)
    ours = ["country", "year", "sex", "age", "deaths", "exposure"]
    check(
        read(
            path, columns=dict(zip(["Wo", "Wann", "Wer", "Wie alt", "M", "Pop"], ours, strict=True))
        )
    )


def test_a_cohort_that_follows_from_year_and_age_is_no_lexis_triangle():
    check(read(LONG.assign(Cohort=LONG.Year - LONG.Age)))
    assert "cohort" in read(LONG, columns={"Year": "cohort"}).dims


def test_totals_footnotes_and_infinite_rates_are_named(saved):
    text = "Year,Sex,Age,Rate\n2000,f,0,0.1\n2000,f,1,Inf\n2000,f,Total,0.3\nSource: an office,,,\n"
    with pytest.warns(DataWarning, match=r"(?s)line 5: skipped.*1 infinite.*\['Total'\]"):
        np.testing.assert_array_equal(read(saved(text)).death_rate.squeeze(), [0.1, np.nan])


def test_rates_per_thousand_are_warned_of():
    with pytest.warns(DataWarning, match="per 1,000"):
        read(LONG.rename(columns={"Deaths": "Mortality rate"}))


def test_an_empty_last_cell_is_missing_but_a_short_row_is_damage(saved):
    text = CSV.replace("Upper Newland", '"Newland, Upper"')
    assert read(saved(text.replace(",8999.5", ","))).exposure.count() == len(LONG) - 1
    with pytest.raises(FileFormatError, match=r"line 3: .*truncated"):
        read(saved(text.replace(",8999.5", "")))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("SEX,GEO,TIME,AGE,UNIT,Value\nMales,Malta,1990,1 year,Number,7\n", "Eurostat"),
        ("unit,sex,age,geo\\time\t2018 \t2017 \nNR,F,Y1,MT\t5 \t: \n", "Eurostat"),
        ("PopCode,Year,Week,Sex,Age,AgeInterval,Deaths\nUSA,2015,2,m,0,15,8\n", "input database"),
        ("Year Age Cohort Female Male Total\n1990 0 1990 1 1 2\n1990 0 1989 1 1 2\n", "Lexis"),
        ("PopName,Sex,Age,Year,RefCode,Population,LDB\nSWE,f,0,1990,1,5,1\n", "input database"),
    ],
)
def test_other_tables_are_refused_by_name(saved, text, name):
    with pytest.raises(FileFormatError, match=f"{name}.*DataFrame"):
        read(saved(text))


def test_a_folders_other_tables_do_not_stop_a_search(saved):
    saved(rates(), "SWE.Mx_5x5.txt")
    saved("Age,2000,2001\n0,1,2\n", "matrix.csv")
    folder = saved(b"half a workbook", "notes.xlsx").parent
    with pytest.warns(DataWarning, match=r"(?s)matrix\.csv.*variable=.*notes\.xlsx"):
        assert list(read(folder)) == ["death_rate"]


def test_a_users_results_do_not_contradict_the_database(saved):
    own = saved(rates(), "SWE.Mx_5x5.txt")
    saved("Country,Year,Sex,Age,Rate\nSweden,1995,f,0,0.5\n", "smoothed.csv")
    with pytest.warns(DataWarning, match=r"Passed over .*smoothed\.csv, since .*mixed grids"):
        xr.testing.assert_identical(read(own.parent), read(own))


def test_headers_that_pandas_numbered(saved):
    with pytest.warns(DataWarning, match=r"\['Male.1'\]"):
        assert list(read(saved("Year,Age,Male,Male.1\n2000,0,1,2\n"), variable="deaths")) == [
            "deaths"
        ]
    assert read(saved("year,sex,age,lx,dx,lx.1\n2000,f,0,9,2,8\n")).Lx.item() == 8


def test_melted_sexes_are_known_by_their_cells():
    check(read(LONG.rename(columns={"Sex": "variable"})))


def test_an_empty_frame():
    with pytest.raises(FileFormatError, match="DataFrame is empty"):
        read(pd.DataFrame())


def test_worksheets_speak_by_their_names(saved):
    halves = {sex.title(): cells_of(half.drop(columns="Sex")) for sex, half in LONG.groupby("Sex")}
    halves["Male"][3] = [*halves["Male"][3], None, "checked"]
    path = saved(workbook(Notes=[["From the office"]], **halves), "book.xlsx")
    with pytest.warns(DataWarning, match=r"(?s)'column 7'.*Passed over .*sheet 'Notes'"):
        check(read(path))


def test_a_workbook_needs_its_package(saved, monkeypatch):
    path = saved(SAVED["book.xlsx"], "book.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read(path)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read(path.parent)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"columns": {"exposure": "Nx", "Dead": "deaths"}}, InputError, r"\['Dead'\].*no table"),
        ({"columns": {"Deaths": "dead"}}, InputError, "'dead', which is none of ours"),
        ({"columns": ["Deaths"]}, TypeError, "`columns` must map"),
        ({"variable": "dead"}, InputError, "Unknown variable"),
        ({"variable": "population"}, InputError, "these tables say deaths, exposure"),
        ({"sex": "x"}, InputError, "Unknown sex"),
        ({"sex": "total"}, InputError, "these tables say female, male"),
        ({"country": "Norway"}, InputError, "these tables say SWE, Upper Newland"),
        ({"country": ["SWE"]}, TypeError, "one string"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        read(LONG, **arguments)
