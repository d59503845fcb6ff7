"""Blanks, a design, scores, a response and groups, in every combination."""

import itertools
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import plain_survey as plain
import pytest
from support import search

import mosslike
from mosslike import Model, Table
from mosslike.fits.inference.fitted import PseudoFittedModel
from mosslike.selection.summary.result import findings_of, outcome_of

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
EVERY = [c for size in range(1, 6) for c in itertools.combinations(plain.OPTIONS, size)]


def cases(combinations):
    return pytest.mark.parametrize("options", combinations, ids="+".join)


def table_of(frame):
    design = {"weights": "w", "strata": "stratum", "clusters": "psu"} if "w" in frame else {}
    return Table.from_frame(frame, count=False, missing="keep", **design)


def asked(options):
    given = {"ordered": True, "response": "y", "by": "g"}
    return {k: x for k, x in given.items() if k.replace("by", "groups") in options}


@cases(EVERY)
def test_a_fit_is_the_plain_likelihoods_maximum(options):
    response = "response" in options
    frame = plain.survey(options, blank="y" if response else "aby")
    loglik, expected = plain.maximum(frame, plain.columns(plain.terms(options), response), response)
    fit = mosslike.fit(table_of(frame), plain.formula(options))
    found = fit.coefficients()[["estimate", "std_error"]]
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.parameters == len(found) == len(expected) + (not response)
    np.testing.assert_allclose(found.loc[expected.index], expected, rtol=2e-4, atol=2e-5)
    scored = mosslike.score(fit.table, [fit.model]).iloc[0]
    assert (scored["loglik"], scored["bic"]) == pytest.approx((fit.loglik, fit.bic))


@cases([c for c in EVERY if {"blanks", "response"} <= {*c}])
def test_blank_predictors_give_what_a_saturated_model_of_them_would(options):
    frame = plain.survey(options)
    expected = plain.maximum(frame, plain.columns(plain.terms(options), True), True)[1]
    fit = mosslike.fit(table_of(frame), plain.formula(options))
    found = fit.coefficients().loc[expected.index]
    assert (abs(found["estimate"] - expected["estimate"]) < 0.25 * expected["std_error"]).all()
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.12)


def test_a_predictor_that_is_blank_by_the_response_keeps_its_true_error():
    """The odds ratio then has nothing to gain from the incomplete cases, and Woolf's error."""
    cells = {"x": [0, 1, 0, 1, None], "y": [0, 0, 1, 1, 1], "n": [300, 200, 40, 60, 400]}
    fit = mosslike.fit(Table.from_frame(pd.DataFrame(cells), "n", missing="keep"), "y ~ x")
    slope, woolf = fit.coefficients().iloc[1], np.sqrt((1 / np.array(cells["n"][:4])).sum())
    assert slope["estimate"] == pytest.approx(np.log(2.25), abs=0.3 * woolf)
    assert slope["std_error"] == pytest.approx(woolf, rel=0.15)
    assert fit.drop1()["F"].item() == pytest.approx(slope["z"] ** 2, rel=0.15)


@cases([c for c in EVERY if not {"blanks", "response"} & {*c}] + [()])
def test_the_pseudo_likelihood_is_the_plain_one(options):
    frame, groups = plain.survey(options), "groups" in options
    matrix = plain.columns(plain.terms(options)).drop(columns=["g[1]"] if groups else [])
    value, expected = plain.pseudo_maximum(frame, matrix, "g" if groups else "")
    problem = outcome_of(search(table_of(frame), "pbic", **asked(options))).problem
    generators = (0b0111, 0b1001, 0b1100) if groups else (0b0011, 0b1001, 0b0100)
    fit = mosslike.Fit(PseudoFittedModel(table_of(frame), problem.coding, generators))
    found = fit.coefficients()[["estimate", "std_error"]]
    assert fit.loglik == pytest.approx(value, abs=1e-3)
    assert len(found) == fit.dimension - (12 - 2 if groups else 6)
    np.testing.assert_allclose(found, expected.loc[found.index], rtol=1e-3, atol=1e-4)
    assert problem.scorer.score(generators).loglik == pytest.approx(
        value / problem.scorer.sample.effect, abs=1e-3
    )


