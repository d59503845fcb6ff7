"""A model's graph: its neighbourhoods, its connected parts, and a join tree of its cliques.

Vertex sets are bit masks, as terms are.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from mosslike.models.terms import Generators, Term, canonical, members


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
