"""Tables so wide that their fitted means underflow, and that a model has very many components."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from mosslike import fit
from mosslike.faces.matrices import triangulation
from mosslike.fits.inference import collapsing
from mosslike.models.terms import canonical

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def independent():
    """Distinct cases, the fit of independence, and each value's share of its variable."""
    values = np.random.default_rng(0).integers(2, size=(40, 1100))
    cases = pd.DataFrame(values).add_prefix("v")
    return cases, fit(cases, "."), lambda rows: np.where(rows, values.mean(0), 1 - values.mean(0))


def test_statistics_and_residuals_outlive_the_means(independent):
    cases, result, shares = independent
    frame = result.to_frame()
    each = shares(frame[cases.columns].to_numpy(int))
    logs = math.log(40) + np.log(each).sum(axis=1)
    assert logs.max() < -700
    assert result.deviance == pytest.approx(-2 * logs.sum(), rel=1e-12)
    assert result.pearson == math.inf
    assert frame["facial_set"].all()
    assert frame["deviance_residual"].to_numpy() == pytest.approx(np.sqrt(-2 * logs - 2))

    pearson = np.exp(-logs / 2)
    for column in ("pearson_residual", "adjusted_residual"):
        assert frame[column].to_numpy() == pytest.approx(pearson)


def test_probabilities_outlive_the_means(independent):
    cases, result, shares = independent
    assert result.log_probability(cases) == pytest.approx(np.log(shares(cases)).sum(axis=1))
    assert result.predict(cases, "v7").iloc[:, 1].tolist() == pytest.approx([cases.v7.mean()] * 40)


def test_a_comparison_is_that_of_the_margin_where_the_models_differ(independent):
    cases, result, _ = independent
    margin = cases[["v0", "v1"]]
    plain = fit(margin, ".").compare(fit(margin, [["v0", "v1"]])).statistic
    assert result.compare(fit(cases, [["v0", "v1"]])).statistic == pytest.approx(plain, abs=1e-7)


def test_a_simulated_test_says_when_pearson_overflows(independent):
    assert "upper bound" in independent[1].bootstrap(1, seed=0).warning


def test_a_chain_is_not_peeled_link_by_link(monkeypatch):
    chain = tuple(3 << v for v in range(300))
    components = [variables for variables, _ in triangulation.split(chain, (2,) * 301)[0]]
    monkeypatch.setattr(collapsing, "holds", lambda *_: pytest.fail("a link was examined"))
    assert collapsing.margin_for(3 << 150, components, chain) == 3 << 150
    assert collapsing.margin_for(0b1001 << 150, components, chain) == 0b1111 << 150


@pytest.mark.parametrize("seed", range(20))
def test_pruning_first_leaves_the_margin_as_it_was(seed, monkeypatch):
    random = np.random.default_rng(seed)
    sizes = random.integers(2, 4, size=random.integers(3, 10))
    model = canonical([sum(1 << int(v) for v in random.choice(10, k, False)) for k in sizes], 10)
    components = [variables for variables, _ in triangulation.split(model, (2,) * 10)[0]]
    terms = [
        sum(1 << v for v in t) for k in (1, 2, 3) for t in itertools.combinations(range(10), k)
    ]
    pruned = [collapsing.margin_for(term, components, model) for term in terms]
    monkeypatch.setattr(collapsing, "_subtree", lambda _, parts: list(parts))
    assert pruned == [collapsing.margin_for(term, components, model) for term in terms]
