"""One small table, as textbooks, spreadsheets, survey tools, statistics offices and R write it."""

import io
import itertools
import shutil
import subprocess

import pandas as pd
import pytest

from mosslike import DataError, read_table

COUNTS = [41, 12, 33, 19, 27, 8, 50, 23]
LABELS = itertools.product(["north", "south"], "fm", ["no", "yes"])
CELLS = [f"{','.join(cell)},{n}" for cell, n in zip(LABELS, COUNTS, strict=True)]
LONG = "site,sex,cough,n\n" + "".join(f"{cell}\n" for cell in CELLS)
CASES = "".join(f"{cell.rpartition(',')[0]}\n" * n for cell, n in zip(CELLS, COUNTS, strict=True))
NAMES = ("site", "sex", "cough")


def read(text, **options):
    return read_table(io.StringIO(text.replace(" // ", "\n")), **options)


GRIDS = {
    "subtotals": ",,cough,, // site,sex,no,yes,Total // north,f,41,12,53 // ,m,33,19,52 // "
    ",Total,74,31,105 // south,f,27,8,35 // ,m,50,23,73 // ,Total,77,31,108 // Total,,151,62,213",
    "tabular pivot": "Count of id,,cough,, // site,sex,no,yes,Grand Total // north,f,41,12,53 // "
    ",m,33,19,52 // north Total,,74,31,105 // south,f,27,8,35 // ,m,50,23,73 // "
    "south Total,,77,31,108 // Grand Total,,151,62,213",
    "compact pivot": "Count of id,Column Labels,, // Row Labels,no,yes,Grand Total // "
    "north,74,31,105 // f,41,12,53 // m,33,19,52 // south,77,31,108 // f,27,8,35 // m,50,23,73 // "
    "Grand Total,151,62,213",
    "pivot across": "Count of id,Column Labels,,,,,, // ,f,,f Total,m,,m Total,Grand Total // "
    "Row Labels,no,yes,,no,yes,, // north,41,12,53,33,19,52,105 // south,27,8,35,50,23,73,108",
    "pandas": "sex,f,f,m,m // cough,no,yes,no,yes // site,,,, // north,41,12,33,19 // "
    "south,27,8,50,23",
}
DOUBTFUL_GRIDS = {
    "headings": "sex,no,yes // north,, // f,41,12 // m,33,19 // south,, // f,27,8 // m,50,23",
    "outline": "site,sex,no,yes // north,,, // ,f,41,12 // ,m,33,19 // south,,, // ,f,27,8 // "
    ",m,50,23",
    "codes": "A,B,no,yes // 0,0,41,12 // 0,1,33,19 // 1,0,27,8 // 1,1,50,23",
    "cases and controls": "age,cases,controls // a,41,12 // b,33,19 // c,27,8 // d,50,23",
    "row names": ",site,sex,Freq.no,Freq.yes // 1,north,f,41,12 // 3,north,m,33,19 // "
    "5,south,f,27,8 // 7,south,m,50,23",
    "percentages in columns": "site,no,,yes, // ,n,%,n,% // a,41,77,12,23 // b,33,63,19,37 // "
    "c,27,77,8,23 // d,50,68,23,32",
    "percentages in cells": "site,no,yes // a,41 (77%),12 (23%) // b,33 (63%),19 (37%) // "
    "c,27 (77%),8 (23%) // d,50 (68%),23 (32%)",
    "copied": "site sex no yes // north f 41 12 // m 33 19 // south f 27 8 // m 50 23",
    "book": """Table 2.1 Cough by site and sex in 1990

                    Cough
Site      Sex       No    Yes
North     Female    41     12
          Male      33     19
South     Female    27      8
          Male      50     23

Source: made up in 2020
""",
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_plain_grid_needs_no_option(name):
    table = read(GRIDS[name])
    assert table.to_array().tolist() == read(LONG).to_array().tolist()
    assert "grid" in " ".join(table.notes)


@pytest.mark.parametrize("name", DOUBTFUL_GRIDS)
def test_a_doubtful_grid_is_asked_about(name):
    with pytest.raises(DataError, match="wide=True"):
        read(DOUBTFUL_GRIDS[name])
    assert read(DOUBTFUL_GRIDS[name], wide=True).to_array().ravel().tolist() == COUNTS


def test_the_user_names_and_chooses_the_variables_of_a_grid(cli):
    joined = "site,f_no,f_yes,m_no,m_yes // north,41,12,33,19 // south,27,8,50,23"
    assert read(joined, wide="sex,cough") == read(LONG)
    assert read(GRIDS["subtotals"], drop="sex") == read(LONG).margin(["site", "cough"])
    years = "site,year,no,yes // north,2019,41,12 // south,2020,27,8"
    assert read(years, wide="cough", levels="cough=yes,no").shape == (2, 2, 2)
    noted = "site,no,yes,note // north,41,12, // south,27,8,revised"
    assert read(noted, wide=True, drop="note").n == 88
    text = joined.replace(" // ", "\n")
    assert "column  f_no (68)" in cli("describe", "-", "--wide", input=text).stdout
    assert "\nkind  f_no (68)" in cli("describe", "-", "--wide", "kind", input=text).stdout
    with pytest.raises(DataError, match="3 names"):
        read(joined, wide="a,b,c")


def test_an_empty_cell_of_a_grid_is_zero_only_if_the_margins_say_so():
    assert read("site,no,yes,Total // north,41,12,53 // south,27,-,27").shape == (2, 2)
    with pytest.raises(DataError, match="row 3 under 'yes' is blank"):
        read("site,no,yes // north,41,12 // south,27,", wide=True)


def test_the_crosstabs_of_spss_and_stata():
    spss = (
        ",,,cough,,Total // ,,,no,yes, // site,north,Count,41,12,53 // "
        ",,% within site,77.4%,22.6%,100.0% // ,south,Count,27,8,35 // "
        ",,% within site,77.1%,22.9%,100.0% // Total,,Count,68,20,88"
    )
    stata = """\
           |         cough
      site |        no        yes |     Total
-----------+----------------------+----------
     north |        41         12 |        53
     south |        27          8 |        35
-----------+----------------------+----------
     Total |        68         20 |        88
"""
    clean = read("site,cough,n // north,no,41 // north,yes,12 // south,no,27 // south,yes,8")
    assert read(spss) == read(stata) == clean


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "ods", "parquet"])
def test_crosstabs_saved_by_pandas(suffix, tmp_path):
    cases = pd.read_csv(io.StringIO(CASES), names=NAMES)
    grid = pd.crosstab(cases["site"], [cases["sex"], cases["cough"]], margins=True)
    write = getattr(grid, f"to_{suffix if suffix in ('csv', 'parquet') else 'excel'}")
    write(path := tmp_path / f"grid.{suffix}", **{"engine": "odf"} if suffix == "ods" else {})
    marks = {"csv": b"site,", "xlsx": b"xl/workbook", "ods": b"opendocument", "parquet": b"PAR1"}
    assert marks[suffix] in path.read_bytes()
    assert read_table(path) == read(LONG)


