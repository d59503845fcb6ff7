"""The design matrix at listed cells, in compressed sparse rows, and its products.

Here columns and cells are both rows of level numbers, and a column is zero off its term.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes
from mosslike.kernels.jit import kernel, lean, unsigned
from mosslike.runtime.arrays import Floats, Ints


class SparseRows(NamedTuple):
    """Row i of a 0/1 matrix has its ones at ``columns[starts[i]:starts[i + 1]]``, in order."""

    starts: Ints
    columns: NDArray[np.uint32]


@lean
def _flag(column: Codes, levels: Codes, flags: NDArray[np.uint8]) -> None:
    """Set ``flags`` to one column's values at the cells."""
    for i in range(levels.shape[1]):
        flags[i] = 1
    for v in range(len(column)):
        level, values = column[v], levels[v]
        if level:
            for i in range(len(values)):
                flags[i] &= values[i] == level


@kernel
def sparse_rows(columns: Codes, levels: Codes) -> SparseRows:
    """X at some cells, which are given transposed: ``levels`` has one row per variable."""
    count = levels.shape[1]
    words = np.zeros(count // 8 + 1, np.int64)  # eight flags each, to skip empty stretches
    flags, starts = words.view(np.uint8), np.zeros(count + 2, np.int64)
    found = np.empty(0, np.uint32)
    for filling in (False, True):  # count each row's ones, and then list them
        for j in range(len(columns)):
            _flag(columns[j], levels, flags)
            for word in range(len(words)):
                if words[word]:
                    for i in range(8 * word, 8 * word + 8):
                        if flags[i] and filling:
                            found[starts[i + 1]] = j
                            starts[i + 1] += 1
                        elif flags[i]:
                            starts[i + 2] += 1
        if not filling:
            for i in range(count):
                starts[i + 2] += starts[i + 1]
            found = np.empty(starts[-1], np.uint32)
    return SparseRows(starts[:-1], found)


@kernel
def add_sums(rows: SparseRows, weights: Floats, sums: Floats) -> None:
    """Add Xᵀw to ``sums``, for one of the ``weights`` w to each row."""
    for i in range(len(weights)):
        for k in range(unsigned(rows.starts[i]), unsigned(rows.starts[i + 1])):
            sums[rows.columns[k]] += weights[i]


@kernel
def add_gram(rows: SparseRows, weights: Floats, lower: Floats) -> None:
    """Add the lower triangle of XᵀWX to ``lower``, for one of the ``weights`` to each row."""
    starts, columns = rows
    for i in range(len(weights)):
        first, weight = unsigned(starts[i]), weights[i]
        for k in range(first, unsigned(starts[i + 1])):
            for other in range(first, k + unsigned(1)):
                lower[columns[k], columns[other]] += weight


@kernel
def mirror(matrix: Floats) -> None:
    """Copy a matrix's lower triangle to its upper one."""
    for corner in range(0, len(matrix), 32):  # a strip at a time, for the sake of the cache
        stop = min(corner + 32, len(matrix))
        for k in range(stop):
            for j in range(unsigned(max(corner, k)), unsigned(stop)):
                matrix[k, j] = matrix[j, k]
