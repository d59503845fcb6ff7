"""Metropolis moves on chordal graphs, each scored by a few look-ups of margins.

Let S be the common neighbours of u and v. Deleting uv keeps a graph chordal exactly when S is
complete, and adding it does when S separates u from v (Giudici and Green 1999). Either changes the
score by ±[f(S∪uv) + f(S) − f(S∪u) − f(S∪v)], where f is a margin's fit less its penalty. Every move
is one or two such flips, whose reverse passes through the same graphs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mosslike.kernels.bits import (
    RandomState,
    has,
    is_subset,
    list_members,
    lowest,
    popcount,
    size_of,
    toggle,
    uniform,
)
from mosslike.kernels.jit import inline, kernel, lean, signed
from mosslike.kernels.margins import Margins, margin_terms
from mosslike.runtime.arrays import Floats, Ints

# The shares of the moves. The rest move one end of an edge.
_INFORMED, _CLOSE, _DELETE, _DIAGONAL = 0.15, 0.22, 0.15, 0.1
_NEARBY = 0.6  # how often an end moves to one of its own neighbours
BARRED = 1e300  # as a term's log odds, with a minus sign: it is forbidden; as an edge's: required
_MOST_WORK = 2e8  # in a call, since only Python can notice a deadline


class Rules(NamedTuple):
    """The weights of models, and what guides the proposals."""

    cell_cost: float  # of each cell of a clique's margin
    observed_cost: float  # of each observed one
    edge_odds: Floats  # the log prior odds of each pair
    term_odds: float  # the same for any term of three or more variables
    terms: Ints  # such terms with odds of their own
    extra_odds: Floats  # what those add
    size_prior: Floats  # the log prior of each number of edges; empty if there is none
    most_order: int  # of a term
    limit: int  # the same, where it is the search's limit and not the user's wish
    chances: Floats  # in each row, the cumulative chances of proposing a partner


class Graph(NamedTuple):
    """A chordal graph, and room to move it."""

    adjacent: Ints
    edges: Ints  # their number
    values: Floats  # its log weight, and the best that it has left behind
    best: Ints  # its adjacency then
    state: RandomState
    stopped: Ints  # moves that ``limit`` stopped, and those of them that would have been made
    sets: Ints  # room for six sets
    flips: Ints  # room for a move's two edges
    variables: Ints  # room for a list


@lean
def _neighbour(row: Ints, chance: float) -> int:
    """A member of a set, picked by a uniform number; −1 if the set is empty."""
    place = int(chance * size_of(row))
    for k in range(len(row)):
        word = row[k]
        if place < popcount(word):
            for _ in range(place):
                word &= word - 1
            return 64 * k + lowest(word)
        place -= popcount(word)
    return -1


@lean
def _partner(chances: Floats, u: int, chance: float) -> int:
    low, high = 0, chances.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < chances[u, middle] else (middle + 1, high)
    return low


@inline
def _chance(chances: Floats, u: int, v: int) -> float:
    return chances[u, v] - (chances[u, v - 1] if v else 0.0)


@inline
def _common(adjacent: Ints, u: int, v: int, out: Ints) -> None:
    for k in range(len(out)):
        out[k] = adjacent[u, k] & adjacent[v, k]


@inline
def _switch(adjacent: Ints, u: int, v: int) -> None:
    toggle(adjacent[u], v)
    toggle(adjacent[v], u)


@lean
def _can_flip(adjacent: Ints, u: int, v: int, sets: Ints, variables: Ints) -> bool:
    """Whether the graph stays chordal. Leaves S in ``sets[0]``."""
    shared, allowed, words = sets[0], sets[1], adjacent.shape[1]
    _common(adjacent, u, v, shared)
    count = list_members(shared, variables)
    if has(adjacent[u], v):
        for w in variables[:count]:
            inside = 0
            for k in range(words):
                inside += popcount(adjacent[w, k] & shared[k])
            if inside < count - 1:
                return False
        return True
    # A shortest path round S has no chord, so each of its vertices is adjacent to all of S.
    for k in range(words):
        allowed[k] = ~shared[k]
        for w in variables[:count]:
            allowed[k] &= adjacent[w, k]
    return not _are_linked(adjacent, u, v, allowed, sets[2:])


@inline
def _are_linked(adjacent: Ints, u: int, v: int, allowed: Ints, sets: Ints) -> bool:
    """Whether a path of ``allowed`` vertices joins u to v. The ends take turns to search."""
    words, side = len(allowed), 0
    for k in range(words):  # what each end has reached, and of that, what it has yet to go on from
        sets[0, k] = sets[2, k] = adjacent[u, k] & allowed[k]
        sets[1, k] = sets[3, k] = adjacent[v, k] & allowed[k]
    while True:
        reached, other, front, k, met = sets[side], sets[1 - side], sets[2 + side], 0, 0
        while k < words and not front[k]:
            k += 1
        if k == words:
            return False
        w = 64 * k + lowest(front[k])
        toggle(front, w)
        for k in range(words):
            new = adjacent[w, k] & allowed[k] & ~reached[k]
            front[k], reached[k], met = front[k] | new, reached[k] | new, met | new & other[k]
        if met:
            return True
        side = 1 - side


@lean
def _edge_gain(margins: Margins, rules: Rules, u: int, v: int, shared: Ints) -> tuple[float, int]:
    """What edge uv adds to the log weight, given S, and how many constraints it breaks."""
    order, gain = size_of(shared) + 2, 0.0
    for k in range(4):  # S, S∪u, S∪uv, S∪v
        fit, cells, observed = margin_terms(margins, shared)
        gain += (1 - 2 * (k & 1)) * (fit - rules.cell_cost * cells - rules.observed_cost * observed)
        toggle(shared, v if k & 1 else u)
    broken = int(order > rules.most_order)
    toggle(shared, u)
    toggle(shared, v)
    for k in range(len(rules.terms)):
        term = rules.terms[k]
        if has(term, u) and has(term, v) and is_subset(term, shared):
            if rules.extra_odds[k] == -BARRED:
                broken += 1
            else:
                gain += rules.extra_odds[k]
    if rules.term_odds:
        gain += rules.term_odds * (2.0 ** (order - 2) - 1)
    return gain + rules.edge_odds[u, v], broken


@lean
def _flip_ratio(rules: Rules, adjacent: Ints, u: int, v: int, graph: Graph) -> float:
    """The chance of proposing to delete the absent edge uv, over that of proposing to add it."""
    informed = _INFORMED * (_chance(rules.chances, u, v) + _chance(rules.chances, v, u))
    left, right, through = size_of(adjacent[u]), size_of(adjacent[v]), 0.0
    _common(adjacent, u, v, graph.sets[0])
    for w in graph.variables[: list_members(graph.sets[0], graph.variables)]:
        through += (1 / left + 1 / right) / size_of(adjacent[w])
    return (informed + _DELETE * (1 / (left + 1) + 1 / (right + 1))) / (informed + _CLOSE * through)


@lean
def _diagonal_chance(adjacent: Ints, u: int, v: int, shared: Ints) -> float:
    _common(adjacent, u, v, shared)
    return (1 / size_of(adjacent[u]) + 1 / size_of(adjacent[v])) / max(size_of(shared), 1) ** 2


@lean
def _draw(rules: Rules, adjacent: Ints, graph: Graph) -> tuple[int, float]:
    """Put a move's edges in ``graph.flips``, and return their number and its Hastings ratio."""
    state, flips, shared = graph.state, graph.flips, graph.sets[0]
    kind, u = uniform(state), int(uniform(state) * len(adjacent))
    if kind < _INFORMED:
        v = _partner(rules.chances, u, uniform(state))
    else:
        v = _neighbour(adjacent[u], uniform(state))
        if v >= 0 and kind < _INFORMED + _CLOSE:
            v = _neighbour(adjacent[v], uniform(state))
            v = -1 if has(adjacent[u], v) else v
    if v < 0 or v == u:
        return 0, 1.0
    flips[0, 0], flips[0, 1] = u, v
    if kind < _INFORMED + _CLOSE + _DELETE:
        if not has(adjacent[u], v):
            return 1, _flip_ratio(rules, adjacent, u, v, graph)
        _switch(adjacent, u, v)
        ratio = 1 / _flip_ratio(rules, adjacent, u, v, graph)
        _switch(adjacent, u, v)
        return 1, ratio
    if kind < _INFORMED + _CLOSE + _DELETE + _DIAGONAL:
        forward = _diagonal_chance(adjacent, u, v, shared)
        a, b = _neighbour(shared, uniform(state)), _neighbour(shared, uniform(state))
        if a == b or has(adjacent[a], b):
            return 0, 1.0
        flips[0, 0], flips[0, 1], flips[1, 0], flips[1, 1] = a, b, u, v
        _switch(adjacent, a, b)
        ratio = _diagonal_chance(adjacent, a, b, shared) / forward
        _switch(adjacent, a, b)
        return 2, ratio
    nearby, chance = uniform(state) < _NEARBY, uniform(state)
    x = _neighbour(adjacent[v], chance) if nearby else _partner(rules.chances, u, chance)
    if x == u or has(adjacent[u], x):
        return 0, 1.0
    flips[1, 0], flips[1, 1] = u, x
    if not _can_flip(adjacent, u, v, graph.sets, graph.variables):  # so add before deleting
        flips[0, 1], flips[1, 1] = x, v
    if nearby:
        return 2, size_of(adjacent[v]) / (size_of(adjacent[x]) + 1)
    return 2, _chance(rules.chances, u, v) / _chance(rules.chances, u, x)


