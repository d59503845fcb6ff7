"""The inner and outer bounds of Wang, Rauh and Massam."""

import itertools

import naive
import numpy as np
import pytest
from wide_cases import grid, members, sparse_case, use_trees, wide_table

from mosslike import Table, face_bounds, facial_set
from mosslike.faces.bounds import strategies
from mosslike.models.graphs import neighbours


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


def test_the_inner_bound_reaches_the_face_of_a_well_sampled_grid():
    table = wide_table(np.random.default_rng(0).random((60, 50)) < 0.5)
    bounds = face_bounds(table, grid(5, 10), inner="grid", outer="cover")
    assert bounds.inner.size == bounds.outer.size == 2**50


def test_mu_on_loose_bounds():
    table = Table.from_array(np.reshape([0, 1, 2, 1, 4, 1, 3, 0], (2, 2, 2))[..., None] * [1, 0])
    frame = face_bounds(table, "ab|bc|ac|d", outer="subsets", size=2).mu()
    assert frame["status"].tolist() == ["estimable"] * 6 + ["unknown", "diverging"]
    np.testing.assert_allclose(frame["mu"][:6], np.log(frame["count"][:6] / 4), atol=1e-6)
