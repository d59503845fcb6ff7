import html
import itertools
import json
import re
import signal
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import search

import mosslike
from mosslike import SolverError, Table
from mosslike.report import analysis, files
from mosslike.runtime import deadline
from mosslike.selection.population.interval import population_interval
from mosslike.selection.run.folder import Folder
from mosslike.selection.summary.result import outcome_of

LISTS = np.reshape([0, 120, 90, 40, 150, 35, 28, 14], (2, 2, 2))


def text_of(folder):
    page = re.sub(
        r"<(script|style).*?</\1>", "", (folder / "report.html").read_text("utf-8"), flags=re.S
    )
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def lists():
    return search(Table.from_array(LISTS).exclude(unobservable="all-zero"), "bic")


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(files, "draw_figures", lambda result: {})
    monkeypatch.setattr(analysis, "REPLICATES", 200)


def test_a_survey_gets_its_findings_and_no_empty_panel(tmp_path):
    counts = np.einsum("ij,k->ijk", [[60, 20], [20, 60]], [1, 1])
    levels = [["no", "yes"], ["well", "ill"], ["f", "m"]]
    search(Table.from_array(counts, ["smokes", "health", "sex"], levels=levels), out=tmp_path)
    text, reach = text_of(tmp_path), np.exp(1.959964 * np.sqrt(2 / 120 + 2 / 40))
    assert (
        "the odds of health = ill rather than well are 9.00 times as high for smokes = yes as for "
        f"no (95% interval {9 / reach:.2f} to {9 * reach:.1f})"
    ) in text
    assert "is consistent with the table (G² = 0.0 on 3 df, p = 1.00)" in text
    statistic = 2 * (240 * np.log(1.5) + 80 * np.log(0.5))
    assert pd.read_csv(tmp_path / "cbic" / "term_tests.csv")["statistic"][0] == pytest.approx(
        statistic
    )
    edge = pd.read_csv(tmp_path / "bic" / "edges.csv").iloc[0]
    assert (edge["direction"], round(edge["strength"], 2)) == ("positive", 0.5)
    images = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.png")}
    assert images == {
        "criteria.png",
        "heatmaps.png",
        "bic/odds_ratios.png",
        "ranks.png",
        "bic/graph.png",
        "cbic/graph.png",
    }
    assert "The rankings side by side" not in text
    assert "cBIC has the same probable edges." in text
    assert text.count("the odds of") == 1
    order = ["a uniform prior", "The strongest links", "under the two criteria", "seed 1"]
    assert sorted(order, key=text.index) == order
    for image in images - {"ranks.png"}:
        words = {*ElementTree.parse((tmp_path / image).with_suffix(".svg")).getroot().itertext()}
        assert any("smokes" in word for word in words)
        assert not any("cBIC − BIC" in word for word in words)


def test_misfit_is_named_and_drawn(tmp_path, quick):
    counts = np.full((3, 3, 2), 50)
    counts[2, 1, 0] = 150
    search(Table.from_array(counts), "bic", max_order=1, out=tmp_path)
    assert "does not fit the table fully" in text_of(tmp_path)
    assert "The worst: a = 2, b = 1, c = 0 has 150 against" in text_of(tmp_path)
    assert (tmp_path / "bic" / "residuals.svg").exists()


def test_a_sparse_table_is_tested_by_simulation(tmp_path, quick):
    search(Table.from_array([[2, 1, 0], [1, 2, 1], [0, 1, 3]]), "bic", max_order=1, out=tmp_path)
    assert "from 499 simulated tables" in text_of(tmp_path)


def test_an_infinite_odds_ratio_has_firths_beside_it(tmp_path, quick):
    table = Table.from_array([[30, 10], [0, 20]])
    search(table, "bic", out=tmp_path)
    text, firth = text_of(tmp_path), mosslike.fit(table, "ab", firth=True).odds_ratios("a", "b")
    assert f"the ratio infinite; Firth's estimate is {30.5 * 20.5 / 10.5 / 0.5:.0f} (" in text
    assert "75.0% of the cases with a = 0 have b = 0, against 0.0% of the others" in text
    row = pd.read_csv(tmp_path / "bic" / "odds_ratios.csv").iloc[0]
    assert list(row.iloc[-3:]) == pytest.approx(list(firth.iloc[0, -3:]), rel=1e-4)


def test_a_withheld_criterion_shows_its_model_and_reason_and_no_frequency(tmp_path):
    counts = np.repeat([[[400], [20]], [[20], [0]]], 3, axis=2)
    result = search(Table.from_array(counts), out=tmp_path)
    record, text = (
        json.loads((tmp_path / "run.json").read_text())["criteria"]["cbic"],
        text_of(tmp_path),
    )
    assert (record["verdict"], record["median_model"]) == ("withheld", None)
    for shown in (text, " ".join(result.summary().split())):
        assert record["withheld"] in shown
        assert str(result["cbic"].best) in shown
        assert "Edges under cBIC" not in shown
    assert {path.name for path in (tmp_path / "cbic").iterdir()} == {
        "models.csv",
        "edges.csv",
        "terms.csv",
    }
    edges = pd.read_csv(tmp_path / "cbic" / "edges.csv")
    assert edges["probability"].isna().all()
    assert set(edges["withheld"]) == {record["withheld"]}
    assert not any("cBIC" in path.read_text("utf-8") for path in tmp_path.rglob("*.svg"))