HEADERS = {
    "prose with commas": "Survey of coughs, by site, sex, 2020\nWith thanks, again.\n\n" + LONG,
    "settings": "Dataset:,coughs\nUpdated:,2020-01-01\n" + LONG + "Source: an office, 2021\n",
    "more notes than rows": "A line of preamble\n" * 30 + LONG + "\nNotes\n" + "see above\n" * 40,
    "units": LONG.replace("\n", "\n,,,(persons)\n", 1),
    "units for all": LONG.replace("\n", "\n(area),(f or m),(ever),(persons)\n", 1),
    "questions": "site,sex,cough\nWhere do you live?,Your sex?,Do you cough?\n" + CASES,
    "questions first": "Where do you live?,Your sex?,Do you cough?\nsite,sex,cough\n" + CASES,
    "captions": "site,sex,cough\nResponse,Response,Response\n" + CASES,
    "groups": "Person,,Health\nsite,sex,cough\n" + CASES,
    "two files pasted": LONG.replace("south,f,no", "site,sex,cough,n\nsouth,f,no"),
}


@pytest.mark.parametrize("name", HEADERS)
def test_headers_and_footers(name):
    table = read(HEADERS[name])
    assert table == read(LONG)
    assert any("header" in note or "skipped" in note for note in table.notes)


@pytest.mark.parametrize("rule", ["", "---|---|---|---\n"])
def test_text_between_bars(rule):
    head, body = LONG.replace(",", " | ").replace("north", "New York").split("\n", 1)
    assert read(f"{head}\n{rule}{body}").to_array().ravel().tolist() == COUNTS


def test_one_column_of_levels_with_spaces():
    assert read("mood // Fair // Not at all // Not at all // Not at all").shape == (2,)


