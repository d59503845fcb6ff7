"""Files as surveys come: each of the shared ones gives its known answer, and so do their kin."""

import csv
import json
import re
import shlex

import networkx
import pandas as pd
import pytest
from support import SHARED, shared

from mosslike import Table, fit, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
FILES = SHARED.parent / "more-files"
LIST = FILES / "expected.csv"
ROWS = list(csv.DictReader(LIST.read_text("utf-8").splitlines())) if LIST.exists() else []
REMEDIES = {"samename-a.csv": "--drop Other", "trials-a.csv": "--events y"}


@pytest.mark.parametrize("row", ROWS or [None], ids=lambda row: row and row["file"])
def test_each_file(row, cli):
    if row is None:
        pytest.skip("there is no folder more-files beside MOSSLIKE_DATA")
    data = [FILES / row["file"], *shlex.split(row["options"])]
    if remedy := REMEDIES.get(row["file"]):
        assert "ask" in row["outcome"]
        assert remedy in cli("describe", *data, code=2).stderr
        data += shlex.split(remedy)
    if "--missing" not in data:  # the list counts complete cases
        data += ["--missing", "drop"]
    done = cli("fit", *data, "--model", ".^2", "--json")
    found = json.loads(done.stdout)
    assert found["n"] == int(row["n"])
    assert "--count age" not in done.stderr
    if row["loglik"]:
        assert found["cells"] == int(row["cells"])
        assert found["loglik"] == pytest.approx(float(row["loglik"]), abs=1e-4)


def test_a_crosstab_with_nan_has_those_blanks():
    frame = pd.read_csv(path := shared("../more-files/crosstabnan-a.csv"))
    crossed = Table.from_frame(pd.crosstab(frame["site"], frame["sex"], dropna=False))
    assert crossed == read_table(path)


def test_a_networkx_graph_is_its_graphical_model():
    table = read_table(shared("../more-files/nxgraph-a.csv"))
    assert fit(table, networkx.complete_graph(table.names)).model.generators == (table.names,)
    assert fit(table, networkx.Graph([("rain", "wind")])).model.edges == (("rain", "wind"),)


@pytest.mark.parametrize(
    ("name", "cut", "variables"),
    [("gss_cat-whole", ["age", "tvhours"], 9), ("bfi-whole", ["age"], 28)],
)
def test_a_whole_survey_is_read_with_no_options(name, cut, variables):
    table = read_table(shared(f"real/{name}.csv.gz"))
    assert len(table.names) == variables
    assert [m[1] for n in table.notes if (m := re.match(r"'(\w+)' was cut into \d+ ", n))] == cut
    assert any("kept by their likelihood" in note for note in table.notes)