def test_with_no_probabilities_the_page_rests_on_the_best_model(czech, tmp_path, quick):
    result = search(czech.margin(list("ABCDE")), "bic", method="moss", by="D", out=tmp_path)
    text, count = text_of(tmp_path), sum("D" not in edge for edge in result.best.edges)
    assert f"this run gives no probabilities. The best model found has {count} edges" in text
    assert "median-probability" not in text
    assert len(pd.read_csv(tmp_path / "bic" / "differences.csv")) == count
    lines = mosslike.plots.graph(result, Figure().subplots()).collections[2]
    assert len(lines.get_segments()) == count < (result.edges["probability"] > 0).sum()


@pytest.mark.parametrize("options", [{"criterion": "pbic"}, {"response": "b"}])
def test_every_kind_of_search_gives_odds_ratios_and_its_own_parameters(options, tmp_path, quick):
    search(
        Table.from_array(np.einsum("ij,k->ijk", [[60, 20], [20, 60]], [1, 1, 1])),
        out=tmp_path,
        **options,
    )
    assert "are 9.00 times as high" in text_of(tmp_path)
    assert "response" not in options or "b ~ a 2 2 12 " in text_of(tmp_path)


def test_the_interval_is_made_unless_it_is_given(lists, tmp_path, quick):
    for replicates, given in ((200, False), (300, True)):
        interval = population_interval(outcome_of(lists), "bic", replicates=replicates)
        files.write_results(lists, Folder(tmp_path), {"bic": interval} if given else None)
        assert interval.finding() in text_of(tmp_path)
        row = pd.read_csv(tmp_path / "bic" / "interval.csv").iloc[0]
        assert (row["upper"], row["replicates"]) == pytest.approx((interval.upper, replicates))


def test_past_a_deadline_all_else_is_written_and_a_second_report_completes_it(lists, tmp_path):
    assert lists.best and len(lists.edges) and len(lists.comparison)
    with deadline.limit(0):
        files.write_results(lists, Folder(tmp_path))
    assert re.search("Time ran out.*the test of fit.*mosslike report DIR", text_of(tmp_path))
    assert (tmp_path / "bic" / "graph.svg").exists()
    assert not (tmp_path / "bic" / "interval.csv").exists()
    files.write_results(mosslike.load(tmp_path), Folder(tmp_path))
    assert "Time ran out" not in text_of(tmp_path)
    assert "95% interval" in text_of(tmp_path)


def test_an_endless_finding_has_a_budget_though_the_run_has_none(lists, monkeypatch):
    def endless(_):
        while True:
            clock.append(clock[-1] + 1)
            deadline.check()

    clock = [0]
    monkeypatch.setattr(deadline, "now", lambda: clock[-1])
    monkeypatch.setattr(analysis.ModelFindings, "find_odds_ratios", endless)
    made = analysis.Analysis(lists, {})
    assert clock[-1] == analysis.FINDING_SECONDS
    assert "had the main odds ratios (BIC). To allow more" in made.omissions()[0]
    assert made.models[0].term_tests is not None


@pytest.mark.parametrize("command", ["search", "report"])
def test_a_first_signal_during_the_writing_drops_only_the_findings_to_come(
    command, lists, tmp_path, quick, cli, monkeypatch
):
    lists.save(tmp_path)
    (tmp_path / "report.html").unlink()
    monkeypatch.setattr(
        analysis.ModelFindings, "find_odds_ratios", lambda _: signal.raise_signal(signal.SIGTERM)
    )
    search = ["czech", "--columns", "A,B,C", "--force", "--out"]
    cli(command, *search * (command == "search"), tmp_path, code=130)
    assert re.search("Time ran out.*the tests of terms", text_of(tmp_path))
    assert (tmp_path / "bic" / "edges.csv").exists()


def test_the_interval_leaves_time_for_the_other_findings(lists, monkeypatch):
    assert lists.best and len(lists.edges)
    clock = itertools.count()
    monkeypatch.setattr(deadline, "now", clock.__next__)
    analysis.Analysis(lists, {}, deadline.UNHURRIED)
    with deadline.limit(next(clock) / 2):
        made = analysis.Analysis(lists, {}, deadline.UNHURRIED)
    assert 0 < made.intervals["bic"].replicates < 1000
    assert made.models[0].term_tests is not None
    assert "replicates" in made.omissions()[0]


def test_a_failed_finding_is_named_and_the_rest_stand(lists, tmp_path, quick, monkeypatch):
    def fail(fit):
        raise SolverError("no luck")

    monkeypatch.setattr(mosslike.Fit, "drop1", fail)
    files.write_results(lists, Folder(tmp_path))
    assert "The tests of terms (BIC) could not be completed: no luck." in text_of(tmp_path)
    assert "G² =" in text_of(tmp_path)
