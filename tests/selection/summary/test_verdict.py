"""A search claims only what it has shown."""

import copy
import itertools
import json
import math

import naive
import numpy as np
import pandas as pd
import plain_posterior
import pytest
from support import case, search, use_engine

import mosslike
from mosslike import Model, OptionError, SolverError, Table
from mosslike.runtime import sizes
from mosslike.selection.explore import scan
from mosslike.selection.posterior import limits
from mosslike.selection.score.scorer import Scorer
from mosslike.selection.summary.result import findings_of, outcome_of


def sum_of_two(cases, variables, levels, terms=(0, 1, 2, 1), share=1.0):
    """Independent variables, but that one is a weighted sum of two others in a share of cases."""
    random, (u, v, w, factor) = np.random.default_rng(0), terms
    values = random.integers(0, levels, (cases, variables))
    total = (values[:, u] + factor * values[:, v]) % levels
    values[:, w] = np.where(random.random(cases) < share, total, values[:, w])
    return Table.from_frame(pd.DataFrame(values, columns=[*"abcdefghi"[:variables]]), count=False)


def pairs(edges):
    return (edges["u"] + edges["v"]).tolist()


def words(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize("space", ["hierarchical", "graphical", "decomposable"])
def test_an_interaction_that_no_pair_shows_is_found(space):
    result = search(sum_of_two(4_000, 9, 5, (1, 4, 7, 2), 0.6), "bic", space, chains=2, top=2)
    assert result.best == Model("beh", result.table.names)
    assert result.converged
    assert pairs(result.edges.query("probability > 0.99")) == ["be", "bh", "eh"]


@pytest.mark.parametrize("method", ["auto", "mcmc"])
def test_chains_that_never_moved_restart_from_what_is_found_later(method, monkeypatch):
    monkeypatch.setattr(
        "mosslike.selection.run.chains.dispersed_start", lambda p, *_: p.space.smallest
    )
    monkeypatch.setattr("mosslike.selection.sample.adaptation.smallest_chordal", lambda _: None)
    table = sum_of_two(3_000, 6, 5, share=0.6)
    result = search(table, "bic", method=method, chains=2, warmup=0, top=2, max_time=60)
    assert findings_of(result).track.restarts == 1
    assert result.best == Model("abc", table.names)
    assert result.converged
    assert result.edges["probability"].sum() == 3


@pytest.mark.parametrize("warmup", [0, 100, 400])
@pytest.mark.parametrize("space", ["hierarchical", "decomposable"])
def test_a_start_counts_however_short_the_warm_up(space, warmup, monkeypatch):
    monkeypatch.setattr(scan, "scan", lambda *_: [])
    table = sum_of_two(3_000, 9, 5, (1, 4, 7, 2), 0.6)
    result = search(table, "bic", space, start="beh", chains=3, warmup=warmup, steps=200, top=2)
    assert findings_of(result).track.departures[0][0] == (1, 0b10010010, 4, 8, 32, 64, 256)
    assert result.best == Model("beh", table.names)
    assert pairs(result.edges.query("probability > 0.3")) == ["be", "bh", "eh"]


def test_a_better_model_that_comes_too_late_withdraws_the_claim():
    table = sum_of_two(2_000, 6, 4)
    result = search(table, "bic", "decomposable", method="mcmc", chains=2, forbid="abc")
    assert result.converged
    run = copy.deepcopy(outcome_of(result).run)
    run.tracks["bic"].archive.best.append(((7, 8, 16, 32), mosslike.fit(table, "abc").bic))
    late = mosslike.Result(run)
    assert not late.converged
    assert pairs(late.edges.query("status == 'stuck'")) == ["ab", "ac", "bc"]
    assert "that the chains missed" in late.warnings[0]


@pytest.mark.parametrize("scanning", [True, False])
def test_criteria_pool_their_finds(scanning, monkeypatch):
    if not scanning:
        monkeypatch.setattr(scan, "scan", lambda *_: [])
    table = sum_of_two(2_000, 6, 4)
    result = search(table, "both", "decomposable", chains=2, steps=1_000, top=5)
    found = mosslike.score(table, [m for c in result.criteria for m in result[c].models["model"]])
    for criterion in result.criteria:
        assert result[criterion].models[criterion][0] == pytest.approx(found[criterion].max())
    assert result.best == Model("abc", table.names)
    assert result.edges["probability"][[0, 1, 5]].min() > 0.99


def test_a_closed_form_needs_no_limit_on_parameters():
    counts = np.random.default_rng(0).poisson(1, (50, 50)) + 200 * np.eye(50)
    result = search(Table.from_array(counts), "bic")
    assert result.edges[["probability", "status"]].to_numpy().tolist() == [[1.0, "exact"]]
    assert result.models["dimension"][0] == 2_500


def test_a_limit_that_binds_is_named_and_does_not_leak(monkeypatch):
    monkeypatch.setattr(sizes, "UNLIMITED_SEARCH_CELLS", 100)
    monkeypatch.setattr(sizes, "SEARCH_TERM_VARIABLES", 2)
    table = sum_of_two(2_000, 4, 4)
    for method, noun in (("exact", "models"), ("mcmc", "proposals")):
        result = search(table, "bic", "decomposable", method=method, steps=500, chains=2)
        assert not result.converged
        assert any(noun in w and "2 variables in a term. They may" in w for w in result.warnings)
        ranked = [Model(text, table.names) for text in result.models["model"]]
        assert max(len(term) for model in ranked for term in model.generators) <= 2
    plain = search(sum_of_two(2_000, 4, 4, share=0), "bic", "decomposable")
    assert plain.converged
    assert "too poor or too few to matter" in words(plain)
    with pytest.raises(OptionError, match="starting model is kept out by the limit of 2 variables"):
        search(table, "bic", start="abc")


def test_a_term_that_only_the_limit_keeps_out_ends_the_claim(monkeypatch):
    monkeypatch.setattr(sizes, "UNLIMITED_SEARCH_CELLS", 100)
    monkeypatch.setattr(sizes, "SEARCH_TERM_VARIABLES", 4)
    cases = np.random.default_rng(0).integers(0, 2, (2_000, 9))
    cases[:, 0] = cases[:, 1:5].sum(axis=1) % 2
    table = Table.from_frame(pd.DataFrame(cases).add_prefix("v"), count=False)
    result = search(table, "bic", "decomposable", chains=2, mcse=0.03, top=1)
    assert findings_of(result).verdict.failures == ["models that could not be scored may matter"]


def test_many_levels_are_ranked_without_a_cap():
    counts = np.random.default_rng(0).poisson(0.5, (700, 3, 3, 3))
    result = search(Table.from_array(counts), "bic", "decomposable", top=61)
    assert (result.converged, len(result.models)) == (True, 61)
    assert result.models["dimension"].max() == counts.size


def test_counts_of_very_different_sizes_end_in_a_result():
    counts = np.floor(10 ** np.random.default_rng(3).uniform(-1, 15, (2,) * 4))
    result = search(Table.from_array(counts), "bic")
    assert len(result.models) > 1
    assert result.converged == (not findings_of(result).track.exclusions.causes)


@pytest.mark.parametrize("method", ["exact", "mcmc", "moss"])
def test_a_failed_fit_is_rejected_and_ends_the_claim(method, czech, monkeypatch, tmp_path):
    score = Scorer.score

    def failing(scorer, model, *rest):
        if 0b0111 in model:
            raise SolverError("no fit")
        return score(scorer, model, *rest)

    monkeypatch.setattr(Scorer, "score", failing)
    out = tmp_path if method == "exact" else None
    result = search(czech.margin(list("ABCD")), "aic", method=method, steps=500, chains=2, out=out)
    assert not result.converged
    assert "exact" not in set(result.edges["status"])
    assert any("because of a fit that failed" in text for text in result.warnings)
    if out:
        count = sum((0, 1, 2) in m and len(m) < 11 for m in naive.models(4, "hierarchical"))
        outcome = json.loads((out / "run.json").read_text())["criteria"]["aic"]
        assert outcome["rejected"] == {"a fit that failed": count}
        assert mosslike.load(out).warnings == result.warnings


@pytest.mark.parametrize(
    "forbid", ["ac|abc", "[abc][ac]", "a:c + a:b:c", ["abc|ac"], [["a", "c"], "abc"]]
)
def test_a_forbidden_term_inside_another_still_holds(forbid):
    result = search(sum_of_two(200, 3, 2, (0, 1, 2, 0)), "bic", forbid=forbid)
    assert result.edges.loc[1, ["probability", "status"]].tolist() == [0, "fixed"]


@pytest.mark.parametrize("forbid", ["ac|b", "b", ["ac", "b"]])
def test_a_main_effect_cannot_be_forbidden(forbid):
    with pytest.raises(OptionError, match="takes interactions, not 'b'"):
        search(sum_of_two(200, 3, 2), forbid=forbid)


def test_rough_and_stuck_runs_get_different_words(czech):
    rough = search(czech, "bic", steps=500)
    assert "the worst MCSE is" in rough.warnings[0]
    assert "MCSE" not in words(rough)
    assert "stuck" not in words(rough)
    error = findings_of(rough).verdict.error
    assert error >= 2.5 * rough.edges["mcse"].max()
    assert f"within about ±{np.ceil(100 * error) / 100:.2f}" in words(rough)
    assert "times as long should meet the targets" in rough.warnings[0]

    run = copy.deepcopy(outcome_of(rough).run)
    draws = run.tracks["bic"].draws
    draws.models, draws.values = [[] for _ in range(4)], [[] for _ in range(4)]
    for k in range(4):
        draws.extend(k, [((3, 4, 24, 32) if k % 2 else (1, 6, 24, 32), 9e3 + k % 2)] * 500)
    text = words(mosslike.Result(run))
    assert "do not use its frequencies as probabilities" in text
    a, b, c = (f"“{czech.labels[name]}”" for name in "ABC")
    assert f"stuck: {a}–{b}, {b}–{c}" in text
    assert "sure" not in text.replace("pressure", "")
    assert "(0.50)" not in text


def test_the_stated_accuracy_covers_only_the_models_that_were_scored(czech):
    rough = search(czech, "bic", steps=500)
    assert "among the models that could be scored" not in words(rough)
    run = copy.deepcopy(outcome_of(rough).run)
    run.tracks["bic"].exclusions.causes[limits.FAILED] += 1
    assert "among the models that could be scored" in words(mosslike.Result(run))


@pytest.mark.parametrize("seed", [case(seed, extended=seed >= 10) for seed in range(30)])
def test_no_run_says_exact_or_converged_beside_a_wrong_answer(seed, monkeypatch):
    random = np.random.default_rng(seed)
    shape, every = random.integers(2, 4, 4), list(itertools.combinations(range(4), 2))
    cells = np.indices(shape)
    parity = cells[: (0, 3, 4)[seed % 3]].sum(axis=0) % 2
    logs = random.normal(0, 0.3, shape) - 2 * random.random() * parity
    counts = random.poisson(random.choice([0.5, 3, 20]) * np.exp(logs)) + (cells.sum(axis=0) == 0)
    space = str(random.choice(["hierarchical", "graphical", "decomposable"]))
    criterion, pair = str(random.choice(["bic", "cbic", "aic"])), every[random.integers(6)]
    options, prior = [
        ({}, lambda m: 1),
        ({"require": naive.spell([pair])}, lambda m: pair in m),
        ({"forbid": naive.spell([pair, (0, 1, 3)])}, lambda m: not {pair, (0, 1, 3)} & m),
        ({"max_order": 3}, lambda m: (0, 1, 2, 3) not in m),
    ][random.integers(4)]
    if random.random() < 0.5:  # as if the table were large
        use_engine(monkeypatch, "scaling")
        monkeypatch.setattr(sizes, "UNLIMITED_SEARCH_CELLS", 0)
        monkeypatch.setattr(sizes, "SEARCH_TERM_VARIABLES", int(random.integers(2, 5)))
        monkeypatch.setattr(sizes, "SEARCH_TREE_CELLS", int(random.choice([20, 1_000])))
    exact = plain_posterior.edges(counts, space, criterion, prior)
    best = max(plain_posterior.log_weights(counts, space, criterion, prior).values())
    options |= {
        "edge_prior": 0.5,
        "chains": 2,
        "mcse": 0.02,
        "r_hat": 1.05,
        "steps": 1_500,
        "top": 2,
    }
    for method, bound in (("auto", 1e-4), ("mcmc", 0.08)):
        result = search(Table.from_array(counts), criterion, space, method=method, **options)
        if result.converged:
            np.testing.assert_allclose(result.edges["probability"], exact, 0, bound)
            assert method == "mcmc" or math.isclose(result.models[criterion][0], best, abs_tol=1e-4)
        else:
            assert result.warnings
            assert method == "mcmc" or findings_of(result).track.exclusions.causes
