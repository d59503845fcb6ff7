"""The awkward files and the public data beside the project give their known answers."""

import csv
import json
import shlex

import pytest
from support import SHARED, shared

from mosslike import DataError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
FILES = SHARED.parent / "files"
LIST = FILES / "expected.csv"
ROWS = list(csv.DictReader(LIST.read_text("utf-8").splitlines())) if LIST.exists() else []
# For each file that is asked about: what the message must say, and the option that settles it.
QUESTIONS = {
    "grid-a.csv": ("cross-tabulation", "--wide"),
    "grid-c.csv": ("cross-tabulation", "--wide"),
    "countname-a.csv": ("looks like counts", "--count Total"),
    "countname-c.csv": ("counts or weights", "--count weight"),
    "nohead-a.data": ("looks like data", "--no-header"),
    "formula-counts.xlsx": ("formula with no stored value", "--count"),
    "suppressed-a.csv": ("'<10'", "--na-values '<10' with --blank-count"),
}
# The list has 1189.9613, short of the supremum. The model fits these 12 cells exactly, so it is
# Σ n (log n − 1), which R's glm also reaches.
CORRECTED = {"countname-a.csv": 1189.98655}


@pytest.mark.parametrize("row", ROWS or [None], ids=lambda row: row and row["file"])
def test_each_awkward_file(row, cli):
    if row is None:
        pytest.skip("there is no folder files beside MOSSLIKE_DATA")
    data = [FILES / row["file"], *shlex.split(row["options"])]
    if row["file"] in QUESTIONS:
        cause, remedy = QUESTIONS[row["file"]]
        message = cli("describe", *data, code=2).stderr
        assert "ask" in row["outcome"]
        assert cause in message
        assert remedy in message
        if row["outcome"] == "ask":
            return
        data += shlex.split(remedy)
    if "--missing" not in data:  # the list counts complete cases
        data += ["--missing", "drop"]
    headline = cli("describe", *data).stdout.splitlines()[0]
    assert headline.startswith(f"{row['n']} cases")
    assert f" {row['cells']} cells" in headline or not row["cells"]
    if row["loglik"]:
        found = json.loads(cli("fit", *data, "--model", ".^2", "--json").stdout)
        expected = CORRECTED.get(row["file"], float(row["loglik"]))
        assert found["loglik"] == pytest.approx(expected, abs=1e-4)


def cells(table):
    return {tuple(map(str, row[:-1])): row[-1] for row in table.to_frame().to_numpy().tolist()}


@pytest.mark.parametrize(
    ("original", "twin"),
    [
        ("breast.cancer", "breast-cancer"),
        ("kr.vs.kp", "kr-vs-kp"),
        ("lymph", "lymphography"),
        ("mushroom", "mushroom"),
        ("soybean", "soybean-large"),
        ("vote", "house-votes-84"),
    ],
)
@pytest.mark.parametrize("missing", ["level", "drop"])
def test_an_arff_file_gives_the_counts_of_its_twin(original, twin, missing):
    arff = read_table(shared(f"arff/{original}.arff"), missing=missing)
    text = read_table(shared(f"real/{twin}.csv.gz"), missing=missing)
    assert (arff.names, arff.shape) == (text.names, text.shape)
    assert cells(arff) == cells(text)


def test_a_question_mark_is_a_level_of_its_own_if_missing_values_are():
    table = read_table(shared("real/bfi.csv.gz"), missing="level")
    assert (table.n, len(table.names)) == (2800, 27)
    assert table.levels["A1"] == ("1", "2", "3", "4", "5", "6", "?")


@pytest.mark.parametrize("header", [None, False])
@pytest.mark.parametrize("name", ["optima/Wine.csv", "optima/Flag.csv", "optima/water1000.csv"])
def test_codes_with_no_header_lose_no_case(name, header):
    lines = shared(name).read_text().split()
    table = read_table(shared(name), header=header)
    assert (table.n, len(table.names)) == (len(lines), lines[0].count(",") + 1)


def test_a_covariate_is_not_taken_for_a_list(cli):
    data = shared("tables/scot_by_sex.csv")
    message = cli("describe", data, "--unobservable", "all-zero", code=2).stderr
    assert "--lists S1,S2,S3,S4" in message
    model = "S1:S3 + S2:S4 + male"
    named = cli("fit", data, "--lists", "S1,S2,S3,S4", "--model", model, "--json").stdout
    spelt = cli("fit", data, "--unobservable", "S1=0,S2=0,S3=0,S4=0", "--model", model, "--json")
    assert json.loads(named) == json.loads(spelt.stdout)
    with pytest.raises(DataError, match=r"lists=\['A', 'B', 'C'\]"):
        read_table(shared("../files/allzero-a.csv")).exclude(unobservable="all-zero")


@pytest.mark.parametrize("name", ["korea", "kosovo", "ned", "neworl", "ukdat", "western"])
def test_real_lists_are_not_taken_for_covariates(name):
    table = read_table(shared(f"tables/lists_{name}.csv"))
    assert table.exclude(unobservable="all-zero").size == table.size - 1
