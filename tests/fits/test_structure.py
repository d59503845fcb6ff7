"""Scores, square tables, responses and rates, against R."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from support import TEXTBOOK, textbook

import mosslike
from mosslike import DataError, ModelError, OptionError, Table, fit, read_table

MODELS = {
    key: {row["quantity"]: float(row["value"]) for row in rows}
    for key, rows in itertools.groupby(
        (row for row in TEXTBOOK if row["topic"] in ("structure", "response", "exposure")),
        lambda row: (row["file"], row["options"], row["model"]),
    )
}


def coefficient_name(quantity, names):
    """Ours, for a coefficient as the list describes it."""
    if quantity.startswith("coef "):
        bare = {
            re.sub(r"^\w+\[([^]]*)\]:(?=.)", r"\1:", n) if ":Intercept" in str(names) else n: n
            for n in names
        }
        wanted = quantity[5:].replace("(Intercept)", "Intercept")
        return next(n for text, n in bare.items() if re.sub(r"[][]", "", text) == wanted)
    if quantity in ("beta", "delta"):
        return next(n for n in names if ("lin(" if quantity == "beta" else "agree(") in n)
    factors, at = re.match(r"\w+ (\S+)(?: at \S+?=(.*) less)?", quantity).groups()
    parts = {f if f.startswith("lin(") else f"{f}[{at}]" for f in factors.split(",")}
    return next(n for n in names if set(n.split(":")) == parts)


@pytest.mark.parametrize("key", MODELS, ids=lambda key: f"{key[0]} {key[2][-50:]}")
def test_textbook_fits(key):
    fitted = fit(table := textbook(*key[:2]), key[2])
    plain = {
        "G2": fitted.deviance, "df nominal": table.size - fitted.dimension, "df on face": fitted.df,
        "MLE exists": fitted.face.mle_exists, "cells fitted zero": table.size - fitted.face.size,
        "rank on face": fitted.face_dimension, "Pearson X2": fitted.pearson,
    }  # fmt: skip
    frame = fitted.coefficients()
    for quantity, value in MODELS[key].items():
        if quantity in plain:
            found = plain[quantity]
        elif quantity == "-2 conditional loglik":
            cells, name = table.to_frame(), key[2].split()[0]
            chances = fitted.predict(cells, name).to_numpy()
            found = -2 * cells["count"] @ np.log(chances[cells.index, cells[name].cat.codes])
        else:
            name = coefficient_name(
                re.sub("^SE of | is estimable$", "", quantity), list(frame.index)
            )
            row = frame.loc[name]
            found = row["std_error" if quantity.startswith("SE") else "estimate"]
            found = row["status"] == "finite" if quantity.endswith("estimable") else found
        assert found == pytest.approx(value, abs=1e-4 if "Sat ~" in key[2] else 1e-5), quantity
    again = fit(table, str(fitted.model))
    assert (again.model, again.loglik) == (fitted.model, pytest.approx(fitted.loglik))
    if table.size < 200:
        fitted.face.verify()


def sparse_table(shape, seed):
    return Table.from_array(np.random.default_rng(seed).poisson(0.9, shape))


@pytest.mark.parametrize("seed", range(6))
def test_a_response_is_the_log_linear_model_with_its_predictors_saturated(seed):
    table = sparse_table((3, 2, 2, 3), seed)
    logit, whole = fit(table, "d ~ a + b*c"), fit(table, "abc|ad|bcd")
    for name in ("loglik", "face_dimension", "df", "deviance"):
        assert getattr(logit, name) == pytest.approx(getattr(whole, name), abs=1e-6)
    pd.testing.assert_frame_equal(logit.to_frame(), whole.to_frame(), atol=1e-5)
    pd.testing.assert_frame_equal(logit.odds_ratios("a", "d"), whole.odds_ratios("a", "d"))
    ours, theirs = logit.drop1(), whole.drop1().set_index("term").loc[["ad", "bcd"]]
    assert ours["statistic"].tolist() == pytest.approx(theirs["statistic"].tolist(), abs=1e-6)
    assert ours["df"].tolist() == theirs["df"].tolist()
    assert logit.add1()["term"].tolist() == ["a:b", "a:c"]
    logit.face.verify()


def test_a_hundred_predictors_and_their_separation():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(2, size=(1_200, 100))).add_prefix("x")
    frame["y"] = (random.logistic(size=len(frame)) < frame["x0"] - frame["x1"]).astype(int)
    frame["x2"] *= frame["y"]
    fitted = fit(Table.from_frame(frame, count=False), "y ~ .")
    rows = fitted.coefficients()
    assert rows["status"].value_counts().to_dict() == {"finite": 100, "+inf": 1}
    assert abs(rows.loc["x0[1]", "estimate"] - 1) < 3 * rows.loc["x0[1]", "std_error"] < 0.7
    new = frame.iloc[:2].assign(x2=[1, 0], x50=1 - frame["x50"][:2])
    assert fitted.predict(new, "y")[1].tolist()[0] == 1
    assert 0 < fitted.predict(new, "y")[1].tolist()[1] < 1
    assert "log odds of y = 1" in fitted.summary()


def test_scores_may_be_fractions_and_survive_a_new_baseline():
    table = sparse_table((3, 4), 1)
    slope = lambda *a, **k: fit(table, *a, **k).coefficients().iloc[-1]["estimate"]  # noqa: E731
    usual = slope("lin(a):lin(b)")
    assert slope("lin(a, 0.25, 0.5, 0.75):lin(b)") == pytest.approx(4 * usual)
    assert slope("lin(a):lin(b)", baseline="b=2") == pytest.approx(usual)


def test_structured_models_nest_and_simulate():
    table = Table.from_array([[9, 4, 0], [3, 8, 2], [0, 5, 7]])
    small, large = fit(table, "sym(a, b)"), fit(table, "a + b + qsym(a, b)")
    assert large.compare(small)[:2] == (pytest.approx(small.deviance - large.deviance), 2)
    assert fit(table, "ab").compare(small).df == small.df
    assert mosslike.simulate(small, seed=1).to_array()[0, 2] == 0
    assert 0 < small.bootstrap(9, seed=1).deviance_p_value <= 1
    assert mosslike.score(table, ["sym(a,b)", "ab"])["bic"][0] == pytest.approx(small.bic)
    with pytest.raises(ModelError, match="not nested"):
        small.compare(fit(table, "lin(a):lin(b)"))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("lin(x):y", "no known order.*levels="),
        ("sym(x, y)", "same levels"),
        ("x + offset(log(t))", "exposure="),
        ("lin(y, 1, 2):x", "3 levels, but 2 scores"),
    ],
)
def test_clear_errors(model, message):
    table = Table.from_frame(pd.DataFrame({"x": list("pqrp"), "y": [1, 2, 3, 3]}), count=False)
    with pytest.raises(ModelError, match=message):
        fit(table, model)


def test_the_words_of_a_scale_are_in_order():
    words = ["Never", "Rarely", "Sometimes", "Often", "Always"]
    table = Table.from_frame(pd.DataFrame({"q": words * 2, "r": [0, 1] * 5}))
    assert list(table.levels["q"]) == words
    assert "ordered=['q']" in table.describe()


def test_exposure_of_zero():
    text = "a,b,years,count\n0,0,10,2\n0,1,20,3\n1,0,5,4\n1,1,0,{}\n"
    table = read_table(io.StringIO(text.format(0)), exposure="years")
    assert table.size == 3
    assert fit(table, "a + b").to_frame()["fitted_rate"].tolist() == pytest.approx([0.2, 0.15, 0.8])
    assert "rate ratio" in fit(table, "a + b").summary()
    assert fit(table, "a + b").drop1()["df"].tolist() == [1, 1]
    assert fit(table, "1").add1()["term"].tolist() == ["a", "b"]
    with pytest.raises(DataError, match="row 5 is 0, but the row has events"):
        read_table(io.StringIO(text.format(1)), exposure="years")
    with pytest.raises(OptionError, match="does not support"):
        fit(table, "a + b").mu()


A, B = np.indices((4, 4)).reshape(2, -1)
MAINS = np.hstack([np.eye(4)[A], np.eye(4)[B]])
PAIRS = np.eye(16)[4 * np.minimum(A, B) + np.maximum(A, B)]
COLUMNS = {
    "a + b + lin(a):lin(b)": np.c_[MAINS, A * B],
    "a + b + a:lin(b)": np.c_[MAINS, np.eye(4)[A] * B[:, None]],
    "a + b + agree(a, b)": np.c_[MAINS, A == B],
    "a + b + diag(a, b)": np.c_[MAINS, np.eye(4)[A] * (A == B)[:, None]],
    "a + b + qsym(a, b)": np.c_[MAINS, PAIRS],
    "sym(a, b)": PAIRS,
    "a + b": MAINS,
}


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("model", COLUMNS)
def test_each_kind_of_term_against_a_poisson_regression_on_its_columns(model, rates):
    import statsmodels.api as sm

    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": A, "b": B, "count": 1 + random.poisson(8 + 20 * (A == B))})
    years = random.uniform(1, 5, 16) if rates else np.ones(16)
    options = {"exposure": "years"} if rates else {}
    table = Table.from_frame(frame.assign(years=years) if rates else frame, "count", **options)
    basis = scipy.linalg.orth(COLUMNS[model])
    plain = sm.GLM(frame["count"], basis, sm.families.Poisson(), exposure=years).fit()
    fitted = fit(table, model)
    assert (fitted.deviance, fitted.df) == pytest.approx((plain.deviance, plain.df_resid))
    np.testing.assert_allclose(fitted.to_frame()["fitted"], plain.fittedvalues, 1e-6)
