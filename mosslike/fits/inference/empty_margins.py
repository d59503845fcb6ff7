"""A model's empty margins, which show most of the ways in which its estimates diverge."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.models.graphs import cell_count
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime.arrays import Ints, Mask


def _numbers(data: SparseCounts, term: Term, cells: Codes) -> Ints:
    """The place of each cell in a margin, in C order."""
    numbers = np.zeros(len(cells), np.int64)
    for v in members(term):
        numbers = numbers * data.shape[v] + cells[:, v]
    return numbers


def _empty(data: SparseCounts, term: Term) -> Mask:
    size = cell_count(term, data.shape)
    return np.bincount(_numbers(data, term, data.cells), minlength=size) == 0


def holding(data: SparseCounts, generators: Generators, cells: Codes) -> Codes:
    """For each generator and each cell, the empty cell of that margin that holds it, or −1."""
    found = np.empty((len(generators), len(cells)), np.int16)
    for row, term in zip(found, generators, strict=True):
        numbers = _numbers(data, term, cells)
        row[:] = np.where(_empty(data, term)[numbers], numbers, -1)
    return found


def directions(data: SparseCounts, generators: Generators, columns: Codes) -> Iterator[Any]:
    """Sparse matrices whose rows θ have Xθ = −1 in an empty cell of a margin, and 0 elsewhere."""
    orders = (columns != 0).sum(axis=1)
    for term in generators:
        if (empty := _empty(data, term)).any():
            inside = np.flatnonzero((columns[:, members(term)] != 0).sum(axis=1) == orders)
            places = (np.ones(len(inside)), (_numbers(data, term, columns[inside]), inside))
            indicators = reduce(sparse.kron, [_indicators(data.shape[v]) for v in members(term)])
            spread = sparse.csr_array(places, shape=(len(empty), len(columns)))
            yield -sparse.csr_array(indicators)[empty] @ spread


def _indicators(levels: int) -> Any:
    """Each level's indicator in baseline coding: the baseline's is 1 less all the others."""
    matrix = np.eye(levels)
    matrix[0, 1:] = -1
    return sparse.csr_array(matrix)
