"""A run whose chains will be of no use ends with resamples. The clock here is a fake."""

import json

import networkx
import numpy as np
import pandas as pd
import pytest
from support import Clock, search

import mosslike
from mosslike import Table
from mosslike.selection.run import progress
from mosslike.selection.sample import diagnostics
from mosslike.selection.summary.result import findings_of

OPTIONS = {"space": "decomposable", "method": "mcmc", "chains": 2, "top": 2, "max_time": 20}


@pytest.fixture(scope="module")
def table():
    """a–b and b–c are strong, and d and e are noise."""
    random = np.random.default_rng(0)
    a, d, e = random.random((3, 300)) < 0.5
    b = a ^ (random.random(300) < 0.15)
    frame = pd.DataFrame({"a": a, "b": b, "c": b ^ (random.random(300) < 0.15), "d": d, "e": e})
    return Table.from_frame(frame)


def unmixed(table, monkeypatch, step=0.001, **options):
    monkeypatch.setattr(diagnostics, "mixing_shortfall", lambda *_: 50)
    monkeypatch.setattr("mosslike.selection.run.exploring.improve", idle)
    clock = Clock(monkeypatch, step)
    return search(table, "bic", mcse=1e-4, **OPTIONS | options), clock


def idle(driver, track):
    """Stands for annealing until the search is stopped or paused."""
    while not driver.stopped():
        yield [mosslike.runtime.deadline.now]
        for _ in range(100):
            try:
                mosslike.runtime.deadline.check()
            except mosslike.runtime.deadline.OutOfTime:
                return


def test_everything_leads_with_stability(table, monkeypatch, tmp_path):
    result, clock = unmixed(table, monkeypatch, 0.0002, out=tmp_path, max_time=12)
    assert 12 <= clock.time <= 12 * 1.1 + 15
    edges = result.edges.set_index(["u", "v"])
    assert edges["stability"][[("a", "b"), ("b", "c")]].tolist() == [1, 1]
    assert edges["stability"].drop([("a", "b"), ("b", "c")]).max() < 0.5
    assert edges["stability_mcse"].between(0.005, 0.05).all()
    assert json.loads((tmp_path / "run.json").read_text())["criteria"]["bic"]["resamples"] == 100
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (" ".join(result.summary().split()), page):
        assert text.index("share of 100 resamples") < text.index("gives no probabilities")
        assert "Stable, at 0.9 or more: " in text
        assert "Monte Carlo error of at most" in text
    assert "Stability of the edges" in page
    assert "stability in 100 resamples" in (tmp_path / "bic" / "graph.svg").read_text("utf-8")
    graph = networkx.read_graphml(tmp_path / "bic" / "graph.graphml")
    assert all(data["weight"] == data["stability"] for *_, data in graph.edges(data=True))
    asked = search(table, "bic", "decomposable").stability(100, workers=1)
    assert asked["stability"].tolist() == edges["stability"].tolist()


def test_they_can_be_turned_off(table, monkeypatch):
    result, _ = unmixed(table, monkeypatch, 0.003, resamples=0)
    assert "stability" not in result.edges
    assert "The best model found has 2 edges" in " ".join(result.summary().split())


def test_a_few_are_made_where_a_hundred_would_take_the_search_s_time(table, monkeypatch):
    result, _ = unmixed(table, monkeypatch, 0.001)
    assert 10 <= len(result._found.track.resamples) < 50


def test_a_run_that_converges_is_the_same_whether_or_not_it_fell_back(table, monkeypatch):
    options = OPTIONS | {"mcse": 0.02, "warmup": 600}
    quick, looks, usable = search(table, "bic", **options), [], progress.will_be_usable

    def gloomy(driver, track, hopeful):
        looks.append(len(track.resamples))
        return len(looks) > 1 and usable(driver, track, hopeful)

    monkeypatch.setattr(progress, "will_be_usable", gloomy)
    monkeypatch.setattr("mosslike.selection.run.schedule._LOOKS", (0.02,))
    Clock(monkeypatch, 0.0003)
    slow = search(table, "bic", **options)
    assert (looks[0], looks[-1]) == (0, 100)
    assert quick.converged
    pd.testing.assert_frame_equal(slow.edges, quick.edges)


@pytest.mark.parametrize("beside", ["nothing", "groups", "a design"])
def test_a_costly_cbic_that_nobody_asked_for_leaves_its_time_to_bic(table, monkeypatch, beside):
    if beside == "a design":
        cases = table.to_cases().sample(frac=1, random_state=0)
        cases = cases.assign(w=1 + np.arange(300) % 3, psu=np.arange(300) // 5)
        table = Table.from_frame(cases, weights="w", clusters="psu")
    monkeypatch.setattr(
        "mosslike.selection.posterior.problem.Problem.can_spare", lambda _, name: name == "cbic"
    )
    monkeypatch.setattr(diagnostics, "mixing_shortfall", lambda *_: 50)
    monkeypatch.setattr("mosslike.selection.run.exploring.improve", idle)
    Clock(monkeypatch, 0.0003)
    groups = {"by": "e", "space": "hierarchical"} if beside == "groups" else {}
    result = search(table, mcse=1e-4, **OPTIONS | {"top": 8} | groups)
    assert result.edges.query("stability > 0.9")[["u", "v"]].sum(axis=1).tolist() == ["ab", "bc"]
    assert set(result["cbic"].edges["status"]) == {"withheld"}
    assert "stability" in result.edges and "stability" not in result["cbic"].edges
    assert (len(result.models), len(result["cbic"].models)) == (8, 5)
    assert "since its chains would not mix in the time" in " ".join(result.summary().split())


def test_a_costly_cbic_that_owes_an_edge_to_a_zero_is_given_up_early(monkeypatch):
    table = Table.from_array(np.multiply.outer([[224, 13], [13, 0]], np.ones((2, 2))))
    monkeypatch.setattr(
        "mosslike.selection.posterior.problem.Problem.can_spare", lambda _, name: name == "cbic"
    )
    Clock(monkeypatch, 0.0003)
    result = search(table, mcse=1e-4, **OPTIONS | {"top": 8})
    assert "since it owes 1 edge to empty cells" in " ".join(result.summary().split())
    steps = [findings_of(result[name]).track.steps for name in ("bic", "cbic")]
    assert steps[0] > 2 * steps[1] > 0 and len(result["cbic"].models) == 5
