"""The columns of a model's design matrix, and its Gram matrices by look-up.

A set of columns is an integer matrix with one row per column. Entry 0 is the column's cell. For a
table with a variable of three or more levels, entry 1 + v is variable v's share of that number.
Binary tables need no shares, because there the join of two cells is their bitwise or.

``shape`` has the levels of each variable, and terms and generators are bit masks. The coding is
that of Wang, Rauh and Massam (2019, section 2.1).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mosslike.kernels.jit import inline, kernel, lean, unsigned
from mosslike.runtime.arrays import Floats, Ints


@lean
def list_cells(shape: Ints, term: int, first: int, out: Ints) -> int:
    """List, in order, the cells with a level ≥ ``first`` on ``term`` and the baseline elsewhere.

    With ``first`` 0 these number the term's margin; with 1 they are the term's own columns.
    Returns how many were written to ``out``.
    """
    count, stride = 1, 1
    out[0] = 0
    for v in range(len(shape) - 1, -1, -1):
        if term >> v & 1:
            for level in range(shape[v] - 1, first - 1, -1):
                for i in range(count):
                    out[(level - first) * count + i] = out[i] + level * stride
            count *= shape[v] - first
        stride *= shape[v]
    return count


@lean
def count_cells(shape: Ints, term: int, first: int) -> int:
    """How many cells :func:`list_cells` would list."""
    count = 1
    for v in range(len(shape)):
        if term >> v & 1:
            count *= shape[v] - first
    return count


@kernel
def as_columns(shape: Ints, cells: Ints) -> Ints:
    """Turn cell numbers into columns."""
    width = 1
    for levels in shape:
        if levels > 2:
            width = 1 + len(shape)
    columns = np.empty((len(cells), width), np.int64)
    for j in range(len(cells)):
        columns[j, 0] = rest = cells[j]
        stride = 1
        for v in range(width - 1, 0, -1):
            columns[j, v] = rest % shape[v - 1] * stride
            rest //= shape[v - 1]
            stride *= shape[v - 1]
    return columns


@kernel
def model_columns(shape: Ints, generators: Ints) -> Ints:
    """Every column of a model, in the order of their cells; the intercept comes first."""
    size, largest = 1, 1
    for levels in shape:
        size *= levels
    for term in generators:
        largest = max(largest, count_cells(shape, term, 0))
    margin = np.empty(largest, np.int64)
    seen = np.zeros(size // 32 + 1, np.int64)  # 32 cells to a word, to skip empty stretches
    dimension = 0
    for term in generators:
        for i in range(list_cells(shape, term, 0, margin)):
            word, bit = margin[i] >> 5, margin[i] & 31
            dimension += 1 - (seen[word] >> bit & 1)
            seen[word] |= 1 << bit
    cells = np.empty(dimension, np.int64)
    j = 0
    for word in range(len(seen)):
        bits, cell = seen[word], word << 5
        while bits:
            if bits & 1:
                cells[j] = cell
                j += 1
            bits >>= 1
            cell += 1
    return as_columns(shape, cells)


@lean
def find_column(columns: Ints, count: int, cell: int) -> int:
    """The place of a cell among the first ``count`` columns, which are distinct, or −1."""
    place = -1
    for j in range(count):  # with no early exit, it vectorises
        place += (j + 1) * (columns[j, 0] == cell)
    return place


@lean
def copy_column(source: Ints, j: int, target: Ints, k: int) -> None:
    """Set ``target[k]`` to ``source[j]``."""
    for v in range(source.shape[1]):
        target[k, v] = source[j, v]


@lean
def gram_row(
    sums: Floats, left: Ints, j: int, right: Ints, start: int, stop: int, out: Floats
) -> None:
    """Set ``out[k]`` to the weighted inner product of ``left[j]`` and ``right[k]``.

    ``sums`` is Xᵀw for the saturated model, and k runs from ``start`` up to ``stop``.
    """
    if left.shape[1] == 1:
        cell = left[j, 0]
        for k in range(unsigned(start), unsigned(stop)):
            out[k] = sums[unsigned(cell | right[k, 0])]
        return
    for k in range(unsigned(start), unsigned(stop)):
        join, clash = 0, False
        for v in range(unsigned(1), unsigned(left.shape[1])):
            mine, theirs = left[j, v], right[k, v]
            join += max(mine, theirs)
            clash |= (mine != theirs) & (min(mine, theirs) != 0)
        out[k] = 0.0 if clash else sums[unsigned(join)]


@kernel
def gram(sums: Floats, left: Ints, right: Ints) -> Floats:
    """The matrix X_leftᵀ W X_right, given ``sums`` = Xᵀw for the saturated model."""
    matrix = np.empty((len(left), len(right)))
    for j in range(len(left)):
        gram_row(sums, left, j, right, 0, len(right), matrix[j])
    return matrix


@inline
def dot(left: Floats, right: Floats, start: int, stop: int) -> float:
    """The inner product of two vectors over a range of positions."""
    total = 0.0
    for i in range(unsigned(start), unsigned(stop)):
        total += left[i] * right[i]
    return total


@kernel
def design_rows(shape: Ints, columns: Ints, cells: Ints) -> NDArray[np.int8]:
    """The rows of the 0/1 design matrix at the given cells."""
    points = as_columns(shape, cells)
    rows = np.empty((len(cells), len(columns)), np.int8)
    for i in range(len(cells)):
        for j in range(len(columns)):
            below = columns.shape[1] > 1 or columns[j, 0] & ~points[i, 0] == 0
            for v in range(1, columns.shape[1]):
                below &= columns[j, v] == 0 or columns[j, v] == points[i, v]
            rows[i, j] = below
    return rows
