"""Yates passes over a table, in place: Xθ and Xᵀw without X (Yates 1937).

``values`` has a number for each cell in C order, and ``shape`` the levels of each variable.

The full passes cost O(p·|I|). The pruned ones follow a plan, made once for a model, that visits
only the blocks of the table that hold one of its columns; for a model of low order that is O(|I|).
"""

from __future__ import annotations

import numpy as np

from mosslike.kernels.jit import kernel, lean, unsigned
from mosslike.runtime.arrays import Floats, Ints

_MULTIPLY, _COPY, _FILL = range(3)
_CACHED_CELLS = 1024  # two such blocks fit in any level-1 cache


@lean
def _add(values: Floats, target: int, source: int, length: int) -> None:
    # Written as views, so that LLVM tests each pair of runs for overlap. With offsets it tests the
    # caller's whole loop at once, finds an overlap, and does not vectorise.
    left, right = values[target:], values[source:]
    for i in range(unsigned(length)):
        left[i] += right[i]


@lean
def _sum_last(source: Floats, target: Floats, levels: int) -> None:
    """Sum above along the last axis, and move that axis to the front."""
    rest = unsigned(len(source) // levels)
    for i in range(rest):
        target[i] = source[i * unsigned(levels)]
    for level in range(unsigned(1), unsigned(levels)):
        for i in range(rest):
            value = source[i * unsigned(levels) + level]
            target[i] += value
            target[level * rest + i] = value


@lean
def _sum_last_pair(source: Floats, target: Floats) -> None:
    """:func:`_sum_last` for two binary axes at once, whose constant stride vectorises."""
    rest = len(source) // 4
    second, first, both = target[rest:], target[2 * rest :], target[3 * rest :]
    for i in range(rest):
        a, b, c, d = source[4 * i], source[4 * i + 1], source[4 * i + 2], source[4 * i + 3]
        target[i], second[i], first[i], both[i] = a + b + (c + d), b + d, c + d, d


@kernel
def superset_sums(values: Floats, shape: Ints) -> None:
    """Replace w by Xᵀw: each cell gets the sum over the cells above it.

    The last axes have strides too short to vectorise. They are summed one cached block at a time,
    each pass rotating the axes so that its loop runs the length of the block.
    """
    block, first = len(values), 0
    while block > _CACHED_CELLS:
        stride = block // shape[first]
        for base in range(0, len(values), block):
            for other in range(base + stride, base + block, stride):
                _add(values, base, other, stride)
        block, first = stride, first + 1
    _sum_blocks(values, shape[first:], np.empty(block))


@lean
def _sum_blocks(values: Floats, shape: Ints, spare: Floats) -> None:
    for base in range(0, len(values), len(spare)):
        source, target = values[base : base + len(spare)], spare
        v, swapped = len(shape) - 1, False
        while v >= 0:
            if v > 0 and shape[v] == 2 and shape[v - 1] == 2:
                _sum_last_pair(source, target)
                v -= 1
            else:
                _sum_last(source, target, shape[v])
            source, target, swapped, v = target, source, not swapped, v - 1
        if swapped:
            for i in range(len(spare)):
                target[i] = source[i]


@kernel
def subset_sums(values: Floats, shape: Ints) -> None:
    """Replace θ by Xθ: each cell gets the sum over the cells below it."""
    block = len(values)
    for levels in shape:
        stride = block // levels
        for base in range(0, len(values), block):
            for other in range(base + stride, base + block, stride):
                _add(values, other, base, stride)
        block = stride


@kernel
def plan_passes(shape: Ints, columns: Ints) -> Ints:
    """The pruned passes for columns that are sorted by cell: rows of part, base, length and kind.

    Blocks grow one variable at a time, and each part of a block is multiplied by its first part,
    the base. A part that holds no column would be all ones, so the base is just copied into it.
    """
    starts, count, room = np.empty(len(columns), np.int64), len(columns), 0
    for j in range(count):
        starts[j] = columns[j, 0]
    blocks = 1
    for levels in shape:
        room += min(blocks, count) * levels
        blocks *= levels
    plan, moves, stride = np.empty((room, 4), np.int64), 0, 1
    for v in range(len(shape) - 1, -1, -1):
        block, j, kept = stride * shape[v], 0, 0
        while j < count:
            base = starts[j] - starts[j] % block
            for part in range(base, base + block, stride):
                held = j < count and starts[j] == part
                j += held
                if part > base or not held:
                    plan[moves, 0], plan[moves, 1], plan[moves, 2] = part, base, stride
                    plan[moves, 3] = _MULTIPLY if held else _COPY if part > base else _FILL
                    moves += 1
            starts[kept] = base
            kept += 1
        stride, count = block, kept
    return plan[:moves]


@lean
def subset_products(values: Floats, plan: Ints) -> None:
    """Turn exp θ, given at the cells of a plan's columns, into exp Xθ at every cell."""
    for k in range(len(plan)):
        part, base, length = unsigned(plan[k, 0]), unsigned(plan[k, 1]), unsigned(plan[k, 2])
        if plan[k, 3] == _MULTIPLY:
            for i in range(length):
                values[part + i] *= values[base + i]
        elif plan[k, 3] == _COPY:
            for i in range(length):
                values[part + i] = values[base + i]
        else:
            for i in range(length):
                values[part + i] = 1.0


@lean
def superset_sums_at_columns(values: Floats, plan: Ints) -> None:
    """Like :func:`superset_sums`, but right only at the cells of a plan's columns."""
    for k in range(len(plan) - 1, -1, -1):
        part, base, length = unsigned(plan[k, 0]), unsigned(plan[k, 1]), unsigned(plan[k, 2])
        if plan[k, 3] != _FILL:
            for i in range(length):
                values[base + i] += values[part + i]
