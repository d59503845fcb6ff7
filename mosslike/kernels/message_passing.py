"""Pass messages on a junction tree whose blocks list their cells as rows.

Blocks are numbered so that each subtree is a run that ends at its root. The rows of all blocks are
numbered in one sequence, and so are the states of all separators.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.cells.sparse import Codes
from mosslike.kernels.jit import inline, kernel, unsigned
from mosslike.runtime.arrays import Floats, Ints

Flags = NDArray[np.int8]


class Links(NamedTuple):
    """How blocks join. Each ``*_starts`` array says where each block's share of an array begins."""

    parents: Ints
    row_starts: Ints
    state_starts: Ints
    up: Ints  # for each row, its state of the separator above its block
    down: Ints  # for each block, the state of that separator in each row of its parent
    down_starts: Ints


class CliqueColumns(NamedTuple):
    """Each block's own run of the model's columns, and their 0/1 values at its rows."""

    column_starts: Ints
    flags: Flags
    flag_starts: Ints


@inline
def _slot(slots: Ints, rows: Codes, axes: Ints, cells: Codes, i: int, cell_axes: Ints) -> Any:
    """The place of ``cells[i]`` in an open-addressed hash table of ``rows``."""
    code = unsigned(0)
    for axis in cell_axes:
        code = (code + unsigned(cells[i, axis]) + unsigned(1)) * unsigned(0x9E3779B97F4A7C15)
        code ^= code >> unsigned(29)
    while True:
        code &= unsigned(len(slots) - 1)
        known, k = slots[code], 0
        while known >= 0 and k < len(axes) and rows[known, axes[k]] == cells[i, cell_axes[k]]:
            k += 1
        if known < 0 or k == len(axes):
            return code
        code += unsigned(1)


@kernel
def match(rows: Codes, axes: Ints, others: Codes, other_axes: Ints) -> tuple[Ints, Ints, int]:
    """Number the distinct values of ``rows[:, axes]`` in order of appearance.

    Returns the number of each row, that of each row of ``others[:, other_axes]`` or −1, and how
    many numbers were used.
    """
    room = 2
    while room < 2 * len(rows):
        room *= 2
    slots, count = np.full(room, -1), 0
    mine, theirs = np.empty(len(rows), np.int64), np.empty(len(others), np.int64)
    for i in range(len(rows)):
        slot = _slot(slots, rows, axes, rows, i, axes)
        if slots[slot] < 0:
            slots[slot], mine[i] = i, count
            count += 1
        mine[i] = mine[slots[slot]]
    for i in range(len(others)):
        known = slots[_slot(slots, rows, axes, others, i, other_axes)]
        theirs[i] = mine[known] if known >= 0 else -1
    return mine, theirs, count


@kernel
def design_flags(columns: Codes, cells: Codes) -> Flags:
    """The design matrix, for columns and cells that are both given as rows of level numbers."""
    flags = np.ones((len(cells), len(columns)), np.int8)
    for j in range(len(columns)):
        for v in range(columns.shape[1]):
            if columns[j, v]:
                for i in range(len(cells)):
                    flags[i, j] &= cells[i, v] == columns[j, v]
    return flags


@kernel
def collect(
    links: Links, clique_columns: CliqueColumns, theta: Floats, greatest: bool
) -> tuple[float, Floats]:
    """log Σ exp Xθ over the cells, and each row's probability given its separator.

    With ``greatest``: the maximum of Xθ, and 1 for each row that is best given its separator.
    """
    values = np.zeros(len(links.up))
    best, totals = np.full(links.state_starts[-1], -np.inf), np.zeros(links.state_starts[-1])
    for block in range(len(links.parents)):
        start, stop = links.row_starts[block], links.row_starts[block + 1]
        flag = clique_columns.flag_starts[block]
        for i in range(start, stop):
            for j in range(
                clique_columns.column_starts[block], clique_columns.column_starts[block + 1]
            ):
                values[i] += clique_columns.flags[flag] * theta[j]
                flag += 1
            best[links.up[i]] = max(best[links.up[i]], values[i])
        for i in range(start, stop):
            gap = values[i] - best[links.up[i]]
            values[i] = (1.0 if gap == 0 else 0.0) if greatest else math.exp(gap)
            totals[links.up[i]] += values[i]
        if not greatest:
            for i in range(start, stop):
                values[i] /= totals[links.up[i]]
            for state in range(links.state_starts[block], links.state_starts[block + 1]):
                best[state] += math.log(totals[state])
        first = links.row_starts[links.parents[block]]
        for k in range(links.down_starts[block + 1] - links.down_starts[block]):
            values[first + k] += best[links.down[links.down_starts[block] + k]]
    return best[-1], values


