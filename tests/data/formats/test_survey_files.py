"""The made-up extracts of public surveys beside the project give their known answers."""

import csv
import json
import shlex

import pytest
from support import SHARED, shared

from mosslike import Table, read_table
from mosslike.data.scores import scored
from mosslike.data.table import counts_of

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
FILES = SHARED.parent / "survey-files"
LIST = FILES / "expected.csv"
ROWS = list(csv.DictReader(LIST.read_text("utf-8").splitlines())) if LIST.exists() else []
# Whether a file is asked about or gets a note, what that must say, and the options that read it.
REMEDIES = {
    "code79.csv": ("note", "--na-values smokes=7,9", "--na-values 7,9"),
    "negband.csv": ("ask", "--na-values income=-100", "--na-values income=-100"),
    "designcol.csv": ("note", "--clusters psu", ""),
    "leftcounts.csv": ("ask", "--wide", "--wide"),
    "ratehint.csv": ("ask", "--exposure pop", "--count cases --exposure pop"),
    "multipick.csv": ("note", "--split", "--split 'Ways to travel'"),
    "sideways.tsv": ("ask", "--transpose", "--transpose"),
    "exposuredots.csv": ("ask", "--decimal ,", "--decimal ,"),
    "weightdots.csv": ("ask", "--decimal ,", "--decimal ,"),
}
FOUR_GROUPS = {"infvalue.tsv": "days=4", "onerow.csv": "years_in_job=4"}


@pytest.mark.parametrize("row", ROWS or [None], ids=lambda row: row and row["file"])
def test_each_file(row, cli):
    if row is None:
        pytest.skip("there is no folder survey-files beside MOSSLIKE_DATA")
    options, _, model = row["options"].partition("--model ")
    data = [FILES / row["file"], *shlex.split(options)]
    how, advice, remedy = REMEDIES.get(row["file"], ("read", "", ""))
    assert how in row["outcome"]
    assert advice in cli("describe", *data, code=2 * (how == "ask")).output
    data += ["--missing", "drop", *shlex.split(remedy)]
    if row["file"] in FOUR_GROUPS:
        data += ["--bin", FOUR_GROUPS[row["file"]]]
    found = json.loads(cli("fit", *data, "--model", model.strip("'") or ".^2", "--json").stdout)
    assert found["n"] == int(row["n"])
    assert found["loglik"] == pytest.approx(float(row["loglik"]), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "design", "df"),
    [
        ("domaindf", {"weights": "wt", "strata": "stratum", "clusters": "psu"}, 4),
        ("tlimits", {"weights": "wt", "strata": "stratum", "clusters": "psu"}, 4),
        ("clustercase", {"clusters": "psu"}, 7),
    ],
)
def test_design_degrees_of_freedom(name, design, df):
    assert counts_of(read_table(shared(f"../survey-files/{name}.csv"), **design)).design.df == df


def test_thousands_in_an_exposure():
    path = shared("../survey-files/exposuredots.csv")
    table = read_table(path, "deaths", exposure="pyears", decimal=",")
    assert counts_of(table).exposure.amounts.tolist() == [940, 5020, 17250, 48100]


def test_dont_know_is_a_level_until_it_is_scored():
    data = counts_of(read_table(shared("../survey-files/dkscore.dta")))
    assert (data.levels[0][0], data.scores(0)) == ("-8. Don't know", (0, 1, 2, 3, 4))
    table = Table(scored(data, [0, 1]))
    assert (table.shape, counts_of(table).counts.sum()) == ((4, 4, 2), 214)
