"""Every figure that R gave in ``expected/findings.csv``."""

import math
import re
from functools import cache

import pandas as pd
import pytest
from support import EXPECTED, published

import mosslike

FINDINGS = pd.read_csv(EXPECTED / "findings.csv")
BASELINES = {"housing": "Sat=Low,Infl=Low,Type=Tower,Cont=Low"}
TESTED = []


def rows(*abilities):
    TESTED.extend(abilities)
    chosen = FINDINGS[FINDINGS["ability"].isin(abilities)]
    names = chosen["ability"] + "-" + chosen["table"] + "-" + chosen["quantity"]
    return pytest.mark.parametrize("row", list(chosen.itertuples()), ids=list(names))


@cache
def fitted(name, model):
    return mosslike.fit(published(name), model, baseline=BASELINES.get(name))


@rows("fit")
def test_fit(row):
    test = fitted(row.table, row.model).goodness_of_fit
    assert (test.deviance, test.df) == pytest.approx((row.value, row.df), rel=1e-9)


@rows("drop1", "add1")
def test_single_terms(row):
    result = fitted(row.table, row.model)
    frame = getattr(result, row.ability)()
    same = (FINDINGS["table"] == row.table) & (FINDINGS["ability"] == row.ability)
    assert len(frame) == same.sum()
    wanted, names = mosslike.Model(row.quantity, result.table.names), result.table.names
    (found,) = (r for r in frame.itertuples() if mosslike.Model(r.term, names) == wanted)
    assert (found.statistic, found.df) == pytest.approx((row.value, row.df), rel=1e-9)
    assert found.p_value == pytest.approx(row.p_value, rel=1e-7, abs=0)


@rows("odds_ratio_wald")
def test_odds_ratios(row):
    result = fitted(row.table, row.model)
    pattern = f"({'|'.join(result.table.names)})(\\w+)"
    (u, first), (v, second) = re.findall(pattern, row.quantity)
    found = result.odds_ratios(u, v).set_index([u, v]).loc[first, second]
    # R takes its standard errors from the last iterate but one.
    assert found.tolist() == [
        "finite", pytest.approx(row.value, rel=1e-8),
        pytest.approx(row.lower, rel=1e-5), pytest.approx(row.upper, rel=1e-5),
    ]  # fmt: skip


@rows("adjusted_residual")
def test_adjusted_residuals(row):
    frame = fitted(row.table, row.model).to_frame()
    if row.quantity == "largest absolute":
        found = frame["adjusted_residual"].abs().max()
    else:
        query = " and ".join(f"{v} == {k!r}" for v, k in re.findall(r"(\w+)=(\w+)", row.quantity))
        (found,) = frame.query(query)["adjusted_residual"]
    assert found == pytest.approx(row.value, rel=1e-5)


@rows("predict")
def test_predictions(row):
    (target, level), *others = re.findall(r"(\w+)=(\w+)", row.quantity)
    found = fitted(row.table, row.model).predict([dict(others)], target)
    assert found.loc[0, level] == pytest.approx(row.value, rel=1e-8)


@cache
def simulated(name, model, conditional):
    small, *large = (fitted(name, part) for part in model.split(" against "))
    if large:
        return small.compare(*large, 299, 1)
    return small.bootstrap(999, 1, conditional=conditional)


@pytest.mark.slow
@rows("exact_gof", "bootstrap_gof", "bootstrap_lrt")
def test_simulated_p_values(row):
    theirs = 100_000 if row.ability == "exact_gof" else int(re.search(r"(\d+) usable", row.how)[1])
    test = simulated(row.table, row.model, row.ability == "exact_gof")
    if row.quantity == "LRT":
        statistic, p_value, error = test.statistic, test.p_value, test.mc_error
    else:
        name = {"G2": "deviance", "X2": "pearson"}[row.quantity]
        statistic, p_value, error = (
            getattr(test, name + end) for end in ("", "_p_value", "_mc_error")
        )
    assert statistic == pytest.approx(row.value, abs=1e-4)  # on a face, R stops short of the limit
    their_error = (row.p_value * (1 - row.p_value) / theirs) ** 0.5
    assert p_value == pytest.approx(row.p_value, abs=3 * math.hypot(error, their_error))


def test_no_row_from_r_is_left_out():
    assert set(FINDINGS["ability"]) == {*TESTED, "population_published"}
