"""Firth's estimates, against R's brglm2 and against a plain maximisation."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import EXPECTED, shared

import mosslike
from mosslike import Table, fit

FIRTH = pd.read_csv(EXPECTED / "together.csv").query("topic == 'firth'")


@pytest.mark.parametrize("name", FIRTH["file"].unique())
def test_the_estimates_of_brglm2(name, cli):
    rows = FIRTH[FIRTH["file"] == name]
    flags = [*shlex.split(rows["options"].iloc[0]), "--model", rows["model"].iloc[0]]
    estimates, errors, wald = rows["value"].to_numpy().reshape(3, -1)
    found, reduced = (
        pd.read_csv(io.StringIO(cli("fit", shared(f"textbook/{name}"), *flags, "--show", x).stdout))
        for x in ("coefficients", "reduced")
    )
    order = [np.abs(found["estimate"] - value).argmin() for value in estimates]
    assert sorted(order) == list(range(len(found)))
    np.testing.assert_allclose(found["estimate"][order], estimates, atol=1e-5)
    np.testing.assert_allclose(found["std_error"][order], errors, atol=1e-5)
    np.testing.assert_allclose(reduced["upper"][order], wald, atol=1e-4)


def plain_profile(matrix, counts, offset, k, value):
    """The highest penalised Poisson log-likelihood with one coefficient held, or none."""

    def loss(free):
        logs = matrix @ (free if k is None else np.insert(free, k, value)) + offset
        penalty = np.linalg.slogdet((matrix.T * np.exp(logs)) @ matrix)[1] / 2
        return np.exp(logs).sum() - counts @ logs - penalty

    return -optimize.minimize(loss, np.zeros(matrix.shape[1] - (k is not None))).fun


def test_the_limits_and_tests_of_rates_are_those_of_the_penalised_likelihood():
    frame = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "time": [5.0, 2, 3, 4]})
    table = Table.from_frame(frame.assign(events=[7, 4, 0, 0]), "events", exposure="time")
    assert fit(table, "a + b").coefficients()["status"]["a[1]"] == "-inf"
    problem = np.c_[np.ones(4), frame[["a", "b"]]], np.array([7, 4, 0, 0]), np.log([5, 2, 3, 4])
    top = plain_profile(*problem, None, 0)
    for k, row in enumerate(fit(table, "a + b", firth=True).coefficients(0.9).itertuples()):
        lower, upper, at_zero = (
            2 * (top - plain_profile(*problem, k, x)) for x in (row.lower, row.upper, 0)
        )
        assert [lower, upper] == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=2e-3)
        assert row.p_value == pytest.approx(stats.chi2.sf(at_zero, 1), abs=1e-3)


@pytest.mark.parametrize("model", ["ab", "b ~ a"])
def test_a_saturated_fit_adds_a_half_to_each_cell(model):
    counts = np.array([[9, 0, 4], [2, 5, 0]])
    found, more = fit(Table.from_array(counts), model, firth=True), counts + 0.5
    ratios = found.odds_ratios("a", "b")
    assert list(ratios["odds_ratio"]) == pytest.approx(more[1, 1:] / more[0, 1:] * 9.5 / 2.5)
    assert ((ratios["lower"] > 0) & (ratios["upper"] < np.inf)).all()
    assert list(found.predict([{"a": 0}], "b").iloc[0]) == pytest.approx(more[0] / more[0].sum())
    assert found.loglik == fit(Table.from_array(counts), model).loglik
    assert "Firth's" in found.summary()


@pytest.mark.parametrize("model", [".^2", "b ~ a + c", "a*b + b*lin(c)"])
@pytest.mark.parametrize("options", [{}, {"clusters": "psu"}])
@pytest.mark.parametrize("blanks", [0, 0.1])
def test_an_empty_cell_has_a_wide_interval_whatever_the_sample(model, options, blanks):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, [2, 2, 3], (120, 3)), columns=list("abc"))
    frame["b"] |= frame["a"]
    frame["c"] = frame["c"].mask(random.random(120) < blanks)
    table = Table.from_frame(frame.assign(psu=np.arange(120) % 30), columns=list("abc"), **options)
    row = fit(table, model, firth=True).odds_ratios("a", "b").iloc[0]
    assert 3 < row["lower"] < row["odds_ratio"] / 5 < row["upper"] / 50 < np.inf


def test_a_table_too_wide_to_list_is_refused():
    cases = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (50, 40))).add_prefix("v")
    with pytest.raises(mosslike.TooLargeError):
        fit(cases, ".", firth=True)
