"""A model, a table or an option means the same wherever it is given."""

import re
import tracemalloc
from unittest.mock import ANY

import numpy as np
import pandas as pd
import plain_survey
import pytest
from support import problem_of, search

import mosslike
from mosslike import DataError, Model, OptionError, Table, TooLargeError, fit

CASES = plain_survey.survey((), n=400).astype(int)


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1), (10, 20)])
def test_a_coded_column_before_the_tilde_is_the_response(codes):
    frame = CASES.assign(y=np.take(codes, CASES["y"]))
    found, expected = fit(frame, "y ~ a + b"), fit(Table.from_frame(CASES), "y ~ a + b")
    assert found.table.n == 400
    assert found.loglik == pytest.approx(expected.loglik)


def test_a_column_of_a_list_of_cells_is_its_count_and_a_doubtful_one_is_asked_about():
    cells = CASES.value_counts().rename("y_total").reset_index()
    assert fit(cells, "y_total ~ a * b").table.n == 400
    assert fit(plain_survey.CELLS.assign(z=np.arange(36) % 3), "z ~ a * b").table.n == 36
    distinct = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (60, 12))).add_prefix("q")
    for frame in (CASES.assign(q0=np.arange(400) % 37), distinct):
        with pytest.raises(DataError, match="could be the response or the count"):
            fit(frame, "q0 ~ .")


@pytest.mark.parametrize("response", [None, "b"])
def test_a_group_that_answers_at_the_extremes_has_the_same_link(response):
    random, scores, groups = np.random.default_rng(0), np.arange(5) - 2, []
    for extremes in (0, 0.35):
        logs = 0.2 * np.outer(scores, scores) + extremes * np.add.outer(scores**2, scores**2)
        groups.append(random.multinomial(1_500, np.exp(logs).ravel() / np.exp(logs).sum()))
    table = Table.from_array(np.reshape(groups, (2, 5, 5)), ["g", "a", "b"])
    result = search(table, "bic", by="g", ordered=["a", "b"], response=response)
    assert result.edges["probability"].item() > 0.99
    assert result.edges["differs"].item() < 0.2
    assert result.edges["lower"].item() < 0.2 < result.edges["upper"].item()
    assert fit(table, str(result.best)).loglik == pytest.approx(result.models["loglik"][0])


@pytest.mark.parametrize("name", ["require", "forbid", "start"])
def test_a_term_with_a_function_is_never_searched_as_a_nominal_one(name):
    table = Table.from_frame(CASES)
    for text, advice in [
        ("lin(a):lin(b)", "ordered"),
        ("agree(a,b)", "by itself"),
        ("y ~ a", "response"),
    ]:
        with pytest.raises(OptionError, match=advice):
            search(table, "bic", **{name: text})
    result = search(table, "bic", ordered=["a", "b"], **{name: "lin(a):lin(b)"})
    assert result.edges["probability"][0] == {"require": 1, "forbid": 0}.get(name, ANY)
    assert "a:b" not in str(result.best)


def test_bounds_are_never_of_another_model_of_rates():
    frame = plain_survey.CELLS.assign(count=np.arange(36) % 5, time=2.0)
    table = Table.from_frame(frame, exposure="time")
    for model in ("a*b", Model("a*b", table.names)):
        with pytest.raises(OptionError, match="every main effect"):
            mosslike.face_bounds(table, model)
    whole = "a*b + g + y"
    assert mosslike.face_bounds(table, whole).outer.dimension == fit(table, whole).dimension


def test_tables_with_other_scores_are_other_tables():
    frame = CASES.assign(a=np.take(["p", "q", "r"], CASES["a"]))
    first = fit(Table.from_frame(frame, levels={"a": ["p", "q", "r"]}), "lin(a):b")
    other = fit(Table.from_frame(frame, levels={"a": ["q", "p", "r"]}), "a + b", baseline="a=p")
    assert first.table.levels == other.table.levels
    with pytest.raises(DataError, match="not of the same table"):
        first.compare(other)


@pytest.mark.parametrize("scale", [1, 100, 10_000, 100_000])
def test_the_quick_pseudo_likelihood_is_as_good_on_millions_of_cases(scale):
    table = Table.from_array(Table.from_frame(CASES).to_array() * scale)
    scorer, model = problem_of(table, criterion="pbic").scorer, (0b0011, 0b0101, 0b1001, 0b1100)
    quick = scorer.score(model, scorer.expansion(()).start)
    assert quick.loglik == pytest.approx(scorer.score(model).loglik, abs=0.01, rel=0)


def test_a_square_term_is_judged_by_its_own_size():
    counts = np.random.default_rng(0).poisson(1 + 5 * np.eye(101))
    assert fit(Table.from_array(counts), "agree(a, b)").dimension == 202
    wide = Table.from_array(np.eye(1_000))
    tracemalloc.start()
    with pytest.raises(TooLargeError):
        fit(wide, "sym(a, b)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_a_response_model_is_shown_with_its_own_parameters():
    table = Table.from_frame(CASES)
    fitted, result = (
        fit(table, "y ~ a + g"),
        search(table, response="y", require="ay|gy", max_order=2, forbid="by"),
    )
    assert (fitted.parameters, fitted.dimension) == (4, 22)
    assert (
        result.models["parameters"].tolist()
        == mosslike.score(table, ["y ~ a + g"])["parameters"].tolist()
        == [4]
    )
    for text in (fitted.summary(), result.summary(), repr(fitted), repr(fitted.face)):
        assert not re.search(r"(d|d_F|of|:) +22\b", text)


def test_no_link_is_said_to_differ_when_there_are_no_probabilities():
    result = search(Table.from_frame(CASES), "bic", by="g", method="moss")
    text = " ".join(result.summary().split())
    assert "cannot say how probable it is that a link differs" in text
    assert "more likely than not" not in text


def test_dont_know_is_a_blank_wherever_its_variable_is_scored(tmp_path):
    scale = np.array(["Disagree", "Neutral", "Agree"], object)
    frame = CASES.assign(a=np.where(CASES.index % 7, scale[CASES["a"]], "Don't know"))
    table = Table.from_frame(frame)
    blanked = Table.from_frame(CASES.assign(a=CASES["a"].where(CASES.index % 7 > 0)))
    assert len(fit(table, "a:b").table.levels["a"]) == 4
    expected = fit(blanked, "lin(a):lin(b)").loglik
    with pytest.warns(mosslike.MosslikeWarning, match="read as a missing value"):
        assert fit(table, "lin(a):lin(b)").loglik == pytest.approx(expected)
        assert mosslike.score(table, ["a:b", "lin(a):lin(b)"])["loglik"][1] == pytest.approx(
            expected
        )
    found = search(table, "bic", ordered=True, out=tmp_path)
    assert found.models["bic"][0] == pytest.approx(
        search(blanked, "bic", ordered=True).models["bic"][0]
    )
    assert mosslike.resume(tmp_path, table, workers=1).best == found.best
