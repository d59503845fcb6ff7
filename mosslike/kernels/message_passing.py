"""Pass messages on a junction tree whose cliques list their cells as rows.

Cliques are numbered so that each subtree is a run that ends at its root. The rows of all cliques
are numbered in one sequence, and so are the states of all separators. The passes are the
sum-product and max-product algorithms (Lauritzen and Spiegelhalter 1988; Dawid 1992).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes
from mosslike.kernels.jit import inline, kernel, unsigned
from mosslike.kernels.sparse_rows import SparseRows, add_gram
from mosslike.runtime.arrays import Floats, Ints

Flags = NDArray[np.int8]


class Links(NamedTuple):
    """How cliques join. A ``*_starts`` array says where a clique's share of an array begins."""

    parents: Ints
    row_starts: Ints
    state_starts: Ints
    up: Ints  # for each row, its state of the separator above its clique
    down: Ints  # for each clique, the state of that separator in each row of its parent
    down_starts: Ints


class CliqueColumns(NamedTuple):
    """Each clique's own run of the model's columns, and their 0/1 values at its rows."""

    column_starts: Ints
    rows: SparseRows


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
    links: Links, clique_columns: CliqueColumns, theta: Floats, greatest: bool, values: Floats
) -> float:
    """log Σ exp Xθ over the cells, or with ``greatest`` the maximum of Xθ.

    ``theta`` is in the order of ``clique_columns``. ``values`` goes in as what each row adds to Xθ
    besides. It comes out as each row's probability given its separator, or with ``greatest`` as 1
    for each row that is best given its separator.
    """
    starts, ones = clique_columns.rows
    best, totals = np.full(links.state_starts[-1], -np.inf), np.zeros(links.state_starts[-1])
    for clique in range(len(links.parents)):
        start, stop = links.row_starts[clique], links.row_starts[clique + 1]
        for i in range(start, stop):
            value = values[i]
            for k in range(unsigned(starts[i]), unsigned(starts[i + 1])):
                value += theta[ones[k]]
            values[i], best[links.up[i]] = value, max(best[links.up[i]], value)
        for i in range(start, stop):
            gap = values[i] - best[links.up[i]]
            values[i] = (1.0 if gap == 0 else 0.0) if greatest else math.exp(gap)
            totals[links.up[i]] += values[i]
        if not greatest:
            for i in range(start, stop):
                values[i] /= totals[links.up[i]]
            for state in range(links.state_starts[clique], links.state_starts[clique + 1]):
                best[state] += math.log(totals[state])
        first = links.row_starts[links.parents[clique]]
        for k in range(links.down_starts[clique + 1] - links.down_starts[clique]):
            values[first + k] += best[links.down[links.down_starts[clique] + k]]
    return best[-1]


@kernel
def distribute(links: Links, conditional: Floats) -> Floats:
    """The marginal probability of each row, from the ``conditional`` ones of :func:`collect`."""
    marginal, states = np.empty(len(links.up)), np.zeros(links.state_starts[-1])
    states[-1] = 1.0
    for clique in range(len(links.parents) - 1, -1, -1):
        first = links.row_starts[links.parents[clique]]
        for k in range(links.down_starts[clique + 1] - links.down_starts[clique]):
            states[links.down[links.down_starts[clique] + k]] += marginal[first + k]
        for i in range(links.row_starts[clique], links.row_starts[clique + 1]):
            marginal[i] = conditional[i] * states[links.up[i]]
    return marginal


@inline
def _add(target: Floats, offset: int, source: Floats, length: int, weight: float) -> None:
    for i in range(unsigned(length)):
        target[unsigned(offset) + i] += weight * source[i]


@kernel
def second_moments(
    links: Links,
    clique_columns: CliqueColumns,
    conditional: Floats,
    marginal: Floats,
    moments: Floats,
) -> None:
    """Add to ``moments`` the lower triangle of E[x xᵀ], for a random row x of X.

    Each clique tells its parent the mean of its subtree's columns given their separator. Given a
    row of the parent, its subtrees are independent, so products across them need only those means.
    ``conditional`` and ``marginal`` are the rows' weights from :func:`collect` and
    :func:`distribute`.
    """
    cliques, ends = len(links.parents), clique_columns.column_starts[1:]
    starts, ones = clique_columns.rows
    add_gram(clique_columns.rows, marginal, moments)
    means = [np.empty((0, 0)) for _ in range(cliques)]
    mixed = [np.empty((0, 0)) for _ in range(cliques)]
    children, row = np.empty(cliques, np.int64), np.empty(ends[-1])
    for clique in range(cliques):
        count, width = 0, 0
        for child in range(clique):
            if links.parents[child] == clique:
                children[count], mixed[child] = child, np.zeros((len(means[child]), width))
                count, width = count + 1, width + means[child].shape[1]
        low = clique_columns.column_starts[clique] - width
        states = links.state_starts[clique + 1] - links.state_starts[clique]
        mean = np.zeros((states, ends[clique] - low))
        for i in range(links.row_starts[clique], links.row_starts[clique + 1]):
            filled = 0
            for child in children[:count]:
                place = links.down_starts[child] + i - links.row_starts[clique]
                state, known = links.down[place] - links.state_starts[child], means[child]
                _add(mixed[child][state], 0, row, filled, marginal[i])
                for k in range(unsigned(known.shape[1])):
                    row[unsigned(filled) + k] = known[state, k]
                filled += known.shape[1]
            state = links.up[i] - links.state_starts[clique]
            _add(mean[state], 0, row, width, conditional[i])
            for k in range(starts[i], starts[i + 1]):
                _add(moments[ones[k]], low, row, width, marginal[i])
                mean[state, ones[k] - low] += conditional[i]
        for child in children[:count]:
            known, before = means[child], mixed[child]
            for state in range(len(known)):
                for k in range(known.shape[1]):
                    if before.shape[1] and known[state, k]:
                        target = moments[low + before.shape[1] + k]
                        _add(target, low, before[state], before.shape[1], known[state, k])
            means[child] = mixed[child] = np.empty((0, 0))
        means[clique] = mean
