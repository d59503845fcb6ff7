"""The junction-tree engine."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import records, search, shared
from wide_cases import grid, members, sparse_case, use_trees, wide_table

import mosslike
from mosslike import Table, TooLargeError, face_bounds, facial_set, fit
from mosslike.data.table import counts_of
from mosslike.faces import components
from mosslike.models.model import masks_of


@pytest.mark.parametrize("seed", range(50))
def test_tree_and_dense_engines_agree(seed, monkeypatch):
    counts, model = sparse_case(seed)
    dense = fit(Table.from_array(counts), model)
    mask, means, coefficients = dense.face.to_array(), dense.to_array(), dense.coefficients()
    use_trees(monkeypatch)
    tree = fit(Table.from_array(counts), model)
    parts = components.model_face(counts_of(tree.table), masks_of(tree.model)).parts
    assert not any(isinstance(piece, components.DenseComponent) for _, piece in parts)
    np.testing.assert_array_equal(members(tree.face), mask)
    assert (tree.dimension, tree.face_dimension, tree.face.size) == (
        dense.dimension,
        dense.face_dimension,
        mask.sum(),
    )
    assert tree.loglik == pytest.approx(dense.loglik, abs=1e-7)
    np.testing.assert_allclose(tree.to_frame()["fitted"], means[counts > 0], 1e-5)
    pd.testing.assert_frame_equal(tree.coefficients(), coefficients, atol=1e-6)


@pytest.mark.parametrize("record", records("grids.jsonl"), ids=["5x10", "10x10"])
def test_grids(record):
    table = wide_table([list(case) for case in record["cases"]])
    face = facial_set(table, grid(record["rows"], record["columns"]))
    assert (face.model_dimension, face.dimension) == (record["dimension"], record["face_dimension"])
    assert all(face.contains(list(map(int, case))) for case in record["cases"][:5])
    if record["rows"] == 5:
        for outer in ("grid", "cover"):
            bounds = face_bounds(table, face.model, inner="grid", outer=outer)
            assert bounds.inner <= face <= bounds.outer
            assert bounds.dimension_interval[0] <= face.dimension <= bounds.dimension_interval[1]


def test_the_facet_of_a_long_chordless_cycle():
    # Going round, the value changes nowhere, or across the closing edge and at one other.
    steps = np.tril(np.ones((70, 70), int))
    table = wide_table([*steps, *1 - steps])
    model = [[f"v{k}", f"v{(k + 1) % 70}"] for k in range(70)]
    face, bounds = facial_set(table, model), face_bounds(table, model)
    assert (face.model_dimension, face.dimension, face.size) == (141, 140, 140)
    assert [reason.empty_margin for reason in face.reasons] == [False]
    assert (bounds.dimension_interval, bounds.mle_exists) == ((140, 141), None)


def test_too_wide_for_memory(cli):
    table = wide_table(np.random.default_rng(0).random((60, 40)) < 0.2)
    with pytest.raises(TooLargeError, match=r"component on v0, v1.* too wide"):
        fit(table, ".^2")
    table.to_frame().to_csv("wide.csv", index=False)
    shown = cli("face", "wide.csv", "--model", ".^2").stdout
    empty = sum(
        4 - table.margin(pair).observed_cells for pair in itertools.combinations(table.names, 2)
    )
    assert "These are bounds" in shown
    assert f"between 60 and {821 - empty}" in shown


def test_ranks_need_no_tree_but_a_face_does():
    table = wide_table(np.random.default_rng(0).random((1_500, 40)) < 0.5)
    face = components.model_face(counts_of(table), masks_of(mosslike.Model(".^2", table.names)))
    assert (face.dimension, face.face_dimension) == (821, 821)
    with pytest.raises(TooLargeError, match="too wide"):
        facial_set(table, ".^2")


def test_free_edges_on_a_wide_table():
    rows = np.random.default_rng(0).random((200, 22)) < 0.5
    rows[:, 0] = False
    result = search(
        wide_table(rows),
        "cbic",
        "decomposable",
        chains=2,
        warmup=200,
        steps=200,
        require="v0:v1 + v2:v3",
    )
    edges = result.edges.set_index(["u", "v"])["free"]
    assert edges["v0", "v1"]
    assert not edges["v2", "v3"]


def test_the_senate_equations():
    table = mosslike.datasets.load("senate") if shared("voteview") else None
    assert table == mosslike.read_table(shared("senate2015.csv"))
    face = facial_set(table, "Warren:Gillibrand + Reed:Hirono + Warren:Reed + Gillibrand:Hirono")
    assert [reason.equation for reason in face.reasons] == [
        "n(Warren=1) − n(Gillibrand=1, Warren=1) = 0",
        "n(Reed=1) − n(Hirono=1, Reed=1) = 0",
    ]


@pytest.mark.parametrize("space", ["hierarchical", "graphical", "decomposable"])
def test_search_on_a_wide_table_finds_a_chain(space):
    names = [f"v{k}" for k in range(24)]
    chain = mosslike.Model(itertools.pairwise(names), names)
    table = mosslike.simulate(
        chain, 600, coefficients=[-1.25, *[-2.5] * 22, -1.25, *[2.5] * 23], seed=0
    )
    result = search(table, "bic", space, chains=2, warmup=100, steps=100, max_clique=4, top=3)
    assert set(chain.edges) <= set(result.best.edges)
    assert result.models["loglik"][0] == pytest.approx(fit(table, result.best).loglik)
    assert "clique size of 4" in " ".join(result.summary().split())
