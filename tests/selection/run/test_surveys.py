"""Searches of tables with blanks, a design or a constant variable, and their stored runs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import search

import mosslike
from mosslike import Table, fit
from mosslike.runtime import sizes

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
BRIEF = {"steps": 100, "warmup": 100, "chains": 2, "top": 3, "method": "mcmc"}


def chain(variables, cases, blank=0.0, seed=0):
    random = np.random.default_rng(seed)
    values = np.cumsum(random.random((cases, variables)) < 0.3, axis=1) % 2
    frame = pd.DataFrame(values).add_prefix("v")
    return frame.mask(random.random(frame.shape) < blank)


@pytest.mark.parametrize("criterion", ["bic", "cbic"])
def test_chains_with_blanks_agree_with_fitting_every_graph(criterion):
    table = Table.from_frame(chain(4, 30, 0.2), missing="keep")
    pairs = list(itertools.combinations(table.names, 2))
    held = np.array(list(itertools.product([0, 1], repeat=len(pairs))))
    scores = [getattr(fit(table, list(itertools.compress(pairs, row))), criterion) for row in held]
    weights = np.exp(np.array(scores) - max(scores))
    exact = weights @ held / weights.sum()
    listed = search(table, criterion, max_order=2)
    assert listed.edges["probability"].to_numpy() == pytest.approx(exact, abs=1e-5)
    sampled = search(table, criterion, max_order=2, **BRIEF | {"warmup": 600, "steps": 3_000}).edges
    assert sampled["mcse"].max() < 0.025
    assert (abs(sampled["probability"] - exact) < 4 * sampled["mcse"]).all()


def test_a_wide_table_is_filled_in_and_ranked_exactly(tmp_path):
    table = Table.from_frame(chain(12, 600, 0.1), missing="keep")
    assert table.size > sizes.SMALL_TABLE_CELLS
    result = search(table, "bic", "decomposable", out=tmp_path, **BRIEF)
    assert set(result.best.edges) == set(itertools.pairwise(table.names))
    assert result.models["bic"][0] == pytest.approx(fit(table, result.best).bic, abs=1e-5)
    assert not result.converged
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "frequencies are approximate" in page
    assert "The blanks fall in" in page
    assert mosslike.load(tmp_path).models.equals(result.models)
    longer = mosslike.resume(tmp_path, table, steps=200, workers=1)
    assert longer.table == table
    assert longer.edges.equals(search(table, "bic", "decomposable", **BRIEF | {"steps": 200}).edges)


def test_a_survey_is_searched_at_its_effective_size(tmp_path):
    frame = chain(4, 200).iloc[np.repeat(np.arange(200), 4)].reset_index(names="psu").assign(w=2.5)
    table = Table.from_frame(frame, weights="w", clusters="psu")
    result = search(table, "bic", out=tmp_path)
    assert "effective sample size of 199" in " ".join(result.summary().split())
    plain = search(Table.from_frame(chain(4, 200)), "bic")
    assert result.edges["probability"].tolist() == pytest.approx(
        plain.edges["probability"], abs=0.01
    )
    assert result.models["bic"][0] == pytest.approx(fit(table, result.best).bic)
    assert mosslike.load(tmp_path).table == table
    scaled = Table.from_frame(frame.assign(w=2500), weights="w", clusters="psu")
    assert search(scaled, "bic").edges.equals(result.edges)


def test_a_constant_variable_gets_no_edge():
    edges = search(Table.from_frame(chain(3, 100).assign(wave=1))).edges
    assert edges["probability"][edges["v"] == "wave"].tolist() == [0, 0, 0]


def test_a_pair_never_seen_together_has_no_evidence():
    frame = chain(3, 200)
    frame.loc[:99, "v0"] = frame.loc[100:, "v2"] = np.nan
    result = search(Table.from_frame(frame, missing="keep"), "bic")
    assert result.edges["status"].tolist()[1] == "no evidence"
    assert any("No case has both of v0–v2" in text for text in result.warnings)
