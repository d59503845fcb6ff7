"""The junction-tree engine and the paper's bounds."""

import itertools

import naive
import numpy as np
import pandas as pd
import pytest
from support import records, search, shared

import mosslike
from mosslike import Table, TooLargeError, face_bounds, facial_set, fit
from mosslike.bounds import strategies
from mosslike.faces import components
from mosslike.inference.cells import cells_of
from mosslike.inference.face import components_of
from mosslike.runtime import sizes
from mosslike.structure.graphs import neighbours


def wide_table(rows):
    frame = pd.DataFrame(np.asarray(rows, int)).add_prefix("v")
    return Table.from_frame(frame.astype(pd.CategoricalDtype([0, 1])), count=False)


def grid(rows, columns):
    down = [(k, k + 1) for k in range(rows * columns) if (k + 1) % rows]
    across = [(k, k + rows) for k in range(rows * (columns - 1))]
    return [[f"v{u}", f"v{v}"] for u, v in down + across]


def sparse_case(seed):
    """Few cases on a ring with chords, where hidden faces are common."""
    random = np.random.default_rng(seed)
    shape = random.permutation([2, 2, 2, 2, 2, random.integers(2, 4), random.integers(1, 4)])
    counts = random.multinomial(random.integers(6, 22), np.ones(shape.prod()) / shape.prod())
    terms = [(v, (v + 1) % 7) for v in range(7)]
    terms += [
        tuple(random.choice(7, random.integers(2, 4), False)) for _ in range(random.integers(5))
    ]
    return counts.reshape(shape), naive.spell(terms)


def use_trees(monkeypatch):
    for name in (
        "SMALL_TABLE_CELLS",
        "WHOLE_FIT_CELLS",
        "TREE_COST",
        "DENSE_COMPONENT_CELLS",
        "LISTED_CELLS",
    ):
        monkeypatch.setattr(sizes, name, 0)


def members(found):
    every = np.argwhere(np.ones(found.table.shape)).astype(np.int16)
    return cells_of(found).tree.contains(every).reshape(found.table.shape)


@pytest.mark.parametrize("seed", range(50))
def test_tree_and_dense_engines_agree(seed, monkeypatch):
    counts, model = sparse_case(seed)
    dense = fit(Table.from_array(counts), model)
    mask, means, coefficients = dense.face.to_array(), dense.to_array(), dense.coefficients()
    use_trees(monkeypatch)
    tree = fit(Table.from_array(counts), model)
    parts = components_of(tree.face).parts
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


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("trees", [False, True])
def test_bounds_enclose_the_face(seed, trees, monkeypatch):
    counts, model = sparse_case(seed)
    table = Table.from_array(counts)
    face = facial_set(table, model)
    mask = face.to_array()
    matrix = naive.design(counts.shape, [[ord(v) - 97 for v in term] for term in model.split("|")])
    if trees:
        use_trees(monkeypatch)
    for options in [
        {},
        {"inner": "all", "outer": "subsets", "size": 4},
        {"inner": "balanced", "outer": "balls", "variant": "parts"},
        {"inner": [["a", "d"]], "outer": [["a", "b", "c"]]},
    ]:
        bounds = face_bounds(table, model, **options)
        inner, outer = members(bounds.inner), members(bounds.outer)
        assert ((counts > 0) <= inner).all() and (inner <= mask).all() and (mask <= outer).all()
        assert (bounds.inner.size, bounds.outer.size) == (inner.sum(), outer.sum())
        ranks = tuple(np.linalg.matrix_rank(matrix[cells.ravel()]) for cells in (inner, outer))
        assert bounds.dimension_interval == ranks
        assert not bounds.exact or (outer == mask).all()
        assert bounds.inner <= face <= bounds.outer


def test_minimal_separators_against_brute_force():
    import networkx

    graph, expected = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(3, 3)), set()
    for size in range(1, 6):
        for cut in itertools.combinations(graph, size):
            sides = networkx.connected_components(graph.subgraph(set(graph) - set(cut)))
            if sum(networkx.node_boundary(graph, side) == set(cut) for side in sides) > 1:
                expected.add(sum(1 << v for v in cut))
    adjacent = neighbours([1 << u | 1 << v for u, v in graph.edges])
    assert set(strategies.minimal_separators(adjacent)) == expected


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


def test_the_inner_bound_reaches_the_face_of_a_well_sampled_grid():
    table = wide_table(np.random.default_rng(0).random((60, 50)) < 0.5)
    bounds = face_bounds(table, grid(5, 10), inner="grid", outer="cover")
    assert bounds.inner.size == bounds.outer.size == 2**50


def test_the_facet_of_a_long_chordless_cycle():
    # Going round, the value changes nowhere, or across the closing edge and at one other.
    steps = np.tril(np.ones((70, 70), int))
    table = wide_table([*steps, *1 - steps])
    model = [[f"v{k}", f"v{(k + 1) % 70}"] for k in range(70)]
    face, bounds = facial_set(table, model), face_bounds(table, model)
    assert (face.model_dimension, face.dimension, face.size) == (141, 140, 140)
    assert [reason.empty_margin for reason in face.reasons] == [False]
    assert (bounds.dimension_interval, bounds.mle_exists) == ((140, 141), None)


def test_mu_on_loose_bounds():
    table = Table.from_array(np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))[..., None] * [1, 0])
    frame = face_bounds(table, "ab|bc|ac|d", outer="subsets", size=2).mu()
    assert frame["status"].tolist() == ["estimable"] * 6 + ["unknown", "diverging"]
    np.testing.assert_allclose(frame["mu"][:6], np.log(frame["count"][:6] / 4), atol=1e-6)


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
