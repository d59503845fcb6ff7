"""Yates passes over a table, in place: Xθ and Xᵀw without X.

The full passes cost O(p·|I|). The pruned ones take a model's columns, which are sorted by cell,
and visit only the blocks of the table that hold one; for a model of low order that is O(|I|).
"""

from __future__ import annotations

from mosslike.design.jit import Floats, Ints, inline, kernel, routine, unsigned

_ADD, _MULTIPLY, _COPY = 0, 1, 2


@inline
def _combine(values: Floats, target: int, source: int, length: int, operation: int) -> None:
    for i in range(length):
        if operation == _ADD:
            values[target + i] += values[source + i]
        elif operation == _MULTIPLY:
            values[target + i] *= values[source + i]
        else:
            values[target + i] = values[source + i]


@kernel
def sum_above(values: Floats, shape: Ints) -> None:
    """Replace w by Xᵀw: each cell gets the sum over the cells above it."""
    block = size = unsigned(len(values))
    for levels in shape:
        stride = block // unsigned(levels)
        for offset in range(stride, block, stride):
            if stride < 8:  # too short to vectorise, so the long loop goes inside
                for i in range(stride):
                    for base in range(i, size, block):
                        values[base] += values[base + offset]
            else:
                for base in range(unsigned(0), size, block):
                    _combine(values, base, base + offset, stride, _ADD)
        block = stride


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
