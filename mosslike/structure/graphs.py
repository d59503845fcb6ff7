"""Triangulate a model's graph, and split the model at its complete separators.

Vertex sets are bit masks, as terms are.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from operator import or_

import numpy as np

from mosslike.structure.terms import Generators, Term, canonical, members

# Below this many clique cells in all, a second elimination order cannot repay its own cost.
_CHEAP = 1 << 12


def union(terms: Iterable[Term]) -> Term:
    """The variables in any of the terms."""
    return reduce(or_, terms, 0)


def cell_count(term: Term, shape: Sequence[int]) -> int:
    """The number of cells in a term's margin."""
    return math.prod([shape[v] for v in members(term)])


def neighbours(generators: Iterable[Term]) -> dict[int, Term]:
    """The neighbours of each variable that the generators use."""
    adjacent: dict[int, Term] = {}
    for term in generators:
        for v in members(term):
            adjacent[v] = adjacent.get(v, 0) | term ^ 1 << v
    return adjacent


def induced(generators: Iterable[Term], variables: Term) -> Generators:
    """The generators of the model's restriction to some variables."""
    return canonical([term & variables for term in generators], 0)


def renumber(generators: Iterable[Term], variables: Term) -> Generators:
    """Generators within ``variables``, as terms of the margin on those variables."""
    bits = {v: 1 << k for k, v in enumerate(members(variables))}
    return tuple(sum([bits[v] for v in members(term)]) for term in generators)


def connected_parts(adjacent: dict[int, Term], vertices: Term) -> list[Term]:
    """The connected components of the graph on some vertices."""
    parts = []
    while vertices:
        part = frontier = vertices & -vertices
        while frontier:
            frontier = union([adjacent[v] for v in members(frontier)]) & vertices & ~part
            part |= frontier
        parts.append(part)
        vertices &= ~part
    return parts


@lru_cache(maxsize=16)
def triangulate(generators: Generators, shape: tuple[int, ...]) -> Generators:
    """The cliques of a chordal graph that holds the model's, with few cells in all."""
    adjacent = neighbours(generators)

    def cost(cliques: list[Term]) -> int:
        return sum([cell_count(clique, shape) for clique in cliques])

    best = _least_fill(dict(adjacent))
    if cost(best) > _CHEAP:  # least fill does badly on grids, where a sweep does well
        best = min(best, [_eliminate(adjacent, v) for v in _sweep(adjacent)], key=cost)
    return canonical(best, 0)


def join_tree(cliques: Sequence[Term]) -> list[tuple[int, int]]:
    """Each clique of a chordal graph with its parent, parents first; the root's parent is −1.

    A spanning tree with the largest overlaps has the running intersection property (Prim).
    """
    holders: dict[int, list[int]] = {}
    for k, clique in enumerate(cliques):
        for v in members(clique):
            holders.setdefault(v, []).append(k)
    heap = [(0, k, 0 if k else -1) for k in range(len(cliques))]
    parents: dict[int, int] = {}
    while len(parents) < len(cliques):
        _, k, parent = heapq.heappop(heap)
        if k not in parents:
            parents[k] = parent
            for other in {o for v in members(cliques[k]) for o in holders[v]} - parents.keys():
                heapq.heappush(heap, (-(cliques[k] & cliques[other]).bit_count(), other, k))
    return list(parents.items())


def split(
    generators: Generators, shape: tuple[int, ...]
) -> tuple[list[tuple[Term, list[Term]]], list[Term]]:
    """Cut a model at separators that lie in a generator (Wang, Rauh and Massam, Lemma 3.6).

    Returns each component's variables with the cliques that triangulate it, and the separators.
    """
    cliques = triangulate(generators, shape)
    terms_at: dict[int, list[Term]] = {}
    for term in generators:
        for v in members(term):
            terms_at.setdefault(v, []).append(term)
    groups: list[list[Term]] = []
    group_of: dict[int, list[Term]] = {}
    cuts = []
    for k, parent in join_tree(cliques):
        shared = cliques[k] & cliques[parent] if parent >= 0 else 0
        if shared and all(shared & ~term for term in terms_at[members(shared)[0]]):
            group_of[k] = group_of[parent]
        else:
            groups.append(group_of.setdefault(k, []))
            cuts.append(shared)
        group_of[k].append(cliques[k])
    return [(union(group), group) for group in groups], cuts[1:]


def _eliminate(adjacent: dict[int, Term], v: int) -> Term:
    """Remove a vertex, join its neighbours, and return the clique that they formed with it."""
    around = adjacent.pop(v)
    for u in members(around):
        adjacent[u] = (adjacent[u] | around) & ~(1 << u | 1 << v)
    return around | 1 << v


def _least_fill(adjacent: dict[int, Term]) -> list[Term]:
    def priority(v: int) -> tuple[int, int, int]:
        around = members(adjacent[v])
        missing = sum([(adjacent[v] & ~adjacent[u]).bit_count() - 1 for u in around])
        return missing, len(around), v

    current = {v: priority(v) for v in adjacent}
    heap, cliques = sorted(current.values()), []
    while adjacent:
        entry = heapq.heappop(heap)
        missing, _, v = entry
        if v in adjacent and current[v] == entry:
            changed = adjacent[v]
            cliques.append(_eliminate(adjacent, v))
            if missing:  # a new edge also matters to the common neighbours of its ends
                near = members(union([adjacent[u] for u in members(changed)]) & ~changed)
                changed |= union(1 << u for u in near if (adjacent[u] & changed).bit_count() > 1)
            for u in members(changed):
                current[u] = priority(u)
                heapq.heappush(heap, current[u])
    return cliques


def _sweep(adjacent: dict[int, Term]) -> list[int]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = np.zeros((max(adjacent) + 1,) * 2, np.int8)
    for v, around in adjacent.items():
        matrix[v, list(members(around))] = 1
    order = reverse_cuthill_mckee(csr_array(matrix), symmetric_mode=True)
    return [v for v in order.tolist() if v in adjacent]