SEARCHES = [c for c in EVERY if len(c) in (2, 3, 5)]
SEARCHES += [(*c, "pbic") for c in EVERY if "response" not in c and len(c) in (2, 4)]


@cases(SEARCHES)
def test_chains_agree_with_enumeration_and_both_with_the_fit(options):
    table, criterion = table_of(plain.survey(options)), "pbic" if "pbic" in options else "bic"
    exact = search(table, criterion, method="exact", **asked(options))
    chains = search(
        table, criterion, method="mcmc", chains=2, warmup=200, steps=800, top=3, **asked(options)
    )
    shown = ["probability", "differs"] if "groups" in options else ["probability"]
    np.testing.assert_allclose(chains.edges[shown], exact.edges[shown], atol=0.08)
    assert chains.best == exact.best
    if criterion == "bic":
        best, fit = exact.models.iloc[0], exact.best_fit
        assert (best["loglik"], best["bic"]) == pytest.approx((fit.loglik, fit.bic), abs=1e-4)
        assert best["dimension"] == fit.dimension
        assert mosslike.fit(table, best["model"]).loglik == pytest.approx(fit.loglik)


@cases([tuple(o for o in plain.OPTIONS if o != x) for x in ("", "response", "design")])
def test_the_command_reports_resamples_resumes_and_validates(options, cli):
    plain.survey(options).to_csv("survey.csv", index=False)
    flags = ["--missing", "keep", "--ordered", "all", "--by", "g", "--seed", 1, "--workers", 1]
    flags += ["--response", "y"] if "response" in options else []
    flags += (
        ["--weights", "w", "--strata", "stratum", "--clusters", "psu"]
        if "design" in options
        else []
    )
    printed = cli("search", "survey.csv", *flags, "--out", "run", "--resamples", 3).stdout
    before = mosslike.load("run")
    cli("resume", "run", "--resamples", 5, "--workers", 1)
    after = mosslike.load("run")
    assert f"d {before.best_fit.parameters} " in printed
    pd.testing.assert_frame_equal(after.models, before.models)
    assert len(findings_of(after).track.resamples) == 5
    assert "could not be completed" not in Path("run/report.html").read_text("utf-8")
    assert "average" in cli("validate", "survey.csv", *flags, "--folds", 2).stdout


@cases([c for c in EVERY if len(c) == 2] + [("ordered", "groups", "blanks", "design", "pbic")])
def test_cross_validation_comes_near_the_fits_own_likelihood(options):
    table = table_of(plain.survey(options))
    criterion = "pbic" if "pbic" in options else "bic"
    found = mosslike.validate(table, criterion, folds=3, seed=1, workers=1, **asked(options))
    fit = search(table, criterion, **asked(options)).best_fit
    if "response" in options:
        assert (found["loglik"] / found["cases"]).between(np.log(0.5), -0.55).all()
    else:
        within = fit.loglik - table.n * (np.log(table.n) - 1)
        assert found["loglik"].between(within - 90, within).all()


@pytest.mark.parametrize("exposure", [None, "time"])
def test_every_spelling_of_a_model_gives_one_fit(exposure):
    frame = plain.CELLS.assign(count=np.random.default_rng(0).poisson(9, 36), time=np.arange(1, 37))
    table = Table.from_frame(frame.drop(columns=[] if exposure else "time"), exposure=exposure)
    spellings = ["a*b + b:g", "ab|bg", "[a,b][g,b]", "count ~ b*(a + g)", ["ab", "bg"]]
    spellings += [[["a", "b"], ["b", "g"]], networkx.Graph(["ab", "bg"])]
    spellings += [Model(spelling, table.names) for spelling in spellings]
    first, *others = (mosslike.fit(table, spelling) for spelling in spellings)
    others += [mosslike.fit(table, first.model), mosslike.fit(table, str(first.model))]
    assert first.dimension == (12 if exposure else 13)
    for other in others:
        pd.testing.assert_frame_equal(other.coefficients(), first.coefficients())
    assert mosslike.score(table, spellings)["loglik"].tolist() == pytest.approx(
        [first.loglik] * len(spellings)
    )
