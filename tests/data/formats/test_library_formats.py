"""Files that are valid by their format's own rules, each with its right value."""

import io
import shutil
import struct
import subprocess
import zipfile

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from pyarrow import feather

from mosslike import DataError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
CASES = pd.DataFrame({"a": list("xyyxy"), "b": list("uuvvv")})
COUNTS = [[1, 1], [1, 2]]


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


def test_an_spss_weight_is_found_by_its_whole_name_and_may_be_void(tmp_path):
    frame = pd.DataFrame({"region": [1, 2, 2, 1, 2], "n": [10, 20, 180, None, -4]})
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav")
    struct.pack_into("<i", content := bytearray(path.read_bytes()), 76, 2)
    table = read_table(io.BytesIO(content))
    assert (table.names, table.to_array().tolist()) == (("region",), [10, 200])
    assert "missing or negative in 2 cases" in " ".join(table.notes)


@pytest.mark.parametrize("kind", ["sav", "xport", "dta"])
@pytest.mark.parametrize(("word", "encoding"), [("Нет", "cp1251"), ("예?", "euc-kr")])
def test_an_encoding_can_be_named(kind, word, encoding, tmp_path):
    options = {"version": 12} if kind == "dta" else {}
    frame, path = CASES.assign(a=["QQQ", "net", "net", "QQQ", "net"]), tmp_path / "a"
    getattr(pyreadstat, f"write_{kind}")(frame, path, **options)
    path.write_bytes(path.read_bytes().replace(b"QQQ", word.encode(encoding)))
    assert set(read_table(path, encoding=encoding).levels["a"]) == {word, "net"}


@pytest.mark.parametrize("version", [5, 8])
def test_the_members_of_a_transport_file_are_told_apart(version, tmp_path):
    parts = []
    for name, frame in {"ONE": CASES, "TWO": CASES[["b"]].iloc[:3]}.items():
        pyreadstat.write_xport(frame, tmp_path / "a", table_name=name, file_format_version=version)
        parts.append((tmp_path / "a").read_bytes())
    (path := tmp_path / "both.xpt").write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(DataError, match="several data sets: ONE, TWO"):
        read_table(path)
    assert read_table(path, sheet=1).to_array().tolist() == COUNTS
    assert read_table(path, sheet="TWO").to_array().tolist() == [2, 1]


def test_arrow_categories(tmp_path):
    coded = pa.array(["u", None, "v", "v", "u"]).dictionary_encode(null_encoding="encode")
    feather.write_feather(pa.table({"a": list("xyyxy"), "b": coded}), tmp_path / "a.feather")
    assert read_table(tmp_path / "a.feather").to_array().tolist() == [[1, 1], [1, 1]]
    CASES.assign(n=pd.Categorical([3, 1, 2, 3, 1])).to_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet")
    assert (table.n, table.levels["n"]) == (5, (1, 2, 3))


def test_arff_with_spaces_and_comments():
    text = "% a long licence\n" * 5_000 + (
        "@relation r\n@attribute a {x y}\n@attribute b {u,v}\n@attribute k integer\n@data%rows\n"
        "x u 1\ny, u 1\ny,v,1%note, with a comma\nx v 1 % note\ny\tv 1%note\n"
    )
    table = read_table(io.StringIO(text), count=False)
    assert (table.levels["k"], table.margin(["a", "b"]).to_array().tolist()) == ((1,), COUNTS)