@lean
def _move(margins: Margins, rules: Rules, graph: Graph, beta: float) -> None:
    adjacent, flips, shared = graph.adjacent, graph.flips, graph.sets[0]
    count, ratio = _draw(rules, adjacent, graph)
    made = 0
    while made < count:  # chordality comes first, since a new margin costs far more
        u, v = flips[made, 0], flips[made, 1]
        if abs(rules.edge_odds[u, v]) == BARRED:
            break
        if not _can_flip(adjacent, u, v, graph.sets, graph.variables):
            break
        _switch(adjacent, u, v)
        made += 1
    gain, broken, beyond, growth = 0.0, 0, 0, 0
    for k in range(made - 1, -1, -1):
        u, v = flips[k, 0], flips[k, 1]
        _switch(adjacent, u, v)
        if made == count:
            sign = -1 if has(adjacent[u], v) else 1
            _common(adjacent, u, v, shared)
            beyond += sign * (size_of(shared) + 2 > rules.limit)
            change, breaks = _edge_gain(margins, rules, u, v, shared)
            gain, broken, growth = gain + sign * change, broken + sign * breaks, growth + sign
    if made < count or count == 0 or broken:
        return
    if len(rules.size_prior):
        gain += rules.size_prior[graph.edges[0] + growth] - rules.size_prior[graph.edges[0]]
    accepted = beta * gain > -40 and uniform(graph.state) < ratio * math.exp(min(beta * gain, 40))
    if beyond:
        graph.stopped[0] += 1
        graph.stopped[1] += accepted
    if beyond or not accepted:
        return
    if gain < 0:
        _keep_best(graph)
    for k in range(count):
        _switch(adjacent, flips[k, 0], flips[k, 1])
    graph.edges[0] += growth
    graph.values[0] += gain


