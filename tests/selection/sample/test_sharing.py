"""cBIC's use of BIC's draws, and the sweeps that do pbic's averaging, against enumeration."""

import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import search

import mosslike
from mosslike import Table
from mosslike.selection.sample import correction
from mosslike.selection.summary.result import findings_of, outcome_of

COUNTS = np.reshape([6, 1, 3, 0, 2, 0, 4, 3, 5, 2, 0, 0, 1, 3, 2, 7], (2, 2, 2, 2))
CHAINS = {"method": "mcmc", "warmup": 600, "top": 2}


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr("mosslike.selection.score.scorer.is_small_table", lambda data: False)


def test_shared_draws_give_the_corrected_posterior(costly, tmp_path):
    table = Table.from_array(COUNTS)
    result = search(table, "both", mcse=0.012, edge_prior=0.5, out=tmp_path, **CHAINS)
    found = findings_of(result["cbic"])
    assert found.posterior.draws is not found.track.draws
    assert result.converged and result["cbic"].converged
    exact = {name: plain_posterior.edges(COUNTS, "hierarchical", name) for name in result.criteria}
    assert np.abs(np.subtract(exact["bic"], exact["cbic"])).max() > 0.08
    for name, chances in exact.items():
        edges = result[name].edges
        assert (np.abs(edges["probability"] - chances) <= 3.5 * edges["mcse"]).all()
    pd.testing.assert_frame_equal(mosslike.load(tmp_path)["cbic"].edges, result["cbic"].edges)
    alone = search(table, "bic", mcse=0.012, edge_prior=0.5, **CHAINS)
    pd.testing.assert_frame_equal(alone.edges, result.edges)
    assert "These differ between BIC and cBIC by more" in " ".join(result.summary().split())


def test_criteria_that_are_the_same_agree_exactly_and_the_second_stops_early(costly):
    result = search(Table.from_array(COUNTS + 1), "both", mcse=0.006, **CHAINS)
    np.testing.assert_array_equal(result.edges["probability"], result["cbic"].edges["probability"])
    usual, corrected = outcome_of(result).run.tracks.values()
    assert corrected.steps < 0.6 * usual.steps
    assert "No edge's probability differs" in " ".join(result.summary().split())


def items(cases, twins=False):
    random = np.random.default_rng(3)
    values = random.normal(size=(cases, 5)) + 0.3 * random.normal(size=(cases, 1))
    frame = pd.DataFrame(np.digitize(values, [-0.6, 0.6]), columns=list("abcde"))
    if twins:  # a is linked to b or to c, which are nearly the same, and seldom to both or neither
        frame["a"] = frame["a"].mask(random.random(cases) < 0.5, frame["b"])
        frame["c"] = frame["b"].mask(random.random(cases) < 0.03, frame["c"])
        frame = pd.concat([frame, frame.rename(columns={"b": "c", "c": "b"})])
    return Table.from_frame(frame, count=False)


@pytest.mark.parametrize(("twins", "options"), [(False, {}), (True, {}), (False, {"by": "e"})])
def test_corrected_sweeps_give_the_posterior_of_pbic(twins, options):
    table, options = items(600, twins), options | {"ordered": True, "edge_prior": 0.5}
    exact = search(table, "pbic", method="exact", top=2, **options).edges
    result = search(table, "pbic", steps=600, **CHAINS | options)
    edges = result.edges
    assert findings_of(result).track.corrected
    assert (abs(edges["probability"] - exact["probability"]) <= 4 * edges["mcse"] + 1e-3).all()
    if "by" in options:
        np.testing.assert_allclose(edges["differs"], exact["differs"], 0, 0.02)
    elif not twins:
        assert edges["mcse"].max() < 0.005 < 0.5 / 2_400**0.5  # which independent draws would give


def test_the_weights_correct_a_wrong_surrogate_and_refuse_a_wild_one():
    random, support = np.random.default_rng(0), correction.Support([], [0, 3])

    def estimate(error):
        """The true chance is a half, and the surrogate has an error in its log odds."""
        held = random.random((4, 2_000, 2)) < 0.5
        chances = np.full((2_000, 2), 1 / (1 + np.exp(-error)), np.float32)
        chains = [correction.Comparison(error * own[:, 1], own, chances) for own in held]
        return correction.corrected(support, chains).get(3)

    found = estimate(0.6)
    assert abs(found.probability - 0.5) < 3 * found.mcse < 0.01
    assert estimate(4.0) is None
