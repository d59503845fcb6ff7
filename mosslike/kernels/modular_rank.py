"""Exact ranks of the design matrix on sets of cells, by elimination modulo a prime.

Residues are held as floats between ±PRIME/2, so 2¹⁴ products add up exactly before they need
reducing, and the inner loops are plain multiply-adds. The factor L of LDLᵀ grows a row at a time,
so a model that has a few columns more than an earlier one costs O(d²). For arithmetic modulo a
prime in floating point, see Dumas, Giorgi and Pernet (2008).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.kernels.columns import copy_column, dot, find_column, gram_row
from mosslike.kernels.jit import inline, kernel, lean, unsigned
from mosslike.runtime.arrays import Floats, Ints, Mask

PRIME = 1_048_573.0
# A dependence with larger coefficients is not checked: it is probably a fraction in disguise.
_LARGEST_COEFFICIENT = 1 << 9


class RankFactor(NamedTuple):
    """Columns known to be independent on one set of cells, with the factor that proves it."""

    size: Ints  # one number: how many there are
    columns: Ints
    factor: Floats  # L below the diagonal, and the reciprocals of D on it


def empty_rank_factor(room: int, width: int) -> RankFactor:
    """A factor with no columns, and ``room`` for so many of ``width`` entries each."""
    columns = np.empty((room + 1, width), np.int64)
    return RankFactor(np.zeros(1, np.int64), columns, np.empty((room + 1, room + 1)))


@inline
def _reduce(value: float, prime: float) -> float:
    return value - prime * np.rint(value * (1 / prime))


@lean
def _reciprocal(residue: float, prime: float) -> float:
    """The inverse of a residue that is not zero, by Euclid's algorithm."""
    previous, current = 0.0, 1.0
    while abs(residue) > 1:
        quotient = np.rint(prime / residue)
        prime, residue = residue, prime - quotient * residue
        previous, current = current, previous - quotient * current
    return current * residue


@lean
def _extend(factor: Floats, rank: int, row: Floats) -> bool:
    """Add a column to the factor, if it is independent of the ``rank`` columns there.

    ``row`` has its inner products with those, and then with itself. If it is dependent, ``row``
    comes out as the weights that combine them all to give zero modulo the prime.
    """
    for k in range(rank):
        row[k] = _reduce(row[k] - dot(factor[k], row, 0, k), PRIME)
        factor[rank, k] = _reduce(row[k] * factor[k, k], PRIME)
    pivot = _reduce(row[rank] - dot(factor[rank], row, 0, rank), PRIME)
    if pivot != 0:
        factor[rank, rank] = _reciprocal(pivot, PRIME)
        return True
    for k in range(rank + 1):
        row[k] = k == rank
    for k in range(rank, -1, -1):
        row[k] = weight = _reduce(row[k], PRIME)
        if weight != 0:
            for i in range(unsigned(k)):
                row[i] -= weight * factor[k, i]
    return False


@kernel
def sweep(matrix: Floats, prime: float) -> Mask:
    """Sweep a symmetric matrix of residues, in place, on each pivot that is not zero in its turn.

    Returns which pivots those were. Their rows and columns come out as the inverse of that part of
    the matrix, modulo the ``prime`` (Goodnight 1979).
    """
    swept, row = np.zeros(len(matrix), np.bool_), np.empty(len(matrix))
    for k in range(len(matrix)):
        pivot = _reduce(matrix[k, k], prime)
        if pivot == 0:
            continue
        swept[k], matrix[k, k], inverse = True, 1.0, _reciprocal(pivot, prime)
        for i in range(len(row)):
            row[i] = matrix[k, i] = _reduce(_reduce(matrix[k, i], prime) * inverse, prime)
        for j in range(len(matrix)):
            if j != k:
                target, weight = matrix[j], _reduce(matrix[j, k], prime)
                target[k] = 0.0
                for i in range(len(row)):
                    target[i] -= weight * row[i]
    return swept


@lean
def _holds(weights: Floats, columns: Ints, size: int, sums: Floats, row: Floats) -> bool:
    """Whether a combination of columns is zero on the cells whose Xᵀ1 is ``sums``."""
    for j in range(size):
        if abs(weights[j]) > _LARGEST_COEFFICIENT:
            return False
        if weights[j] != 0:
            gram_row(sums, columns, j, columns, 0, size, row)
            total = 0
            for k in range(size):
                total += int(row[k]) * int(weights[k])
            if total != 0:
                return False
    return True


@kernel
def spanning_columns(
    columns: Ints, inner_sums: Floats, outer_sums: Floats, rank_factor: RankFactor
) -> tuple[Ints, bool]:
    """The first columns that are independent on an inner set, and whether they span an outer one.

    Each set of cells is given by its Xᵀ1, as ``inner_sums`` and ``outer_sums``.
    ``True`` proves that both have rank ``len(basis)``.
    ``False`` proves nothing: the ranks differ, or a dependence has coefficients that are large or
    fractional. The inner set's ``rank_factor`` saves work, and is cleared if it would mislead.
    """
    count, known, factor = rank_factor
    basis, weights, row = np.empty_like(columns), np.empty(len(known)), np.empty(len(known))
    j = rank = 0
    spans, fresh = True, count[0] == 0
    while j < len(columns):
        size, clear = count[0], False
        independent = not fresh and find_column(known, size, columns[j, 0]) >= 0
        if not independent:
            copy_column(columns, j, known, size)
            gram_row(inner_sums, known, size, known, 0, size + 1, weights)
            independent = _extend(factor, size, weights)
            count[0] += independent
            clear = count[0] == len(known)
        if independent:
            copy_column(columns, j, basis, rank)
            rank += 1
        else:
            spans = spans and _holds(weights, known, size + 1, outer_sums, row)
            for k in range(size):  # it must depend on the model's earlier columns alone
                clear |= weights[k] != 0 and find_column(basis, rank, known[k, 0]) < 0
        j += 1
        if not fresh and (clear or not spans):
            j = rank = count[0] = 0
            spans = fresh = True
    return basis[:rank], spans