def test_a_note_full_of_commas_far_down_a_file():
    text = "site,sex,cough\n" + CASES * 2
    assert read(text + "\nNote: a, b, c, d, e and f, too\n").n == 426
    with pytest.raises(DataError, match="row 428 has more fields"):
        read(text + "north,f,no,1,2,3\n")


def test_a_column_of_total_scores_does_not_make_cases_a_grid():
    scores = [(f"team {chr(97 + k)}", k % 5 + 1, k % 3 + 1) for k in range(15)]
    rows = "".join(f"{team},{a},{b},{a + b}\n" for team, a, b in scores)
    assert read("team,calm,keen,Total\n" + rows).n == 15


def test_a_second_row_that_may_be_a_case_is_asked_about():
    text = "site,sex,cough\nPlace,Gender,Symptom\n" + CASES
    with pytest.raises(DataError, match="header_rows=2"):
        read(text)
    assert read(text, header_rows=2) == read(LONG)
    assert read(text, header_rows=2).labels["sex"] == "Gender"
    assert read(text, header_rows=1).n == 214


def test_boxes_to_tick_are_named_by_question_and_answer():
    table = read("Sex,Pets, // Response,Dog,Cat // f,Dog, // m,,Cat // f,Dog,Cat", missing="level")
    assert (table.n, table.names) == (3, ("Sex", "Pets: Dog", "Pets: Cat"))


def test_a_name_that_is_also_a_level_is_a_name():
    assert read("smoker,sex,age // smoker,f,old // nonsmoker,m,old // smoker,m,young").n == 3


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_tables_as_r_prints_and_saves_them(tmp_path):
    script = """
        x <- Titanic; dimnames(x)$Class[4] <- "The crew"; show <- function(x, f) capture.output(x, file=f)
        show(x, "print.txt"); show(ftable(x), "ftable.txt"); show(ftable(x, row.vars=1), "wide.txt")
        show(ftable(addmargins(x), row.vars=1:2), "margins.txt"); write.ftable(ftable(x), "quoted.txt")
        write.csv(as.data.frame(addmargins(x)), "margins.csv")
        saveRDS(x, "table.rds"); saveRDS(ftable(x), "ftable.rds", ascii=TRUE)
        saveRDS(addmargins(x), "margins.rds"); saveRDS(as.data.frame(x), "frame.rds", compress="xz")
        d <- as.data.frame(x); cases <- d[rep(1:32, d$Freq), 1:4]; save(cases, show, file="cases.rda")
        save(x, d, file="two.RData"); saveRDS(table(c(1, 1, 2), c("a", "b", "b")), "bare.Rds")
        saveRDS(lm(mpg ~ wt, mtcars), "model.Rds")
    """  # noqa: E501
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    table = read_table(tmp_path / "table.rds")
    assert table.levels["Age"] == ("Child", "Adult")
    assert (table.n, table.to_array()[3, 0, 1, 0]) == (2201, 670)
    for path in sorted(tmp_path.glob("*.[tr][xd][tsa]")):
        assert read_table(path).margin(table.names) == table, path.name
    assert read_table(tmp_path / "margins.csv", levels=table.levels) == table
    assert read_table(tmp_path / "two.RData", sheet="d") == table
    assert read_table(tmp_path / "bare.Rds").to_array().tolist() == [[1, 1], [0, 1]]
    with pytest.raises(DataError, match="several tables: x, d"):
        read_table(tmp_path / "two.RData")
    with pytest.raises(DataError, match="no data frame"):
        read_table(tmp_path / "model.Rds")


def test_a_title_with_as_many_commas_as_the_table():
    text = "calm,tense,keen\n" + "".join(f"{k % 5},{k % 3},{k % 2}\n" for k in range(30))
    assert read("Moods at work, by day, 1st wave\n\n" + text) == read(text)


def test_a_grid_with_centred_labels_or_a_divided_corner():
    centred = ",,north,,,south, // sex,a,b,c,a,b,c // f,41,12,33,19,27,8 // m,50,23,14,15,16,17"
    assert read(centred, wide="site,grade").margin("site").to_array().tolist() == [173, 102]
    corner = read("site\\cough,no,yes // north,41,12 // south,27,8", wide=True)
    assert corner.names == ("site", "cough")


def test_row_names_that_have_no_header():
    text = 'a b // "1" x u // "2" y u // "3" y v // "4" y v'
    assert read(text).to_array().tolist() == [[1, 0], [1, 2]]
