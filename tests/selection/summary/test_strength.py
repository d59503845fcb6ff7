import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from mosslike import Table
from mosslike.models.model import generators_of
from mosslike.selection.summary.strength import edge_strengths


def measure(table, model, probability=1.0):
    table = table if isinstance(table, Table) else Table.from_array(table)
    pairs = list(itertools.combinations(table.names, 2))
    edges = pd.DataFrame(pairs, columns=["u", "v"]).assign(probability=probability)
    found = edge_strengths(table, generators_of(model, table.names), edges)
    return found.set_axis([u + v for u, v in pairs])


def plain_strength(counts):
    """Of the first two axes, within the strata of the others."""
    excess = 0.0
    for layer in np.moveaxis(counts.reshape(*counts.shape[:2], -1), 2, 0):
        layer = layer[layer.any(axis=1)][:, layer.any(axis=0)]
        if min(layer.shape) > 1:
            test = chi2_contingency(layer, correction=False)
            excess += test.statistic - test.dof * layer.sum() / (layer.sum() - 1)
    return np.sqrt(max(excess, 0) / counts.sum() / (min(counts.shape[:2]) - 1))


@pytest.mark.parametrize("seed", range(10))
def test_strength_is_a_partial_cramers_v_within_the_strata_that_the_model_needs(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(random.gamma(0.5, 8, random.integers(2, 5, 4)))
    for model, summed in (("ab|c|d", (2, 3)), ("abc|cd", (3,)), ("abc|abd", ()), ("ac|bc|d", (3,))):
        expected = plain_strength(counts.sum(axis=summed))
        assert measure(counts, model)["strength"]["ab"] == pytest.approx(expected)
    around_a_cycle = measure(counts, "ab|bc|cd|ad")["strength"]["ab"]
    assert min(abs(around_a_cycle - plain_strength(counts.sum(axis=k))) for k in (2, 3)) < 1e-9


def test_the_direction_is_the_conditional_one_under_simpsons_paradox():
    counts = np.stack([[[800, 200], [180, 20]], [[20, 180], [200, 800]]], axis=-1)
    assert measure(counts, "ab|c")["direction"]["ab"] == "positive"
    assert measure(counts, "ab|ac|bc")["direction"]["ab"] == "negative"


def test_directions():
    trend = np.array([[50, 20, 5], [20, 40, 20], [5, 20, 50]])
    assert measure(trend, "ab")["direction"]["ab"] == "positive"
    assert measure(trend[::-1], "ab")["direction"]["ab"] == "negative"
    assert measure([[50, 10], [10, 50], [45, 15]], "ab")["direction"]["ab"] == ""
    parity = np.stack([np.eye(2), 1 - np.eye(2)], axis=-1) * 500
    found = measure(parity, "abc")
    assert set(found["direction"]) == {"mixed"}
    assert found["strength"].min() > 0.99


def test_an_improbable_pair_outside_the_model_has_no_strength():
    found = measure(np.array([[[90, 5], [5, 9]], [[9, 5], [5, 90]]]), "ab|c", probability=0.0)
    assert (found["strength"] > 0).tolist() == [True, False, False]


def test_excluded_cells_do_not_pass_for_an_association():
    counts = np.einsum("i,j,k->ijk", [8, 2], [7, 3], [60, 40])
    counts[0, 0, 0] = 0
    lists = Table.from_array(counts).exclude(unobservable="all-zero")
    assert measure(Table.from_array(counts), "a|b|c")["strength"].min() > 0.1
    assert measure(lists, "a|b|c")["strength"].max() == 0
    gap = Table.from_array([[0, 50], [40, 10], [10, 40]]).exclude({"a": 0, "b": 0})
    expected = plain_strength(np.array([[40, 10], [10, 40]]))
    assert measure(gap, "ab")["strength"]["ab"] == pytest.approx(expected)
