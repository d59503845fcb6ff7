import gzip
import io
import sys

import pandas as pd
import pytest

from mosslike import DataError, Table, read_table

CLEAN = "größe,smoker,Freq\nklein,no,12\nklein,yes,3\ngroß,no,5\ngroß,yes,7\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
CASES = FRAME.loc[FRAME.index.repeat(FRAME["Freq"]), ["größe", "smoker"]].reset_index(drop=True)
TABLE = Table.from_frame(FRAME)


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace("12", "12,0"),
    "spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " , "),
    "title": "Survey of 2026\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows and columns": ",,,,\n" + "".join(f",{line},\n,,,,\n" for line in CLEAN.split()),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "row names": FRAME.set_axis(range(1, 5)).to_csv(quoting=2),
    "totals": CLEAN + "Total,,27\n",
    "repeated cells": CLEAN.replace("12", "10") + "klein,no,2\n",
    "letter case": CLEAN.replace("groß,yes", "groß,Yes ").replace(
        "klein,yes,3", "klein,yes,1\nklein,yes,2"
    ),
    "full-width letters": CLEAN.replace("groß,no,5", "groß,no,4\ngroß,ｎｏ,１"),
    "cases": CASES.to_csv(index=False),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(name):
    assert read(VARIANTS[name]) == TABLE


def test_workbooks(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "survey.xlsx") as book:
        pd.DataFrame({"x": ["a", "b"], "y": ["c", "d"]}).to_excel(
            book, sheet_name="Other", index=False
        )
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    assert read_table(path, sheet="Data") == read_table(path, sheet=2) == TABLE
    with pytest.raises(DataError, match="Other, Data"):
        read_table(path, sheet="Dta")


def test_statistical_files_bring_their_value_labels(tmp_path):
    import pyreadstat

    coded = pd.DataFrame({"smoker": [1, 1, 2, 2, 2], "sex": [1, 2, 1, 2, 2]})
    labels = {"smoker": {1: "yes", 2: "no"}, "sex": {1: "m", 2: "f"}}
    coded.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    pyreadstat.write_sav(coded, tmp_path / "a.sav", variable_value_labels=labels)
    FRAME.to_parquet(tmp_path / "a.parquet")
    assert read_table(tmp_path / "a.parquet") == TABLE
    for name in ("a.dta", "a.sav"):
        table = read_table(tmp_path / name)
        assert table.levels == {"smoker": ("yes", "no"), "sex": ("m", "f")}
        assert table.to_array().tolist() == [[1, 1], [1, 2]]


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    FRAME.to_excel(path := tmp_path / "a.xlsx", index=False)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match=r"mosslike\[excel\]"):
        read_table(path)


def test_values():
    table = read("drug,dose\nNone,1\nNone,1.0\nA,2\nA,1\n")
    assert table.levels == {"drug": ("A", "None"), "dose": (1, 2)}
    assert read("1,0\n0,1\n1,1\n", header=False).names == ("a", "b")
    assert read(CLEAN, count=False, columns=["smoker", "Freq"]).n == 4


def test_what_may_be_a_misreading_gets_a_note():
    assert "'no.' and 'no'" in " ".join(read(CLEAN.replace("no,5", "no.,5")).notes)
    assert "not UTF-8" in " ".join(
        read(CLEAN.replace("groß", "井").replace("größe", "大").encode("gbk")).notes
    )
    assert read(CLEAN.replace(",", ";").replace("12", "1.234"), decimal=",").n == 1249


@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
def test_missing_values_follow_the_policy():
    text = "x,y\na,b\na,\nc,d\nc,b\n"
    assert read(text) == read(text, missing="keep")
    assert (read(text).n, read(text, missing="drop").n) == (4, 3)
    assert "dropped 1 case of 4" in " ".join(read(text, missing="drop").notes)
    assert read(text, missing="level").shape == (2, 3)
    with pytest.raises(DataError, match="row 3"):
        read(text, missing="error")


def test_a_blank_count_names_its_row():
    text = CLEAN.replace(",3", ",")
    with pytest.raises(DataError, match="row 3"):
        read(text)
    assert read(text, blank_count="structural").size == 3


@pytest.mark.parametrize(
    ("name", "values", "levels", "remedy"),
    [("id", range(600), (), "drop"), ("weight_kg", [60 + k / 7 for k in range(600)], (4,), "bins")],
)
def test_columns_that_are_not_categorical_are_named(name, values, levels, remedy):
    frame = pd.DataFrame({name: values, "x": ["a", "b"] * 300, "y": ["c", "c", "d"] * 200})
    table = read(frame.to_csv(index=False))
    assert table.shape == (*levels, 2, 2)
    assert any(name in note and remedy in note for note in table.notes)
    assert read(frame.to_csv(index=False), drop=name).shape == (2, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (CLEAN.replace(",", ";").replace("12", "1.234"), "thousands"),
        (CLEAN.encode() * 2 + b"gro\xdf,no,1\n", "stray byte in row 11"),
        (CLEAN.replace("12", "-12"), "negative"),
        (CLEAN + "a,b,1,2,3\n", "row 6"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
    ],
)
def test_bad_files(content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


def test_a_stray_control_character_does_not_make_a_file_binary():
    assert read_table(io.BytesIO(b"a\x01,b\nx,y\nz,y\nx,w\n")).names == ("a\x01", "b")
    with pytest.raises(DataError, match="not text"):
        read_table(io.BytesIO(bytes(range(1, 128)) * 3))


@pytest.mark.parametrize("word", ["é", "£5", "Größe", "18–24", "don’t", "°C", "½"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_short_texts_in_each_encoding(word, encoding):
    content = f"a\tb\n{word}\tx\n{word}\ty\n".encode(encoding)
    assert read(content).levels["a"] == (word,)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_an_accent_late_in_a_long_file(encoding):
    content = ("a,b\n" + f"{'x' * 99},y\n" * 12_000 + "é,z\n").encode(encoding)
    assert read(content).levels["a"] == ("x" * 99, "é")
