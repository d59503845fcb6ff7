"""With no options, a search finds no link that is not there."""

import re
import sys

import numpy as np
import pandas as pd
import plain_survey
import pytest
from support import ROOT, SHARED, search

import mosslike
from mosslike import MosslikeWarning, OptionError, Table
from mosslike.selection.summary.result import findings_of, outcome_of

sys.path.insert(0, str(ROOT / "experiments"))
import false_links

SHORT = {"method": "mcmc", "chains": 2, "warmup": 300, "steps": 200, "top": 1}
# The samples of each design, and how many of them the earlier defaults must get wrong.
DESIGNS = {
    "trap: blanks by two answers": (5, 5),
    "trap: a numeric cause": (5, 2),
    "trap: 60 clusters": (3, 1),
    "trap: answer styles": (5, 0),
    "trap: blank predictors": (3, 0),
}


def coins(cases, variables, seed=0):
    values = np.random.default_rng(seed).integers(0, 2, (cases, variables))
    return Table.from_frame(pd.DataFrame(values).add_prefix("v"), count=False)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_trap_gives_its_true_links_and_no_others(design):
    samples, least = DESIGNS[design]
    for seed in range(1, samples + 1):
        found = false_links.links("today", design, seed)
        assert (found["false"], found["true_found"]) == (0, found["true"])
    earlier = (false_links.links("earlier", design, seed) for seed in range(1, samples + 1))
    assert not least or sum(found["any_false"] for found in earlier) >= least


@pytest.mark.parametrize(
    ("name", "options", "true"),
    [
        ("dropped", {}, 0),
        ("numeric_cause", {}, 2),
        ("areas", {"clusters": "psu"}, 0),
    ],
)
def test_the_shared_traps(name, options, true):
    if not (path := SHARED.parent / "traps" / f"{name}.csv").exists():
        pytest.skip(f"traps/{name}.csv is not beside MOSSLIKE_DATA")
    result = search(mosslike.read_table(path, **options), "bic", **SHORT)
    edges = result.edges.set_index(["u", "v"])["probability"]
    false = {
        "dropped": ("a", "b"),
        "numeric_cause": ("grey", "retired"),
        "areas": ("urban", "coast"),
    }
    assert edges[false[name]] < 0.5
    assert (edges >= 0.9).sum() >= true


def test_the_prior_allows_for_the_pairs_and_is_stated():
    table = coins(100, 16)
    today, uniform = (search(table, "bic", edge_prior=p, **SHORT) for p in (None, 0.5))
    assert today.edges["probability"].max() < 0.9
    assert 5 * today.edges["probability"].sum() < uniform.edges["probability"].sum()
    assert "0.084 for each edge" in " ".join(today.summary().split())
    assert "uniform prior" in uniform.summary() and "log_prior" not in uniform.models


@pytest.mark.parametrize(("n", "variables"), [(665, 8), (1_841, 6), (21_574, 16)])
def test_tables_like_rochdale_czech_and_nltcs_keep_the_uniform_prior(n, variables):
    result = search(coins(n, variables), "bic", method="moss", steps=1, chains=2, top=1)
    assert outcome_of(result).problem.prior.uniform


def test_the_prior_covers_predictors_and_differences():
    asked = {"criterion": "bic", "method": "moss", "steps": 1, "chains": 2, "top": 1}
    prior = outcome_of(search(coins(400, 41), response="v0", **asked)).problem.prior
    assert prior.log_odds(0b11) == pytest.approx(np.log(22 / 40))
    prior = outcome_of(search(coins(400, 11), by="v0", **asked)).problem.prior
    assert prior.log_odds(0b110) == pytest.approx(np.log(22 / 45))
    assert prior.log_odds(0b111) == pytest.approx(np.log(11 / 45))


@pytest.mark.parametrize(
    ("table", "options", "reason"),
    [(coins(25, 25), {}, "memorises"), (coins(20, 13), {"response": "v0"}, "")],
)
def test_cbic_is_withheld_early_where_it_memorises(table, options, reason, tmp_path):
    if options:  # two predictors decide the response
        cases = table.to_cases().astype(int)
        table, reason = Table.from_frame(cases.assign(v0=cases["v1"] & cases["v2"])), "separates"
    result = search(table, out=tmp_path, **SHORT | options | {"warmup": 900})
    found = result["cbic"]
    assert (found.stop_reason, findings_of(found).track.steps) == ("withheld", 0)
    assert set(found.edges["status"]) == {findings_of(found).verdict.grade} == {"withheld"}
    assert re.search(f"cBIC is withheld, since [^.]*{reason}", " ".join(result.summary().split()))
    assert found.best == mosslike.resume(tmp_path, workers=1)["cbic"].best
    assert not any("cBIC" in text for text in result.warnings)


def test_cbic_is_withheld_where_chance_zeros_give_it_an_edge_unless_it_is_named():
    counts = np.zeros((2, 2, 3))
    counts[0, 0], counts[0, 1], counts[1, 0], counts[1, 1] = 400, 20, [20, 20, 21], 0
    table = Table.from_array(counts)
    assert findings_of(search(table)["cbic"]).verdict.grade == "withheld"
    named = search(table, "both")
    assert named["cbic"].edges["probability"][0] > 0.9 > 0.5 > named.edges["probability"][0]
    assert named["cbic"].converged


def test_rochdale_keeps_both_criteria(rochdale):
    assert not findings_of(search(rochdale, **SHORT)["cbic"]).withheld


def test_what_needs_complete_cases_uses_them_unless_blanks_were_asked_for():
    frame = plain_survey.survey(["blanks"], n=300)
    kept, complete, asked = (Table.from_frame(frame, missing=m) for m in (None, "drop", "keep"))
    jobs = [
        lambda table: mosslike.fit(table, ".^3").face.verify().w.tolist(),
        lambda table: mosslike.face_bounds(table, ".^3").outer.dimension,
        lambda table: mosslike.score(table, ["ab"], criteria="bayes")["bayes"].item(),
        lambda table: mosslike.search(table, "bayes", workers=1).models["bayes"][0],
        lambda table: mosslike.fit(table, "ab").bootstrap(9, 1).pearson_p_value,
    ]
    for job in jobs:
        with pytest.warns(MosslikeWarning, match="needs complete cases"):
            assert job(kept) == job(complete)
        with pytest.raises(OptionError, match="does not support blanks"):
            job(asked)


def test_a_few_blanks_do_not_cost_a_large_table_its_verdict():
    cases = coins(2_000, 11).to_cases().astype(int)
    cases["v1"] = cases["v0"] & cases["v1"]
    for share, grade in ((0.01, "converged"), (0.2, "rough")):
        table = Table.from_frame(cases.mask(np.random.default_rng(0).random(cases.shape) < share))
        result = search(table, "bic", method="mcmc", chains=2, mcse=0.03, r_hat=1.1, top=1)
        assert findings_of(result).verdict.grade == grade
        assert result.best.edges == (("v0", "v1"),)
