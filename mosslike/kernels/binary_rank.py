"""Bound the dimension of a face from both sides, by Gaussian elimination on bits.

A 0/1 matrix has at least its rank modulo 2. That bounds from below the rank of X on the observed
cells, which is at most d_F. It also bounds from below the number of independent equations that the
empty margins give, each of which takes a dimension from the face. Often the two bounds meet.

A matrix is held as 64 columns to a word, and a variable is known by its place in ``shape``.
"""

from __future__ import annotations

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.kernels.jit import inline, kernel, lean, signed, unsigned
from mosslike.kernels.message_passing import match
from mosslike.runtime.arrays import Ints

# Elimination keeps to this many operations on words, about a second, by leaving rows out. That can
# only loosen a bound.
_MOST_WORK = 1 << 33


@inline
def _flip(bits: Ints, row: int, k: int) -> None:
    bits[row, k >> 6] ^= signed(1) << (k & 63)


@lean
def _eliminate(bits: Ints, pivots: Ints) -> int:
    """The rank modulo 2 of rows, which are overwritten. Lists each independent row's first one."""
    rank, words = 0, bits.shape[1]
    for i in range(len(bits)):
        word = place = 0
        while word < words and bits[i, word] == 0:
            word += 1
        if word == words:
            continue
        while not (bits[i, word] >> place) & 1:
            place += 1
        pivots[rank] = 64 * word + place
        rank += 1
        source = bits[i]
        for j in range(i + 1, len(bits)):
            if (bits[j, word] >> place) & 1:
                target = bits[j]
                for k in range(unsigned(word), unsigned(words)):
                    target[k] ^= source[k]
    return rank


@lean
def _list_margins(shape: Ints, variables: Ints, ends: Ints, cells: Codes, owners: Ints) -> None:
    """List each generator's marginal cells, first variable fastest, and its place in ``owners``."""
    start = first = 0
    for g in range(len(ends)):
        count, owners[first] = 1, g
        for v in variables[start : ends[g]]:
            for i in range(first + count, first + count * shape[v]):
                for u in variables[start : ends[g]]:
                    cells[i, u] = cells[i - count, u]
                cells[i, v] += 1
                owners[i] = g
            count *= shape[v]
        start, first = ends[g], first + count


@lean
def _holding(cell: Codes, term: Ints, firsts: Ints, levels: Ints, out: Ints, least: int) -> bool:
    """Set ``out`` to the cases that have a cell's levels on a term, and say whether there are any.

    Row ``firsts[v] + k`` of ``levels`` has the cases with level k of v. Levels below ``least`` are
    passed over, so 0 gives a marginal cell and 1 a column.
    """
    for k in range(len(out)):
        out[k] = levels[-1, k]
    for v in term:
        if cell[v] >= least:
            cases = levels[firsts[v] + cell[v]]
            for k in range(len(out)):
                out[k] &= cases[k]
    found = 0
    for k in range(len(out)):
        found |= out[k]
    return found != 0


@lean
def _above(shape: Ints, cell: Codes, term: Ints, out: Ints) -> int:
    """List the steps from a marginal cell to those that differ only where it has the baseline."""
    count = stride = 1
    out[0] = 0
    for v in term:
        if cell[v] == 0:
            for i in range(count, count * shape[v]):
                out[i] = out[i - count] + stride
            count *= shape[v]
        stride *= shape[v]
    return count


@kernel
def rank_bounds(
    observed: Codes, axes: Ints, shape: Ints, variables: Ints, ends: Ints, total: int
) -> tuple[int, int, Codes]:
    """d, a lower bound on d_F, and columns that span X on the cells in no empty margin.

    The model is on the margin ``observed[:, axes]``, whose numbers of levels are ``shape``. Its
    generator g is ``variables[ends[g - 1]:ends[g]]``, and its generators have ``total`` marginal
    cells in all. The columns come as rows of level numbers, with the intercept first.
    """
    cells, owners = np.zeros((total, len(shape)), np.int16), np.empty(total, np.int64)
    _list_margins(shape, variables, ends, cells, owners)
    every, firsts = np.empty(len(shape), np.int64), np.zeros(len(shape) + 1, np.int64)
    for v in range(len(shape)):
        every[v], firsts[v + 1] = v, firsts[v] + shape[v]
    # A marginal cell is also a column, and the same column in each generator that has it.
    numbers, _, dimension = match(cells, every, cells[:0], every)
    cases, _, count = match(observed, axes, observed[:0], axes)
    levels, seen = np.zeros((firsts[-1] + 1, count // 64 + 1), np.int64), signed(0)
    for i in range(len(observed)):
        if cases[i] == seen:
            _flip(levels, firsts[-1], seen)
            for v in range(len(shape)):
                _flip(levels, firsts[v] + observed[i, axes[v]], seen)
            seen += 1

    # An empty cell's indicator is a signed sum of the columns above it. Later columns come first
    # in its equation, so that they are the ones dropped.
    room = min(total, 64 * _MOST_WORK // dimension**2)
    equations, empty = np.zeros((room, dimension // 64 + 1), np.int64), signed(0)
    spare, places = np.empty(total + levels.shape[1], np.int64), np.empty(dimension, np.int64)
    for i in range(total):
        places[numbers[i]] = i
        term = variables[ends[owners[i] - 1] if owners[i] else 0 : ends[owners[i]]]
        out = spare[: levels.shape[1]]
        if empty < room and not _holding(cells[i], term, firsts, levels, out, signed(0)):
            for k in range(_above(shape, cells[i], term, spare)):
                _flip(equations, empty, dimension - 1 - numbers[i + spare[k]])
            empty += 1
    dropped = _eliminate(equations[:empty], spare)
    for k in range(dropped):
        places[dimension - 1 - spare[k]] = -1

    size, j = dimension - dropped, 0
    columns = np.empty((size, len(shape)), np.int16)
    values = np.empty((size, min(levels.shape[1], _MOST_WORK // size**2)), np.int64)
    for place in places:
        if place >= 0:
            for v in range(len(shape)):
                columns[j, v] = cells[place, v]
            _holding(cells[place], every, firsts, levels, values[j], signed(1))
            j += 1
    return dimension, _eliminate(values, spare), columns
