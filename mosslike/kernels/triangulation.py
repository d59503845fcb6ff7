"""Triangulate a model's graph, and find the separators that lie in a generator.

Variables are eliminated greedily, by least weighted fill-in (Kjærulff 1990).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.kernels.bits import is_subset, list_members, lowest, toggle
from mosslike.kernels.jit import kernel, lean, routine, signed
from mosslike.kernels.margins import cells_of
from mosslike.runtime.arrays import Ints


class Tree(NamedTuple):
    """A junction tree, parents first. Cutting each separator in a generator leaves components."""

    cliques: Ints
    separators: Ints  # above each
    parents: Ints  # −1 for the first clique of each connected part
    components: Ints  # for each clique, the first of its component


@lean
def _priority(shape: Ints, adjacent: Ints, v: int, variables: Ints) -> float:
    count, fill = list_members(adjacent[v], variables), 0.0
    for u in variables[:count]:
        for k in range(adjacent.shape[1]):
            word = adjacent[v, k] & ~adjacent[u, k]
            while word:
                w, word = 64 * k + lowest(word), word & (word - 1)
                fill += shape[u] * shape[w] * (w != u)
    return fill + 1e-9 * min(cells_of(shape, variables, count) * shape[v], 1e8)


@routine
def _eliminate(shape: Ints, generators: Ints, given: Ints) -> tuple[Ints, Ints]:
    """The variables in the order of their elimination, and the neighbours that each then had."""
    size, words = len(shape), generators.shape[1]
    adjacent, near = np.zeros((size, words), np.int64), np.zeros(words, np.int64)
    variables, others = np.empty(size, np.int64), np.empty(size, np.int64)
    order, priorities = np.empty(size, np.int64), np.empty(size)
    for g in range(len(generators)):
        for v in variables[: list_members(generators[g], variables)]:
            for k in range(words):
                adjacent[v, k] |= generators[g, k]
    for v in range(size):
        toggle(adjacent[v], v)
    for v in range(size):
        priorities[v] = _priority(shape, adjacent, v, others)
    for step in range(size):
        v = signed(0)
        for u in range(size):
            if priorities[u] < priorities[v]:
                v = u
        v = given[step] if len(given) else v
        order[step], filled, priorities[v] = v, priorities[v] >= 1, 1e300
        for k in range(words):
            near[k] = adjacent[v, k]
        for u in variables[: list_members(adjacent[v], variables)]:
            for k in range(words):
                adjacent[u, k] |= adjacent[v, k]
            toggle(adjacent[u], u)
            toggle(adjacent[u], v)
            if filled:  # a new edge also matters to the common neighbours of its ends
                for k in range(words):
                    near[k] |= adjacent[u, k]
        for u in variables[: list_members(near, variables)]:
            priorities[u] = _priority(shape, adjacent, u, others)
    return order, adjacent


@lean
def lies_in_one(words: Ints, sets: Ints) -> bool:
    k = g = 0
    while k + 1 < len(words) and not words[k]:  # one word rules out nearly every set
        k += 1
    while g < len(sets) and (words[k] & ~sets[g, k] or not is_subset(words, sets[g])):
        g += 1
    return g < len(sets)


@kernel
def junction_tree(shape: Ints, generators: Ints, given: Ints) -> Tree:
    """For generators that cover every variable. An order of elimination may be ``given``."""
    size, words = len(shape), generators.shape[1]
    order, later = _eliminate(shape, generators, given)
    variables, home, rank = np.empty((3, size), np.int64)
    parents, group = np.empty((2, size), np.int64)
    (cliques, separators), count = np.zeros((2, size, words), np.int64), signed(0)
    for step in range(size - 1, -1, -1):  # a variable joins its parent's clique if it extends it
        v, parent = order[step], signed(-1)
        rank[v] = step
        for u in variables[: list_members(later[v], variables)]:
            if parent < 0 or rank[u] < rank[parent]:
                parent = u
        if parent >= 0 and is_subset(cliques[home[parent]], later[v]):
            home[v] = home[parent]
        else:
            home[v], parents[count] = count, home[parent] if parent >= 0 else -1
            group[count] = count if lies_in_one(later[v], generators) else group[parents[count]]
            for k in range(words):
                cliques[count, k] = separators[count, k] = later[v, k]
            count += 1
        toggle(cliques[home[v]], v)
    return Tree(cliques[:count], separators[:count], parents[:count], group[:count])
