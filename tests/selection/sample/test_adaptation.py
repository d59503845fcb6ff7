"""What chains learn from their draws."""

import math
from collections import Counter
from random import Random

import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import search, target_for, use_engine

import mosslike
from mosslike import Table
from mosslike.models.model import generators_of
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.changes import Change
from mosslike.selection.sample import adaptation, jump_trials
from mosslike.selection.sample.chain import Chain, Tuning
from mosslike.selection.sample.draws import Draws
from mosslike.selection.sample.updates import jumps
from mosslike.selection.summary.result import findings_of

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


@pytest.fixture(scope="module")
def noise():
    cases = np.random.default_rng(0).integers(0, 2, (60, 6))
    return Table.from_frame(pd.DataFrame(cases, columns=NAMES), count=False)


@pytest.fixture
def all_slow(monkeypatch):
    use_engine(monkeypatch, "scaling")
    monkeypatch.setattr(adaptation, "_SLOW_STEPS", 0)


def test_only_slow_edges_get_a_share(draws):
    assert adaptation.review(draws).focus == pytest.approx(dict.fromkeys([AB, AC, BC, CD, AD], 0.2))


def test_the_jump_learnt_is_what_tells_the_modes_apart_and_no_more(draws, noise):
    effort, seen, trials = jump_trials.Effort([], [], 0, 3e7), adaptation.review(draws), {}
    jump_trials.run(target_for(noise), 0, seen, effort, Random(0), trials, TopModels(1))
    there = Change.of({AB, AC, BC, AB | AC}, {AD, CD})
    assert trials.keys() == {there, there.reverse()}
    gain = np.diff(mosslike.score(noise, ["abc|d|e|f", "ad|cd|b|e|f"])["bic"]).item()
    odds = [accepted / tried for tried, accepted in (trials[there], trials[there.reverse()])]
    assert math.log(odds[0] / odds[1]) == pytest.approx(gain, abs=1e-3)


def test_warm_up_learns_the_jump_to_each_likely_neighbour(noise):
    start, trials = model_of("ab|c|d|e|f"), {}
    effort, seen = jump_trials.Effort([start], [], 1e9, 0), adaptation.Review({}, {}, [start])
    jump_trials.run(target_for(noise), 0, seen, effort, Random(0), trials, TopModels(1))
    assert len(trials) == 2 * math.comb(6, 2)


def test_the_focus_gets_as_many_proposals_again(noise):
    tuning, random, added = Tuning({}, {}, focus={AB: 0.75, EF: 0.25}), Random(0), Counter()
    for edge in (AB, AC, BC, EF):
        jumps.observe(tuning.jumps, Change.of(set(), {edge}), 0.0)
    target = target_for(noise)
    jump, state = jumps.Jump(target, tuning, Chain(0, ()), TopModels(1)), target(model_of("a"))
    jump.test = lambda _, proposal, __: (
        added.update([max(proposal.model, key=int.bit_count)]) or state,
        False,
    )
    for _ in range(16_000):
        jump(state, random)
    assert added == pytest.approx({AB: 4_000, AC: 1_000, BC: 1_000, EF: 2_000}, rel=0.1)


def test_work_goes_to_the_update_that_moves_the_uncertain_edges(draws, noise):
    tuning = Tuning({"plain": 0.5, "jump": 0.5}, {"plain": 1.0, "jump": 1.0})
    chain, seen = Chain(0, ()), adaptation.review(draws)
    for _ in range(6):
        chain.experience.calls = chain.experience.work = Counter(plain=1_000, jump=1_000)
        chain.experience.flips.update({("plain", EF): 900} | {("jump", e): 3 for e in seen.focus})
        tuning = adaptation.adapt(target_for(noise).problem.space, tuning, [chain], seen, [], None)
    assert tuning.shares == pytest.approx({"plain": 0.1, "jump": 0.9}, abs=0.015)


@pytest.mark.parametrize(("space", "criterion"), [("hierarchical", "caic"), ("graphical", "aic")])
def test_chains_that_adapt_as_they_sample_match_enumeration(space, criterion, all_slow):
    result = search(Table.from_array(COUNTS), criterion, space, steps=1_500, **CHAINS)
    sampler = findings_of(result).track.sampler
    assert sampler.tuning.focus
    assert sampler.adapted == sampler.tuned + 12
    exact = plain_posterior.edges(COUNTS, space, criterion)
    np.testing.assert_allclose(result.edges["probability"], exact, 0, 0.05)


@pytest.mark.parametrize("stop", [500, 600])
@pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
def test_a_run_stopped_near_an_adaptation_resumes_as_if_unbroken(
    stop, all_slow, tmp_path, monkeypatch
):
    monkeypatch.setattr("mosslike.report.files.draw_figures", lambda result: {})
    table = Table.from_array(COUNTS)
    whole = search(table, "aic", steps=800, **CHAINS)
    search(table, "aic", steps=stop, out=tmp_path / "run", **CHAINS)
    resumed = mosslike.resume(tmp_path / "run", steps=800, workers=1)
    first, second = (findings_of(result).track for result in (whole, resumed))
    assert first.draws.values == second.draws.values
    assert (
        first.sampler.chains[0].experience.jumps == second.sampler.chains[0].experience.jumps != {}
    )
