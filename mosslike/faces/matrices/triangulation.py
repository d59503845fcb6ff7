"""Triangulate a model's graph, and split the model at its complete separators."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mosslike.kernels.triangulation import junction_tree
from mosslike.models.graphs import cell_count, neighbours, union
from mosslike.models.terms import Generators, Term, canonical, members

# Below this many clique cells in all, a second elimination order cannot repay its own cost.
_CHEAP = 1 << 12


def triangulate(generators: Generators, shape: tuple[int, ...]) -> Generators:
    """The cliques of a chordal graph that holds the model's, with few cells in all."""
    return canonical([clique for clique, _, _ in _tree(generators, shape)], 0)


def split(
    generators: Generators, shape: tuple[int, ...]
) -> tuple[list[tuple[Term, list[Term]]], list[Term]]:
    """Cut a model at separators that lie in a generator (Wang, Rauh and Massam, Lemma 3.6).

    Returns each component's variables with the cliques that triangulate it, and the separators.
    """
    groups: dict[int, list[Term]] = {}
    cuts = []
    for clique, separator, component in _tree(generators, shape):
        if component not in groups:
            cuts.append(separator)
        groups.setdefault(component, []).append(clique)
    return [(union(group), group) for group in groups.values()], cuts[1:]


@lru_cache(maxsize=16)
def _tree(generators: Generators, shape: tuple[int, ...]) -> list[tuple[Term, Term, int]]:
    """Each clique on the variables in use, parents first, with its separator and its component."""
    used, width = union(generators), 8 * -(-len(shape) // 64)
    covering = [*generators, *(1 << v for v in members(~used & ((1 << len(shape)) - 1)))]
    packed = bytearray().join(term.to_bytes(width, "little") for term in covering)
    words = np.frombuffer(packed, "<i8").reshape(len(covering), -1)

    def eliminated(order: list[int]) -> list[tuple[Term, Term, int]]:
        tree = junction_tree(np.array(shape, np.int64), words, np.array(order, np.int64))
        cliques, separators = (
            [int.from_bytes(row.tobytes(), "little") for row in rows] for rows in tree[:2]
        )
        found = zip(cliques, separators, tree.components.tolist(), strict=True)
        return [entry for entry in found if entry[0] & used]

    def cost(tree: list[tuple[Term, Term, int]]) -> int:
        return sum([cell_count(clique, shape) for clique, _, _ in tree])

    best = eliminated([])
    if cost(best) > _CHEAP:  # least fill does badly on grids, where a sweep does well
        best = min(best, eliminated(_sweep(generators, len(shape))), key=cost)
    return best


def _sweep(generators: Generators, variables: int) -> list[int]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = np.zeros((variables, variables), np.int8)
    for v, around in neighbours(generators).items():
        matrix[v, list(members(around))] = 1
    return reverse_cuthill_mckee(csr_array(matrix), symmetric_mode=True).tolist()
