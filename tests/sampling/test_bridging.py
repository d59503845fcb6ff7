"""Learning jumps from the draws."""

import math
from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import search

import mosslike
from mosslike import Table
from mosslike.runtime import sizes
from mosslike.sampling import bridging, spaces
from mosslike.sampling.chain import Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.moves import jump
from mosslike.sampling.problem import Job, generators_of
from mosslike.searching import tasks
from mosslike.summary.result import findings_of, outcome_of

NAMES = tuple("abcdef")
AB, AC, BC, CD, AD, EF = 0b11, 0b101, 0b110, 0b1100, 0b1001, 0b110000
COUNTS = np.random.default_rng(5).poisson(0.8 + 2 * np.eye(2)[:, None, :, None], (2, 3, 2, 2))
CHAINS = {"method": "mcmc", "chains": 2, "warmup": 300, "top": 3}


def model_of(text):
    return generators_of(text, NAMES)


@pytest.fixture(scope="module")
def draws():
    """Two modes that take turns slowly, while the edge ef comes and goes at every step."""
    draws, random = Draws(2), Random(0)
    for chain in range(2):
        modes = ["abc|d", "ad|cd|b"] * 2
        texts = [f"{mode}|{random.choice(['ef', 'e|f'])}" for mode in modes for _ in range(200)]
        draws.extend(chain, [(model_of(text), 0.0) for text in texts])
    return draws


@pytest.fixture
def all_slow(monkeypatch):
    monkeypatch.setattr(sizes, "SURROGATE_VARIABLES", 0)
    monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 0)
    monkeypatch.setattr(bridging, "_SLOW_STEPS", 0)


def test_only_slow_edges_get_a_share(draws):
    assert bridging.review(draws).focus == pytest.approx(dict.fromkeys([AB, AC, BC, CD, AD], 0.2))


def test_the_bridge_is_what_tells_the_modes_apart_and_no_more(draws):
    cases = np.random.default_rng(0).integers(0, 2, (60, 6))
    table = Table.from_frame(pd.DataFrame(cases, columns=NAMES), count=False)
    job = Job(table, outcome_of(search(table, "bic", method="moss", steps=1)).run.settings)
    record = tasks.bridge(job, Chain("bic", 0), bridging.review(draws), 6).state
    there = jump.jump_of({AB, AC, BC, AB | AC}, {AD, CD})
    assert record.keys() == {there, there.reverse()}
    gain = np.diff(mosslike.score(table, ["abc|d|e|f", "ad|cd|b|e|f"])["bic"]).item()
    odds = [accepted / trials for trials, accepted in (record[there], record[there.reverse()])]
    assert math.log(odds[0] / odds[1]) == pytest.approx(gain, abs=1e-3)


def test_the_focus_gets_as_many_proposals_again():
    record, random = {}, Random(0)
    for edge in (AB, AC, BC, EF):
        jump.observe(record, jump.jump_of(set(), {edge}), 0.0)
    jumps = jump.Jumps(spaces.Space((2,) * 6), record, {AB: 0.75, EF: 0.25})
    proposals = filter(None, (jumps(model_of("a|b|c|d|e|f"), random) for _ in range(16_000)))
    added = Counter(max(proposal.model, key=int.bit_count) for proposal in proposals)
    assert added == pytest.approx({AB: 4_000, AC: 1_000, BC: 1_000, EF: 2_000}, rel=0.1)


@pytest.mark.parametrize(("space", "criterion"), [("hierarchical", "caic"), ("graphical", "aic")])
def test_reviewed_chains_match_enumeration(space, criterion, all_slow):
    result = search(Table.from_array(COUNTS), criterion, space, steps=1_500, **CHAINS)
    assert all(chain.focus and chain.reviewed == 12 for chain in findings_of(result).track.chains)
    exact = plain_posterior.edges(COUNTS, space, criterion)
    np.testing.assert_allclose(result.edges["probability"], exact, 0, 0.05)


@pytest.mark.parametrize("stop", [500, 600])
@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
def test_a_run_stopped_near_a_review_resumes_as_if_unbroken(stop, all_slow, tmp_path, monkeypatch):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    table = Table.from_array(COUNTS)
    whole = search(table, "aic", steps=800, **CHAINS)
    search(table, "aic", steps=stop, out=tmp_path / "run", **CHAINS)
    resumed = mosslike.resume(tmp_path / "run", steps=800, workers=1)
    first, second = (findings_of(result).track for result in (whole, resumed))
    assert first.draws.values == second.draws.values
    assert first.chains[0].trials == second.chains[0].trials != {}
