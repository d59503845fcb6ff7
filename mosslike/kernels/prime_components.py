"""Split a model into its closed forms and the components that have none.

Log-likelihoods and dimensions add over the components, less the separators (Lauritzen 1996,
chapter 4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.kernels.bits import has, is_subset, list_members, lowest, size_of, toggle
from mosslike.kernels.jit import kernel, lean, routine
from mosslike.kernels.margins import Margins, cells_of, margin_terms
from mosslike.kernels.triangulation import junction_tree, lies_in_one
from mosslike.runtime.arrays import Floats, Ints


class Split(NamedTuple):
    """A model's closed-form part, and the junction trees of its other components.

    Each ``*_starts`` array says where each component's rows begin. Cliques come parents first.
    """

    totals: Floats  # the closed forms' fit, cells and observed cells
    closed: Ints  # their sets, and the separators
    signs: Floats  # 1 for each of the first, and −1 for each of the second
    ceiling: float  # the whole triangulation's fit, which the model's cannot pass
    cells: float  # in the cliques of the largest component that has no closed form
    generators: Ints
    generator_starts: Ints
    cliques: Ints
    parents: Ints  # counted from the component's first clique
    clique_starts: Ints


@lean
def _induce(generators: Ints, inside: Ints, out: Ints) -> int:
    """Write the generators of the model's restriction to some variables, and count them."""
    count, words = 0, len(inside)
    for whole in (True, False):  # what is cut from a generator may lie in another
        for g in range(len(generators)):
            if is_subset(generators[g], inside) == whole:
                for k in range(words):
                    out[count, k] = generators[g, k] & inside[k]
                if whole:
                    count += 1
                elif size_of(out[count]) > 1 and not lies_in_one(out[count], out[:count]):
                    kept = 0
                    for j in range(count + 1):
                        if j == count or not is_subset(out[j], out[count]):
                            for k in range(words):
                                out[kept, k] = out[j, k]
                            kept += 1
                    count = kept
    return count


@kernel
def split(margins: Margins, generators: Ints, most_cells: float) -> Split:
    """Split a model whose generators cover every variable.

    The ceiling is worked out only if some component has more than ``most_cells``.
    """
    shape, size, words = margins.shape, len(margins.shape), generators.shape[1]
    cliques, separators, parents, group = junction_tree(shape, generators, np.zeros(0, np.int64))
    (variables, rank), count = np.empty((2, size), np.int64), len(cliques)
    totals, inside, largest = np.zeros(3), np.empty(words, np.int64), 0.0
    terms = np.empty((len(generators) + 2 * size + 1, words), np.int64)
    tree, tree_parents = np.empty((count, words), np.int64), np.empty(count, np.int64)
    term_starts, tree_starts = np.zeros((2, count + 1), np.int64)
    closed, signs = np.empty((2 * count, words), np.int64), np.empty(2 * count)
    primes = sets = 0
    for c in range(count):
        if group[c] != c:
            continue
        if c:
            for k in range(words):
                closed[sets, k] = separators[c, k]
            signs[sets], sets = -1.0, sets + 1
        end, cells = tree_starts[primes], 0.0
        for k in range(words):
            inside[k] = 0
        for j in range(c, count):
            if group[j] == c:
                rank[j] = end - tree_starts[primes]
                tree_parents[end] = rank[parents[j]] if j > c else -1
                cells += cells_of(shape, variables, list_members(cliques[j], variables))
                for k in range(words):
                    tree[end, k] = cliques[j, k]
                    inside[k] |= cliques[j, k]
                end += 1
        if lies_in_one(inside, generators):
            for k in range(words):
                closed[sets, k] = inside[k]
            signs[sets], sets = 1.0, sets + 1
            continue
        start = term_starts[primes]
        if len(terms) <= start + len(generators):
            terms = _grown(terms, start + len(generators) + 1)
        primes, largest = primes + 1, max(largest, cells)
        term_starts[primes] = start + _induce(generators, inside, terms[start:])
        tree_starts[primes] = end
    for j in range(sets):
        terms_of_set = margin_terms(margins, closed[j])
        for k in range(3):
            totals[k] += signs[j] * terms_of_set[k]
    ceiling = 0.0
    if largest > most_cells:
        for c in range(count):
            ceiling += margin_terms(margins, cliques[c])[0]
            ceiling -= margin_terms(margins, separators[c])[0] if c else 0.0
    return Split(
        totals, closed[:sets], signs[:sets], ceiling, largest, terms, term_starts[: primes + 1],
        tree, tree_parents, tree_starts[: primes + 1],
    )  # fmt: skip


@routine
def _grown(rows: Ints, least: int) -> Ints:
    larger = np.empty((2 * least, rows.shape[1]), np.int64)
    for j in range(len(rows)):
        for k in range(rows.shape[1]):
            larger[j, k] = rows[j, k]
    return larger


@kernel
def count_parameters(margins: Margins, generators: Ints, observed: bool) -> float:
    """A model's dimension d, or with ``observed`` a guess at d_F.

    A term has as many parameters as the alternating sum of its sub-margins' cells. The guess takes
    the observed cells in their place, and allows no term a negative number.
    """
    variables, subset = np.empty(len(margins.shape), np.int64), np.zeros_like(generators[0])
    total = 0.0
    for g in range(len(generators)):
        order = list_members(generators[g], variables)
        sizes, earlier = np.ones(1 << order), np.zeros(1 << order, np.bool_)
        for j in range(g):
            shared = 0
            for i in range(order):
                shared |= has(generators[j], variables[i]) << i
            earlier[shared] = True
        for mask in range(1, len(sizes)):
            sizes[mask] = sizes[mask & (mask - 1)] * margins.shape[variables[lowest(mask)]]
            if observed:
                for k in range(len(subset)):
                    subset[k] = 0
                for i in range(order):
                    if (mask >> i) & 1:
                        toggle(subset, variables[i])
                sizes[mask] = margin_terms(margins, subset)[2]
        for i in range(order):
            for mask in range(len(sizes)):
                if (mask >> i) & 1:
                    sizes[mask] -= sizes[mask ^ (1 << i)]
                    earlier[mask ^ (1 << i)] |= earlier[mask]
        for mask in range(len(sizes)):
            total += 0.0 if earlier[mask] else max(sizes[mask], 0.0)
    return total
