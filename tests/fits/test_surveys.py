"""Fits with blanks and with a survey's design, against R and against plain EM."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import TEXTBOOK, textbook

import mosslike
from mosslike import MosslikeWarning, OptionError, Table, fit
from mosslike.runtime import sizes

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
MODELS = {
    key: list(rows)
    for key, rows in itertools.groupby(
        (row for row in TEXTBOOK if row["topic"] in ("blanks", "design")),
        lambda row: (row["file"], row["options"], row["model"]),
    )
}


def quantity(fitted, name, against):
    table = fitted.table
    if cell := re.fullmatch(r"p\((.*)\)", name):
        levels = dict(part.split("=") for part in cell[1].split(";"))
        return np.exp(fitted.log_probability([{k: x or "None" for k, x in levels.items()}])[0])
    if pair := re.search(r"log OR (.+)\((.+) vs .*\) x (.+)\((.+) vs", name):
        parts = sorted(
            [pair.groups()[:2], pair.groups()[2:]], key=lambda p: table.names.index(p[0])
        )
        row = fitted.coefficients().loc[":".join(f"{v}[{x}]" for v, x in parts)]
        return row["std_error" if name.startswith("SE") else "estimate"]
    if not against:
        plain = {"loglik": fitted.loglik, "df nominal": table.size - fitted.dimension}
        return plain.get(name, fitted.deviance)
    other = fit(table, against)
    test = fitted.compare(other)
    if name == "mean design effect":
        return test.statistic / test.df / test.F
    return {"G2 difference": test.statistic, "df": test.df}.get(name, test.p_value)


@pytest.mark.parametrize("key", MODELS, ids=lambda key: f"{key[0]}-{len(key[1])}-{len(key[2])}")
def test_textbook_fits(key):
    fitted = fit(textbook(*key[:2]), key[2])
    boundary = key[0].startswith(("belt", "older", "abortion5"))
    for row in (row for row in MODELS[key] if "first order" not in row["quantity"]):
        found, value = quantity(fitted, row["quantity"], row["against"]), float(row["value"])
        if row["quantity"].startswith("p Rao"):
            if row["against"] and fitted.compare(fit(fitted.table, row["against"])).df > 1:
                continue  # svyloglin's value depends on the order of levels; see test_designs.py
            assert found == pytest.approx(value, rel=1e-3), row
        else:
            assert found == pytest.approx(value, abs=1e-3 if boundary else 1e-5), row


def blanked(shape, cases, share, seed):
    """Cases along a chain of variables, with blanks that depend on the first."""
    random = np.random.default_rng(seed)
    codes = np.zeros((cases, len(shape)))
    for v, levels in enumerate(shape):
        fresh = random.integers(levels, size=cases)
        codes[:, v] = np.where(
            random.random(cases) < 0.5 * bool(v), codes[:, v - 1] % levels, fresh
        )
    blank = random.random(codes.shape) < share * (0.5 + (codes[:, :1] > 0))
    blank[:, 0] = False
    frame = pd.DataFrame(
        np.where(blank, np.nan, codes), columns=list("abcdefghijklmnopqrstuvwxyz"[: len(shape)])
    )
    return frame, Table.from_frame(frame, count=False, missing="keep")


def plain_fit(frame, generators):
    """The observed-data log-likelihood and the fitted counts, by a general optimiser."""
    cells = np.array(list(itertools.product(*(sorted(frame[v].dropna().unique()) for v in frame))))
    columns = [
        (cells[:, term] == levels).all(axis=1)
        for term in ([list(frame).index(v) for v in generator] for generator in generators)
        for levels in np.unique(cells[:, term], axis=0)
    ]
    matrix, cases = np.array(columns, float).T, frame.to_numpy()[:, None]
    possible = ((cases == cells) | np.isnan(cases)).all(axis=2).astype(float)

    def loss(theta):
        means = np.exp(matrix @ theta)
        expected = means * (possible / (possible @ means)[:, None]).sum(axis=0)
        return means.sum() - np.log(possible @ means).sum(), matrix.T @ (means - expected)

    found = minimize(loss, np.zeros(matrix.shape[1]), jac=True, method="BFGS", tol=1e-9)
    return -found.fun, np.exp(matrix @ found.x)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["ab|bc|cd|de", "ab|bc|cd|ad|e", "abc|cde"])
def test_both_routes_agree_with_a_general_optimiser(seed, model, monkeypatch):
    frame, table = blanked((2, 3, 2, 3, 2), [40, 400][seed % 2], 0.25, seed)
    listed = fit(table, model)
    loglik, means = plain_fit(frame, listed.model.generators)
    scored = mosslike.score(table, [model]).iloc[0]
    monkeypatch.setattr(sizes, "SMALL_TABLE_CELLS", 1)
    on_tree = fit(table, model)
    for fitted in (listed, on_tree):
        assert fitted.loglik == pytest.approx(loglik, abs=1e-5)
        assert fitted.to_array().ravel() == pytest.approx(means, abs=2e-3)
        assert (fitted.face_dimension, fitted.face.size) == (
            scored.face_dimension,
            scored.face_cells,
        )
        assert fitted.cbic == pytest.approx(scored.cbic)
    pd.testing.assert_frame_equal(
        listed.coefficients(), on_tree.coefficients(), atol=1e-3, rtol=1e-3
    )


def test_a_face_with_blanks_is_called_numerical_unless_the_complete_cases_prove_it():
    frame = pd.DataFrame({"a": [0, 0, 1, 0, 1, None], "b": [0, 1, 0, None, None, 0]})
    fitted = fit(Table.from_frame(frame, missing="keep"), "ab")
    assert (fitted.face.status, fitted.face_dimension) == ("numerical", 3)
    assert "not proved" in fitted.summary()
    assert "exactly zero" not in fitted.summary()
    assert fit(fitted.table, "a|b").face.status != "numerical"


def test_variables_never_seen_together_have_no_estimate():
    frame, _ = blanked((2, 2, 2), 300, 0, 1)
    frame.loc[:149, "b"] = frame.loc[150:, "c"] = np.nan
    table = Table.from_frame(frame, missing="keep")
    assert "No case has both of b–c" in table.describe()
    larger = fit(table, "ab|ac|bc")
    assert larger.coefficients()["status"]["b[1]:c[1]"] == "undetermined"
    assert larger.compare(fit(table, "ab|ac"))[1:3] == (0, None)
    assert fit(table, "ab|ac").odds_ratios("b", "c")["status"].tolist() == ["undetermined"]


def test_a_prediction_sums_over_what_a_case_lacks():
    frame, _ = blanked((2, 3, 2, 2), 300, 0, 2)
    fitted = fit(Table.from_frame(frame), "ab|bc|cd")
    means = fitted.to_array()
    cases = pd.DataFrame({"a": [1, None, 7], "c": [0, 1, 1]})
    with pytest.warns(MosslikeWarning, match="no level a=7"):
        found = fitted.predict(cases, "b").to_numpy()
    sums = [means[1, :, 0].sum(axis=1), *[means[:, :, 1].sum(axis=(0, 2))] * 2]
    assert found == pytest.approx(np.array([row / row.sum() for row in sums]))


def test_a_prediction_from_one_variable_of_a_wide_table():
    frame, _ = blanked((3,) * 26, 500, 0, 3)
    fitted = fit(Table.from_frame(frame, count=False), list(itertools.pairwise(frame)))
    expected = pd.crosstab(frame["m"], frame["n"], normalize="index").to_numpy()
    assert fitted.predict([{"m": k} for k in range(3)], "n").to_numpy() == pytest.approx(expected)


def test_a_survey_on_a_face_has_errors_and_tests():
    frame, _ = blanked((2, 3, 2), 400, 0, 4)
    frame = frame[(frame["a"] < 1) | (frame["b"] < 2)]
    frame = frame.assign(w=np.random.default_rng(0).uniform(1, 3, len(frame)))
    table = Table.from_frame(frame, weights="w")
    fitted = fit(table, "ab|bc")
    rows = fitted.coefficients()
    assert rows["status"]["a[1]:b[2]"] == "-inf"
    assert 0 < rows["std_error"]["a[1]:b[1]"] < 1
    assert 0 < fit(table, "ab|bc|ac").compare(fitted).p_value < 1
    assert Table.from_frame(frame.assign(w=frame["w"] * 1000), weights="w") == table


@pytest.mark.parametrize("options", [{"missing": "keep"}, {"weights": "w"}])
def test_what_is_not_supported_is_refused(options):
    frame = blanked((2, 2, 2), 100, 0.1, 5)[0]
    table = Table.from_frame(frame.assign(w=2.0) if "weights" in options else frame, **options)
    fitted = fit(table, "ab|c")
    for attempt in (
        fitted.bootstrap,
        fitted.upper_bounds,
        lambda: fitted.compare(fit(table, "abc"), 9),
        lambda: mosslike.search(table, "bayes"),
        lambda: mosslike.score(table, ["ab"], criteria="bayes"),
        lambda: table.exclude(unobservable="a=0,b=0,c=0"),
    ):
        with pytest.raises(OptionError, match="does not support"):
            attempt()