def test_a_strict_workbook_is_read_and_a_protected_one_is_named(tmp_path):
    CASES.to_excel(tmp_path / "a.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for part in (b"spreadsheetml", b"officeDocument"):
        usual, strict = b"schemas.openxmlformats.org/%s/2006" % part, b"purl.oclc.org/ooxml/" + part
        members = {name: content.replace(usual, strict) for name, content in members.items()}
    assert read_table(zipped(members)).to_array().tolist() == COUNTS
    with pytest.raises(DataError, match="password-protected"):
        read_table(io.BytesIO(b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le")))


def record(kind, body=b""):
    return (
        bytes([kind & 127 | 128, kind >> 7] if kind > 127 else [kind]) + bytes([len(body)]) + body
    )


def wide_text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def test_a_merged_number_is_a_label_in_ods_and_xlsb(tmp_path):
    index = pd.MultiIndex.from_product([[2019, 2020], ["f", "m"]], names=["year", "sex"])
    pd.DataFrame({"n": [5, 6, 7, 8]}, index).to_excel(tmp_path / "a.ods", engine="odf")
    assert b"opendocument.spreadsheet" in zipfile.ZipFile(tmp_path / "a.ods").read("mimetype")
    rows = [["year", "sex", "n"], [2019, "f", 5], [None, "m", 6], [2020, "f", 7], [2020, "m", 8]]
    sheet = record(129) + record(148, struct.pack("<4i", 0, 4, 0, 2)) + record(145)
    for k, row in enumerate(rows):
        sheet += record(0, struct.pack("<i", k) + bytes(13))
        for v, x in enumerate(row):
            if isinstance(x, str):
                sheet += record(6, struct.pack("<ii", v, 0) + wide_text(x))
            elif x:
                sheet += record(5, struct.pack("<iid", v, 0, x))
    sheet += record(146) + record(177, struct.pack("<i", 1))
    sheet += record(176, struct.pack("<4i", 1, 2, 0, 0)) + record(178) + record(130)
    about = record(156, bytes(8) + wide_text("rId1") + wide_text("data"))
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    binary = {
        "xl/workbook.bin": about + record(144) + record(157, bytes(26)) + record(132),
        "xl/_rels/workbook.bin.rels": link,
        "xl/worksheets/sheet1.bin": sheet,
    }
    for source in (tmp_path / "a.ods", zipped(binary)):
        assert read_table(source, fill_down=False).to_array().tolist() == [[5, 6], [7, 8]]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_what_r_saves(tmp_path):
    script = """
        d <- data.frame(a=factor(c("x", "y", "y", "x", "y")), b=c("u", "u", "v", "v", "v"))
        keep <- function(name, b) { d$b <- b; saveRDS(d, paste0(name, ".rds")) }
        k <- c(1L, 1L, 2L, 2L, 2L)
        keep("addna", addNA(factor(c("u", NA)[k]))); keep("scaled", scale(k))
        keep("times", as.POSIXct(c("2020-01-01 10:00", "2020-01-02 11:30")[k], "Europe/Paris"))
        bits <- writeBin(as.vector(rbind(k, 0L)), raw(), endian="little")
        keep("long", structure(readBin(bits, "double", 5, endian="little"), class="integer64"))
        saveRDS(as.matrix(d), "text.rds")
        saveRDS(matrix(c(0, 1, 1, 0, 1, k - 1), 5, dimnames=list(letters[1:5], 1:2)), "binary.rds")
        saveRDS(setNames(d, c("a", "a")), "repeated.rds")
        f <- compiler::cmpfun(function(x) x); fit <- glm(a ~ b, binomial, d)
        save(f, fit, d, file="workspace.rda")
        d$b <- structure(c(1, 2, 9, NA, 1), labels=c(yes=1, no=2, refused=9), na_values=9,
                         class=c("haven_labelled_spss", "haven_labelled"))
        saveRDS(d, "haven.RDS")
        keep("web", structure(k + 0, labels=c("Web 2.0"=1, "Web 3"=2), class="haven_labelled"))
        keep("worded", structure(c("p", "q")[k], labels=c(u="p", v="q"), class="haven_labelled"))
        d$b <- k; saveRDS(d, "ascii.rds", ascii=TRUE, compress=FALSE)
        writeLines(readLines("ascii.rds"), "windows.rds", sep="\\r\\n")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    with pytest.raises(DataError, match="more than one column is called 'a'"):
        read_table(tmp_path / "repeated.rds")
    (tmp_path / "repeated.rds").unlink()
    tables = {path.stem: read_table(path) for path in tmp_path.iterdir()}
    haven = tables.pop("haven")
    assert (haven.margin("b").n, haven.levels["b"]) == (3, ("yes", "no"))
    found = {name: table.to_array().tolist() for name, table in tables.items()}
    assert found == dict.fromkeys(tables, COUNTS)
    assert (tables["web"].levels["b"], tables["worded"].levels["b"]) == (
        ("Web 2.0", "Web 3"),
        ("u", "v"),
    )
    assert tables["long"].levels["b"] == (1, 2)
    assert str(tables["times"].levels["b"][0]).startswith("2020-01-01")
    assert "10:00" in str(tables["times"].levels["b"][0])
    assert read_table(tmp_path / "binary.rds", wide=True).shape == (5, 2)


@pytest.mark.parametrize("row", ["y,v {3}", "y,v,{3}", "y v {3}", "{0 y, 1 v} {3}", "y,v{3}"])
def test_an_arff_weight_needs_no_comma(row):
    text = "@relation r\n@attribute a {x,y}\n@attribute b {u,v}\n@data\nx,u\n{1 v}\n"
    assert read_table(io.StringIO(text + row)).to_array().tolist() == [[1, 1], [0, 3]]


def old_workbook():
    page = (book := xlwt.Workbook()).add_sheet("data")
    for k, row in enumerate([list(CASES), *CASES.to_numpy()]):
        for v, value in enumerate(row):
            page.write(k, v, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("name", ["WORKBOOK", "workbook"])
def test_the_stream_of_an_xls_file_may_be_named_in_any_case(name):
    content = old_workbook().replace("Workbook".encode("utf-16-le"), name.encode("utf-16-le"))
    assert read_table(io.BytesIO(content)).to_array().tolist() == COUNTS


def test_a_protected_xls_or_ods_file_is_named():
    content = bytearray(old_workbook())
    struct.pack_into("<H", content, content.index(b"\x09\x08\x10\0") + 20, 0x2F)  # FilePass
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:encryption-data/>",
        "encrypted-package": "?",
    }
    for source in (io.BytesIO(content), zipped(members)):
        with pytest.raises(DataError, match="password-protected"):
            read_table(source)


@pytest.mark.parametrize(("word", "encoding"), [("é€s", "cp1252"), ("és", "utf-8")])
def test_a_transport_file_is_read_in_either_usual_encoding(word, encoding, tmp_path):
    pyreadstat.write_xport(CASES.replace("x", "QQQ"), path := tmp_path / "a")
    path.write_bytes(path.read_bytes().replace(b"QQQ", word.encode(encoding)))
    assert set(read_table(path).levels["a"]) == {word, "y"}
