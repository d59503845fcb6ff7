"""Exact ranks of the design matrix on sets of cells, by elimination modulo a prime.

Residues are held as floats between ±PRIME/2, so 2¹⁴ products add up exactly before they need
reducing, and the inner loops are plain multiply-adds.
"""

from __future__ import annotations

import numpy as np

from mosslike.design.columns import gram_row
from mosslike.design.jit import Floats, Ints, inline, kernel, routine, unsigned

PRIME = 1_048_573
# A dependence with larger coefficients is not checked: it is probably a fraction in disguise.
_LARGEST_COEFFICIENT = 1 << 9


@inline
def _reduce(value: float) -> float:
    return value - PRIME * np.rint(value * (1 / PRIME))


@routine
def _inverse(value: float) -> float:
    """The reciprocal modulo the prime, by Euclid's algorithm."""
    previous, current, modulus = 0.0, 1.0, float(PRIME)
    while abs(value) > 1:
        quotient = np.rint(modulus / value)
        modulus, value = value, modulus - quotient * value
        previous, current = current, previous - quotient * current
    return current * value


@kernel
def eliminate(matrix: Floats) -> tuple[Ints, Floats]:
    """Find independent columns of an integer Gram matrix, whose upper triangle is overwritten.

    Columns that are independent modulo a prime are independent. For each other column there is a
    row of weights that combines it with earlier ones to give zero modulo the prime; the caller
    must check whether it does so in the integers.
    """
    size, rank = len(matrix), 0
    pivots, reciprocals, ratios = np.empty(size, np.int64), np.empty(size), np.empty(size)
    relations, found = np.empty((0, size)), 0
    for j in range(size):
        start, stop, row = unsigned(j), unsigned(size), matrix[j]
        for k in range(rank):  # the first `rank` rows hold the pivot rows
            ratios[k] = _reduce(matrix[k, j] * reciprocals[k])
        for k in range(0, rank - 3, 4):
            a, b, c, d = ratios[k], ratios[k + 1], ratios[k + 2], ratios[k + 3]
            for i in range(start, stop):
                row[i] -= (
                    a * matrix[k, i] + b * matrix[k + 1, i]
                    + c * matrix[k + 2, i] + d * matrix[k + 3, i]
                )  # fmt: skip
        for k in range(rank - rank % 4, rank):
            for i in range(start, stop):
                row[i] -= ratios[k] * matrix[k, i]
        for i in range(start, stop):
            row[i] = _reduce(row[i])
        if row[j] != 0:
            for i in range(start, stop if rank < j else start):
                matrix[rank, i] = row[i]
            pivots[rank], reciprocals[rank] = j, _inverse(row[j])
            rank += 1
            continue
        if found == 0:
            relations = np.zeros((size - j, size))
        relations[found, j] = 1.0
        for k in range(rank - 1, -1, -1):
            weight = _reduce(ratios[k])
            if weight != 0:
                relations[found, pivots[k]] = -weight
                for i in range(k):
                    ratios[i] -= weight * _reduce(matrix[i, pivots[k]] * reciprocals[i])
        found += 1
    return pivots[:rank], relations[:found]


@routine
def _holds(relation: Floats, columns: Ints, sums: Floats) -> bool:
    """Whether a combination of columns is zero on the cells whose Xᵀ1 is ``sums``."""
    support, weights, used = np.empty_like(columns), np.empty(len(columns), np.int64), 0
    for j in range(len(columns)):
        if abs(relation[j]) > _LARGEST_COEFFICIENT:
            return False
        if relation[j] != 0:
            for v in range(columns.shape[1]):
                support[used, v] = columns[j, v]
            weights[used] = int(relation[j])
            used += 1
    row = np.empty(used)
    for j in range(used):
        gram_row(sums, support, j, support, 0, used, row)
        total = 0
        for k in range(used):
            total += int(row[k]) * weights[k]
        if total != 0:
            return False
    return True


@kernel
def spanning_columns(columns: Ints, inner_sums: Floats, outer_sums: Floats) -> tuple[Ints, bool]:
    """Columns that are independent on an inner set of cells, and whether they span an outer one.

    Each set is given by Xᵀ1 over its cells. ``True`` proves that both sets have rank
    ``len(basis)``. ``False`` proves nothing: the ranks differ, or a dependence has coefficients
    that are large or fractional.
    """
    size = len(columns)
    matrix = np.empty((size, size))
    for j in range(size):
        gram_row(inner_sums, columns, j, columns, j, size, matrix[j])
    pivots, relations = eliminate(matrix)
    basis = np.empty((len(pivots), columns.shape[1]), np.int64)
    for k in range(len(pivots)):
        for v in range(columns.shape[1]):
            basis[k, v] = columns[pivots[k], v]
    spans = True
    for k in range(len(relations)):
        spans = spans and _holds(relations[k], columns, outer_sums)
    return basis, spans