@lean
def _keep_best(graph: Graph) -> None:
    if graph.values[0] > graph.values[1] + 1e-6:
        graph.values[1] = graph.values[0]
        for v in range(graph.best.shape[0]):
            for k in range(graph.best.shape[1]):
                graph.best[v, k] = graph.adjacent[v, k]


@kernel
def walk(margins: Margins, rules: Rules, graph: Graph, beta: float, moves: int) -> int:
    """Make so many moves that are reversible for the weight to the power ``beta``.

    A long call stops early, and returns how many moves are left to make.
    """
    margins.work[0] = 0.0
    while moves and margins.work[0] < _MOST_WORK:
        _move(margins, rules, graph, beta)
        margins.work[0] += 100 * graph.adjacent.shape[1]
        moves -= 1
    if not moves:
        _keep_best(graph)
    return moves


@kernel
def cliques(adjacent: Ints) -> Ints:
    """The maximal cliques of a chordal graph, by maximum cardinality search.

    See Blair and Peyton (1993), section 4: a new clique begins whenever the count fails to rise.
    """
    size, words = adjacent.shape
    found, weights = np.zeros((size, words), np.int64), np.zeros(size, np.int64)
    seen, variables = np.zeros(words, np.int64), np.empty(size, np.int64)
    count, before = signed(0), signed(0)
    for _ in range(size):
        v = signed(0)
        for u in range(size):
            if weights[u] > weights[v]:
                v = u
        count += weights[v] <= before
        before, weights[v] = weights[v], -size
        for k in range(words):
            found[count - 1, k] = adjacent[v, k] & seen[k]
        toggle(found[count - 1], v)
        toggle(seen, v)
        for u in variables[: list_members(adjacent[v], variables)]:
            weights[u] += 1
    return found[:count]
