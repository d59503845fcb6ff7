"""Searches with ordered levels, a response or an exposure, and under pbic."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax
from support import search, textbook

import mosslike
from mosslike import OptionError, Table, fit

pytestmark = pytest.mark.filterwarnings("ignore::mosslike.MosslikeWarning")
CHAINS = {"method": "mcmc", "chains": 2, "warmup": 600, "steps": 1_500, "top": 3}


def items(variables, cases, levels=3, seed=0):
    """Ordered answers along a chain."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(cases, variables))
    for v in range(1, variables):
        values[:, v] += 0.45 * values[:, v - 1]
    answers = np.digitize(values, np.linspace(-1, 1, levels - 1)) + 1
    return pd.DataFrame(answers).add_prefix("v")


def assert_agree(sampled, exact):
    assert sampled["mcse"].max() < 0.03
    assert (abs(sampled["probability"] - exact) < 4 * sampled["mcse"] + 1e-3).all()


@pytest.mark.parametrize("criterion", ["bic", "cbic"])
def test_ordered_edges_agree_with_fitting_every_graph(criterion):
    table = Table.from_frame(items(4, 25), count=False)
    terms = [f"lin({u}):lin({v})" for u, v in itertools.combinations(table.names, 2)]
    held = np.array(list(itertools.product([0, 1], repeat=len(terms))))
    fits = [fit(table, " + ".join([".", *itertools.compress(terms, row)])) for row in held]
    weights = np.exp([getattr(one, criterion) for one in fits])
    exact, options = (
        weights @ held / weights.sum(),
        {"ordered": True, "max_order": 2, "edge_prior": 0.5},
    )
    result = search(table, criterion, **options)
    assert result.edges["probability"].to_numpy() == pytest.approx(exact, abs=1e-5)
    assert result.best == fits[weights.argmax()].model
    assert_agree(search(table, criterion, **options | CHAINS).edges, exact)


def test_a_scored_edge_has_its_coefficient_and_a_curved_one_is_named(tmp_path):
    frame = items(3, 1_500, 4)
    frame["v2"] = np.where(frame.index % 2, frame["v2"], np.minimum(frame["v1"] ** 2 % 5, 4))
    table = Table.from_frame(frame, count=False)
    result = search(table, "bic", ordered="v*", max_order=2, out=tmp_path)
    row = fit(table, result.models["model"][0]).coefficients().loc["lin(v0):lin(v1)"]
    coefficient, lower, upper = result.edges.loc[0, ["coefficient", "lower", "upper"]]
    assert coefficient == pytest.approx(row["estimate"])
    # The interval allows for the search, which costs so clear an edge little.
    assert (lower, upper) == pytest.approx((row["lower"], row["upper"]), abs=row["std_error"] / 2)
    assert "more than a trend: [v1,v2]." in (tmp_path / "report.html").read_text("utf-8")
    assert mosslike.load(tmp_path).edges.equals(result.edges)


def test_a_response_search_agrees_with_enumeration():
    table = Table.from_frame(items(5, 60, 2), count=False)
    exact = search(table, "cbic", response="v2")
    assert str(exact.best).startswith("v2 ~ ")
    assert exact.models["cbic"][0] == pytest.approx(fit(table, exact.models["model"][0]).cbic)
    assert [{"v2"} < {*pair} for pair in exact.edges[["u", "v"]].to_numpy()] == [True] * 4
    assert_agree(search(table, "cbic", response="v2", **CHAINS).edges, exact.edges["probability"])


def test_a_report_speaks_of_the_response(tmp_path):
    search(textbook("titanic.csv", ""), response="Survived", out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("the odds of Survived = Yes") == page.count("the odds of ") > 0


def test_a_search_of_rates(tmp_path):
    table = textbook("insurance_claims.csv", "--exposure exposure")
    result = search(table, "bic", out=tmp_path)
    assert result.models["bic"][0] == pytest.approx(fit(table, ".").bic)
    assert "the rate ratio is 1.18 for 1-1.5l" in (tmp_path / "report.html").read_text("utf-8")
    assert mosslike.load(tmp_path).table == table


def plain_pbic(frame, edges, ordered):
    """By a general optimiser, on the definition."""
    codes = frame.to_numpy() - 1
    bases = [np.c_[1:4] if name in ordered else np.eye(3)[:, 1:] for name in frame]
    sizes = [2] * len(bases) + [bases[u].shape[1] * bases[v].shape[1] for u, v in edges]

    def loss(theta):
        parts = np.split(theta, np.cumsum(sizes))
        logs = [np.tile([0, *part], (len(codes), 1)) for part in parts[: len(bases)]]
        for (u, v), part in zip(edges, parts[len(bases) :], strict=False):
            table = bases[u] @ part.reshape(bases[u].shape[1], -1) @ bases[v].T
            logs[u], logs[v] = logs[u] + table.T[codes[:, v]], logs[v] + table[codes[:, u]]
        return -sum(
            log_softmax(x, 1)[np.arange(len(x)), c].sum()
            for x, c in zip(logs, codes.T, strict=True)
        )

    return -minimize(loss, np.zeros(sum(sizes))).fun / 2 - sum(sizes) * np.log(len(frame)) / 2


def test_pbic_is_its_definition_and_its_chains_agree_with_enumeration():
    frame, ordered = items(4, 120), ["v0", "v1", "v3"]
    exact = search(table := Table.from_frame(frame, count=False), "pbic", ordered=ordered)
    for row in (0, 20):
        model = mosslike.Model(exact.models["model"][row], table.names)
        edges = [tuple(map(table.names.index, edge)) for edge in model.edges]
        assert exact.models["pbic"][row] == pytest.approx(
            plain_pbic(frame, edges, ordered), abs=1e-3
        )
    assert any("approximation" in text and "no face" in text for text in exact.warnings)
    assert_agree(search(table, "pbic", ordered=ordered, **CHAINS).edges, exact.edges["probability"])


def test_a_wide_table_with_blanks_gets_pbic_unless_a_criterion_is_named(tmp_path):
    frame = items(9, 800, 4)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.03)
    table = Table.from_frame(frame, count=False, missing="keep")
    result = search(table, ordered=True, out=tmp_path, **CHAINS | {"steps": 100, "warmup": 300})
    assert result.criteria == ("pbic",)
    strongest = result.edges.nlargest(8, "lower")
    assert set(zip(strongest["u"], strongest["v"], strict=True)) == set(
        itertools.pairwise(table.names)
    )
    assert mosslike.resume(tmp_path, steps=200, workers=1).best == result.best
    with pytest.raises(OptionError, match="criterion='pbic'"):
        search(Table.from_frame(frame, count=False), "bic", ordered=True)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": ["pbic", "bic"]},
        {"criterion": "pbic", "response": "v0"},
        {"criterion": "bayes", "ordered": True},
        {"space": "graphical", "response": "v0"},
    ],
)
def test_what_is_not_supported_is_refused(options):
    with pytest.raises(OptionError, match="does not support"):
        search(Table.from_frame(items(3, 50), count=False), **options)
