"""List the cells of a junction tree's cliques that no empty margin rules out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.kernels.bits import has, is_subset, list_members
from mosslike.kernels.jit import kernel, lean, signed
from mosslike.kernels.margins import cells_of
from mosslike.runtime.arrays import Floats, Ints

Places = NDArray[np.uint32]


class Generators(NamedTuple):
    """A component's generators, with all their margins end to end, each in C order."""

    sets: Ints
    starts: Ints
    counts: Floats


class CliqueRows(NamedTuple):
    """The rows of every clique, with maps that give each row's place in a smaller table.

    With G generators, map g < G is generator g's, from its home clique into the margins. Map G + 2c
    is from clique c into the states of the separator above it, and map G + 2c + 1 from its parent.
    """

    parents: Ints
    homes: Ints  # the clique of each generator
    row_starts: Ints
    state_starts: Ints
    map_starts: Ints
    places: Places


@lean
def _strides(shape: Ints, variables: Ints, inside: Ints, also: Ints, out: Ints) -> int:
    """The stride of each variable in the margin of two sets' overlap; returns the last in it."""
    stride, last = 1, -1
    for i in range(len(variables) - 1, -1, -1):
        v = variables[i]
        out[i] = 0
        if has(inside, v) and has(also, v):
            out[i], stride, last = stride, stride * shape[v], max(last, i)
    return last


@lean
def _extend(
    columns: Places, rows: int, levels: int, strides: Ints, checked: Ints, counts: Floats,
    room: Places,
) -> int:  # fmt: skip
    """Give each row every level of one more variable, and drop those in an empty margin."""
    for j in range(len(strides)):
        column = columns[j]
        for level in range(1, levels):
            target, step = column[level * rows :], np.uint32(level * strides[j])
            for i in range(rows):
                target[i] = column[i] + step
    rows *= levels
    for j in checked:
        kept, column = 0, columns[j]
        for i in range(rows):
            room[kept] = i
            kept += counts[column[i]] > 0
        if kept < rows:
            for k in range(len(strides)):
                column = columns[k]
                for i in range(kept):
                    column[i] = column[room[i]]
            rows = kept
    return rows


@kernel
def list_rows(shape: Ints, generators: Generators, cliques: Ints, parents: Ints) -> CliqueRows:
    """Build each clique's rows a variable at a time, so that the cost follows those that stay."""
    sets, count, size = generators.sets, len(generators.sets), len(cliques)
    variables, cells = np.empty(len(shape), np.int64), np.empty(size, np.int64)
    state_starts, row_starts = np.zeros((2, size + 1), np.int64)
    homes, map_starts = np.full(count, -1), np.zeros(count + 2 * size, np.int64)
    room, longest, widest = 0, 1, 1
    for c in range(size):
        order = list_members(cliques[c], variables)
        cells[c], states = cells_of(shape, variables, order), 1
        for v in variables[:order]:
            states *= shape[v] if c and has(cliques[parents[c]], v) else 1
        state_starts[c + 1] = state_starts[c] + states
        room += cells[c] + (cells[parents[c]] if c else 0)
        longest, widest = max(longest, cells[c]), max(widest, order)
    for g in range(count):
        for c in range(size):
            if is_subset(sets[g], cliques[c]) and (homes[g] < 0 or cells[c] < cells[homes[g]]):
                homes[g] = c
        room += cells[homes[g]]
    places, spare = np.empty(room, np.uint32), np.empty(longest + 1, np.uint32)
    strides = np.empty((count + size + 1, widest), np.int64)
    maps, lasts, steps, checked = np.empty((4, count + size + 1), np.int64)
    filled = 0
    for c in range(size):
        order, used = list_members(cliques[c], variables), signed(0)
        for k in range(count + 2 * size):
            other, below = (k - count) // 2, (k - count) % 2
            if k < count and is_subset(sets[k], cliques[c]):
                lasts[used] = _strides(shape, variables[:order], sets[k], sets[k], strides[used])
            elif k >= count and other and c == (parents[other] if below else other):
                above = cliques[parents[other]]
                _strides(shape, variables[:order], cliques[other], above, strides[used])
                lasts[used] = -1
            else:
                continue
            maps[used], used = k, used + 1
        columns, rows = np.empty((used, cells[c]), np.uint32), signed(1)
        for j in range(used):
            k = maps[j]
            columns[j, 0] = generators.starts[k] if k < count else state_starts[(k - count) // 2]
        for i in range(order):
            ending = 0
            for j in range(used):
                steps[j], checked[ending] = strides[j, i], j
                ending += lasts[j] == i
            levels, counts = shape[variables[i]], generators.counts
            rows = _extend(columns, rows, levels, steps[:used], checked[:ending], counts, spare)
        row_starts[c + 1] = row_starts[c] + rows
        for j in range(used):
            if maps[j] >= count or homes[maps[j]] == c:
                map_starts[maps[j]], source, target = filled, columns[j], places[filled:]
                for i in range(rows):
                    target[i] = source[i]
                filled += rows
    return CliqueRows(parents, homes, row_starts, state_starts, map_starts, places[:filled])