@kernel
def distribute(links: Links, conditional: Floats) -> Floats:
    """The marginal probability of each row."""
    marginal, states = np.empty(len(links.up)), np.zeros(links.state_starts[-1])
    states[-1] = 1.0
    for block in range(len(links.parents) - 1, -1, -1):
        first = links.row_starts[links.parents[block]]
        for k in range(links.down_starts[block + 1] - links.down_starts[block]):
            states[links.down[links.down_starts[block] + k]] += marginal[first + k]
        for i in range(links.row_starts[block], links.row_starts[block + 1]):
            marginal[i] = conditional[i] * states[links.up[i]]
    return marginal


@inline
def _add(target: Floats, offset: int, source: Floats, length: int, weight: float) -> None:
    for i in range(unsigned(length)):
        target[unsigned(offset) + i] += weight * source[i]


@kernel
def second_moments(
    links: Links, clique_columns: CliqueColumns, conditional: Floats, marginal: Floats
) -> Floats:
    """The lower triangle of E[x xᵀ] for a random row x of the design matrix.

    Each block tells its parent the mean of its subtree's columns given their separator. Given a
    row of the parent, its subtrees are independent, so products across them need only those means.
    """
    blocks, ends = len(links.parents), clique_columns.column_starts[1:]
    moments = np.zeros((ends[-1], ends[-1]))
    means = [np.empty((0, 0)) for _ in range(blocks)]
    mixed = [np.empty((0, 0)) for _ in range(blocks)]
    children, row = np.empty(blocks, np.int64), np.empty(ends[-1])
    for block in range(blocks):
        count, width = 0, 0
        for child in range(block):
            if links.parents[child] == block:
                children[count], mixed[child] = child, np.zeros((len(means[child]), width))
                count, width = count + 1, width + means[child].shape[1]
        own = clique_columns.column_starts[block]
        low, flag = own - width, clique_columns.flag_starts[block]
        states = links.state_starts[block + 1] - links.state_starts[block]
        mean = np.zeros((states, ends[block] - low))
        for i in range(links.row_starts[block], links.row_starts[block + 1]):
            filled = 0
            for child in children[:count]:
                place = links.down_starts[child] + i - links.row_starts[block]
                state, known = links.down[place] - links.state_starts[child], means[child]
                _add(mixed[child][state], 0, row, filled, marginal[i])
                for k in range(unsigned(known.shape[1])):
                    row[unsigned(filled) + k] = known[state, k]
                filled += known.shape[1]
            for j in range(own, ends[block]):
                row[filled] = clique_columns.flags[flag]
                filled, flag = filled + 1, flag + 1
                if row[filled - 1]:
                    _add(moments[j], low, row, filled, marginal[i])
            _add(mean[links.up[i] - links.state_starts[block]], 0, row, filled, conditional[i])
        for child in children[:count]:
            known, before = means[child], mixed[child]
            for state in range(len(known) if before.shape[1] else 0):
                for k in range(known.shape[1]):
                    target = moments[low + before.shape[1] + k]
                    _add(target, low, before[state], before.shape[1], known[state, k])
            means[child] = mixed[child] = np.empty((0, 0))
        means[block] = mean
    return moments
