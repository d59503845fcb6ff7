"""The intervals that follow a search: of odds ratios, and of differences between groups."""

import numpy as np
import pandas as pd
import pytest
from support import search

import mosslike
from mosslike import OptionError, Table
from mosslike.report.analysis import ModelFindings


def effects_of(result):
    findings = ModelFindings(result)
    findings.find_odds_ratios()
    return {"".join(sorted(effect.ratios.columns[:2])): effect for effect in findings.effects}


@pytest.mark.slow
def test_headlines_cover_where_a_weak_edge_is_left_out():
    terms = {"a[1]:b[1]": 1.0, "b[1]:c[1]": 3.0, "a[1]:c[1]": 0.5}
    terms |= {"a[1]": -0.75, "b[1]": -2.0, "c[1]": -1.75}
    held, usual = [], []
    for seed in range(60):
        levels = dict.fromkeys("abc", 2)
        result = search(
            mosslike.simulate(".^2", 400, levels=levels, coefficients=terms, seed=seed), "bic"
        )
        if effect := effects_of(result).get("ab"):
            for found, rows in (
                (held, effect.ratios),
                (usual, result.best_fit.odds_ratios("a", "b")),
            ):
                found.append(rows["lower"][0] < np.e < rows["upper"][0])
    assert np.mean(held) >= 0.93 > np.mean(usual) + 0.1


def test_on_a_wide_table_a_headline_is_that_of_a_logistic_regression():
    import statsmodels.api as sm

    flips = np.random.default_rng(0).random((2_000, 12)) < np.r_[0.5, 0.1, [0.3] * 10]
    cases = pd.DataFrame(flips.cumsum(axis=1) % 2, columns=list("abcdefghijkl"))
    result = search(cases, "bic", "decomposable", method="moss", steps=1, chains=2, top=1)
    peer = sm.Logit(cases["b"], sm.add_constant(cases.drop(columns="b"))).fit(disp=False)
    limits = effects_of(result)["ab"].ratios[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(np.log(limits), peer.conf_int().loc["a"], rtol=1e-5)


def test_a_headline_sets_common_levels_against_each_other_unless_a_baseline_is_chosen():
    table = Table.from_array([[1, 1, 0], [50, 52, 49], [1, 90, 20], [2, 18, 95]])
    effect = effects_of(search(table, "bic"))["ab"]
    assert (*effect.baselines, *effect.ratios.iloc[effect.headline, :2]) == (2, 1, 3, 2)
    assert effects_of(search(table, "bic", baseline="a=1"))["ab"].baselines[0] == 0


def test_differences_are_those_of_the_groups_own_tables():
    counts = np.array([[[60, 20], [25, 55], [40, 41]], [[70, 10], [12, 66], [30, 52]]])
    counts = np.concatenate([counts, counts[:1] + 3])
    found = search(Table.from_array(counts, ["g", "a", "b"]), "bic", by="g").differences(0.9)
    assert list(found.columns[:7]) == ["u", "v", "group", "difference", "lower", "upper", "p_value"]
    assert len(found) == 4
    for row in found.itertuples():
        first, own = (counts[g][[0, row.u_level]] for g in (0, row.group))
        logs = [np.log(x[0, 0] * x[1, 1] / x[0, 1] / x[1, 0]) for x in (first, own)]
        reach = 1.644854 * np.sqrt((1 / first + 1 / own).sum())
        assert [row.first_coefficient, row.coefficient] == pytest.approx(logs)
        assert [row.lower, row.upper] == pytest.approx(
            np.diff(logs) + np.array([-reach, reach]), rel=1e-5
        )


def in_groups(random, size=600):
    """The slope of a and b is 0.5 in one group and 0.75 in the other; c and b have 0.4 in both."""
    g, a, b, c = np.indices((2, 3, 3, 2)).reshape(4, -1)
    chances = np.exp((0.5 + 0.25 * g) * (a - 1) * (b - 1) + 0.4 * (b - 1) * c + 0.3 * g * (a == 1))
    picks = random.choice(len(g), size, p=chances / chances.sum())
    return pd.DataFrame({"g": g, "a": a, "b": b, "c": c}).iloc[picks]


def differences_hold(frame, reading=(), **options):
    table = Table.from_frame(frame, columns=list("gabc"), **dict(reading))
    found = search(
        table, **{"criterion": "bic", "by": "g", "ordered": True} | options
    ).differences()
    truth = np.where(found["u"] + found["v"] == "ab", 0.25, 0)
    return list((found["lower"] < truth) & (truth < found["upper"]))


@pytest.mark.slow
def test_differences_cover():
    random = np.random.default_rng(0)
    held = [x for _ in range(40) for x in differences_hold(in_groups(random), response="b")]
    assert len(held) > 70
    assert np.mean(held) >= 0.93


@pytest.mark.parametrize("options", [{}, {"criterion": "pbic"}, {"response": "b"}])
def test_differences_with_blanks_and_a_design(options):
    frame = in_groups(np.random.default_rng(1), 3_000).assign(psu=np.arange(3_000) % 50)
    frame["a"] = frame["a"].mask(np.arange(3_000) % 11 == 0)
    assert differences_hold(frame, {"clusters": "psu"}, **options) == [True, True]


def test_differences_need_groups_and_may_be_none():
    table = Table.from_array(np.full((2, 2, 2), 30))
    assert search(table, "bic", by="a").differences().empty
    with pytest.raises(OptionError, match="needs by="):
        search(table, "bic").differences()
