import io
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from mosslike import DataError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
ROWS = [["year", "sex", "n"], [2019, "f", 5], [None, "m", 6], [2020, "f", 7], [2020, "m", 8]]


def notes(table):
    return " ".join(table.notes)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_a_merged_number_is_a_label_in_xlsx_and_xls():
    new, old = workbook(ROWS), xlwt.Workbook()
    new.active.merge_cells("A2:A3")
    page = old.add_sheet("data", cell_overwrite_ok=True)
    for k, row in enumerate(ROWS):
        for v, value in enumerate(row):
            page.write(k, v, value)
    page.write_merge(1, 2, 0, 0, 2019)
    for book in (new, old):
        assert read_table(saved(book)).to_array().tolist() == [[5, 6], [7, 8]]


def test_far_cells_cost_no_memory():
    book = workbook([["a", "b"], ["x", "u"], ["y", "v_x000D_\n"], ["y", "v"]])
    book.active["ZZ50000"].number_format = "0.00"
    book.active["XFD60000"] = "checked on Monday"
    file = saved(book)
    tracemalloc.start()
    table = read_table(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.to_array().tolist() == [[1, 0], [0, 2]]
    assert "row 60,000" in notes(table)
    assert peak < 20e6


def test_a_formula_with_no_value_matters_only_where_it_is_needed():
    rows = [["a", "b", "n", "share"], ["x", "u", 3, "=C2/9"], ["x", "v", 2, "=C3/9"]]
    rows += [["y", "u", 4, "=C4/9"], ["Total", None, "=SUM(C2:C4)", None]]
    assert read_table(saved(workbook(rows))).to_array().tolist() == [[3, 2], [4, 0]]
    rows[2][2] = "=1+1"
    with pytest.raises(DataError, match="row 3 is a formula"):
        read_table(saved(workbook(rows)), blank_count="zero")
    grid = [["a", "u", "v", "Total"], ["x", 3, 2, "=B2+C2"], ["y", 4, 0, "=B3+C3"]]
    grid.append(["Total", "=B2+B3", "=C2+C3", "=D2+D3"])
    assert read_table(saved(workbook(grid)), wide=True).to_array().tolist() == [[3, 2], [4, 0]]


CODED = pd.DataFrame({"town": ["a" * 20] * 5, "smoker": [1, 2, 9, 1, 2], "sex": [1, 1, 2, 2, 2]})
LABELS = {"smoker": {1: "yes", 2: "no", 3: "once", 9: "refused"}}


def test_spss_weights_and_user_missing_codes(tmp_path):
    frame, path = CODED.assign(final_person_weight=[2, 3, 4, 5, 6]), tmp_path / "a.sav"
    pyreadstat.write_sav(
        frame, path, column_labels=["Town", "Smokes", "Sex", "W"], variable_value_labels=LABELS,
        missing_ranges={"smoker": [9]},
    )  # fmt: skip
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 76, 6)  # the text takes three of the six places
    table = read_table(io.BytesIO(content), drop="town")
    assert table.to_array().tolist() == [[2, 5], [3, 6]]
    assert "9 (refused)" in notes(table)
    assert "smoker (once)" in notes(table)
    assert read_table(io.BytesIO(content), count=False, drop="town").to_array().sum() == 4


def test_a_portable_file_brings_its_weight(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"A": [1, 2, 2], "W": [2, 3, 4]}), path := tmp_path / "a.por")
    assert read_table(path, count=False).n == 3
    text = path.read_bytes().replace(b"\r\n", b"").replace(b"70/1/A", b"61/W70/1/A")
    path.write_bytes(b"".join(text[k : k + 80] + b"\r\n" for k in range(0, len(text) - 4, 80)))
    assert read_table(path).to_array().tolist() == [2, 7]


def test_stata_missing_codes_and_marks_behind_labels(tmp_path):
    frame = CODED.assign(smoker=[1, 2, "a", 1, 2])
    pyreadstat.write_dta(frame, path := tmp_path / "a.dta", missing_user_values={"smoker": ["a"]})
    assert read_table(path, missing="drop").n == 4
    assert "read as missing: .a" in notes(read_table(path))
    CODED.to_stata(path, write_index=False, value_labels=LABELS)
    for mark in ("9", "Refused"):
        assert read_table(path, na_values=mark).levels["smoker"] == ("yes", "no")


def test_sas_transport_and_feather(tmp_path):
    pyreadstat.write_xport(CODED, tmp_path / "a.xpt")
    CODED.to_feather(tmp_path / "a.feather")
    for name in ("a.xpt", "a.feather"):
        assert read_table(tmp_path / name) == read_table(io.StringIO(CODED.to_csv(index=False)))


ARFF = """% A comment, with 'quotes
@RELATION "a test"
@attribute 'the site' {south, 'north, far', east}
@attribute dose numeric % a remark
@data
south, 1
'north, far',0, {3}
{1 1}
{0 "north, far"}
?,1
"""


def test_arff():
    table = read_table(io.StringIO(ARFF))
    assert table.levels == {"the site": ("south", "north, far"), "dose": (0, 1)}
    assert table.to_array().tolist() == [[0, 2], [4, 0]]
    assert "the site (east)" in notes(table)
    assert read_table(io.StringIO(ARFF), levels='the site=east,south,"north, far"').shape == (3, 2)
    with pytest.raises(DataError, match="row 11 has 3 values"):
        read_table(io.StringIO(ARFF + "south,1,2\n"))
    with pytest.raises(DataError, match="holds 'west'"):
        read_table(io.StringIO(ARFF + "west,1\n"))


def zipped(*names):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "")
    return file.getvalue()


def npy():
    np.save(file := io.BytesIO(), np.eye(2))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'%PDF-1.7\n"', "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (zipped("word/document.xml", "b"), "Word"),
        (zipped("a.csv", "b.csv"), "archive of 2 files"),
        (npy(), "NumPy"),
        (b'[{"a": 1}]', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, name):
    with pytest.raises(DataError, match=name):
        read_table(io.BytesIO(content))
