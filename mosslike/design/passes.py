"""Yates passes over a table, in place: Xθ and Xᵀw without X.

The full passes cost O(p·|I|). The pruned ones take a model's columns, which are sorted by cell,
and visit only the blocks of the table that hold one; for a model of low order that is O(|I|).
"""

from __future__ import annotations

import numpy as np

from mosslike.design.jit import Floats, Ints, inline, kernel, routine, unsigned

_ADD, _MULTIPLY, _COPY = 0, 1, 2
_CACHED_CELLS = 1024  # two such blocks fit in any level-1 cache


@inline
def _combine(values: Floats, target: int, source: int, length: int, operation: int) -> None:
    for i in range(length):
        if operation == _ADD:
            values[target + i] += values[source + i]
        elif operation == _MULTIPLY:
            values[target + i] *= values[source + i]
        else:
            values[target + i] = values[source + i]


@inline
def _sum_last(source: Floats, target: Floats, levels: int) -> None:
    """Sum above along the last axis, and move that axis to the front."""
    rest = len(source) // levels
    if levels == 2:  # a constant stride, which vectorises
        upper = target[rest:]
        for i in range(rest):
            target[i] = source[2 * i] + source[2 * i + 1]
            upper[i] = source[2 * i + 1]
        return
    for i in range(unsigned(rest)):
        target[i] = source[i * unsigned(levels)]
    for level in range(unsigned(1), unsigned(levels)):
        for i in range(unsigned(rest)):
            value = source[i * unsigned(levels) + level]
            target[i] += value
            target[level * unsigned(rest) + i] = value


@kernel
def sum_above(values: Floats, shape: Ints) -> None:
    """Replace w by Xᵀw: each cell gets the sum over the cells above it.

    The last axes have strides too short to vectorise. They are summed one cached block at a time,
    each pass rotating the axes so that its loop runs the length of the block.
    """
    block = size = unsigned(len(values))
    first = 0
    while block > _CACHED_CELLS:
        stride = block // unsigned(shape[first])
        for base in range(unsigned(0), size, block):
            for other in range(base + stride, base + block, stride):
                _combine(values, base, other, stride, _ADD)
        block, first = stride, first + 1
    spare = np.empty(block)
    for base in range(unsigned(0), size, block):
        source, target = values[base : base + block], spare
        for v in range(len(shape) - 1, first - 1, -1):
            _sum_last(source, target, shape[v])
            source, target = target, source
        for i in range(block if (len(shape) - first) % 2 else unsigned(0)):
            values[base + i] = spare[i]


@kernel
def sum_below(values: Floats, shape: Ints) -> None:
    """Replace θ by Xθ: each cell gets the sum over the cells below it."""
    block = size = unsigned(len(values))
    for levels in shape:
        stride = block // unsigned(levels)
        for base in range(unsigned(0), size, block):
            for other in range(base + stride, base + block, stride):
                _combine(values, other, base, stride, _ADD)
        block = stride


@routine
def sum_above_columns(values: Floats, shape: Ints, columns: Ints) -> None:
    """Like :func:`sum_above`, but right only at the cells of ``columns``."""
    block = unsigned(len(values))
    for levels in shape:
        stride, end = block // unsigned(levels), unsigned(0)
        for j in range(len(columns)):
            cell = unsigned(columns[j, 0])
            if cell >= end:
                base = cell - cell % block
                end = base + block
                for other in range(base + stride, end, stride):
                    _combine(values, base, other, stride, _ADD)
        block = stride


@routine
def multiply_below_columns(values: Floats, shape: Ints, columns: Ints) -> None:
    """Turn exp θ, given at the cells of ``columns``, into exp Xθ at every cell.

    Blocks grow one variable at a time. A block that holds no column would be all ones, so it is
    never written until a larger block copies into it.
    """
    stride = unsigned(1)
    for v in range(len(shape) - 1, -1, -1):
        block, j = stride * unsigned(shape[v]), 0
        while j < len(columns):
            cell = unsigned(columns[j, 0])
            base = cell - cell % block
            for part in range(base, base + block, stride):
                first = j
                while j < len(columns) and unsigned(columns[j, 0]) < part + stride:
                    j += 1
                if part == base:
                    for i in range(stride if j == first else unsigned(0)):
                        values[base + i] = 1.0
                elif j > first:
                    _combine(values, part, base, stride, _MULTIPLY)
                else:
                    _combine(values, part, base, stride, _COPY)
        stride = block
