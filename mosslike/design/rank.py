"""Exact ranks of the design matrix on sets of cells, by elimination modulo a prime."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mosslike.design.columns import gram_row
from mosslike.design.jit import Floats, Ints, inline, kernel, routine, unsigned

# Below 2²⁴, so that 2¹⁵ products add up in 64 bits before they need reducing.
PRIME = 16_777_213
# A dependence with larger coefficients is not checked here: its sums could overflow.
_LARGEST_COEFFICIENT = 1 << 12
_Residues = NDArray[np.int32]


@inline
def _dot(left: _Residues, right: _Residues, stop: int) -> int:
    total = 0
    for i in range(unsigned(stop)):
        total += np.int64(left[i]) * np.int64(right[i])  # type: ignore[assignment]
    return total


@routine
def _inverse(value: int) -> int:
    """The reciprocal modulo the prime, by Euclid's algorithm."""
    previous, current, modulus = 0, 1, PRIME
    while value > 1:
        quotient = int(modulus / value)
        modulus, value = value, modulus - quotient * value
        previous, current = current, previous - quotient * current
    return current % PRIME


@routine
def _dependence_holds(outer_sums: Floats, basis: Ints, lower: _Residues, rank: int) -> bool:
    """Whether column ``basis[rank]`` is, in integers, what elimination found modulo the prime."""
    residues = np.empty(rank + 1, np.int64)
    support = np.empty((rank + 1, basis.shape[1]), np.int64)
    weights = np.empty(rank + 1, np.int64)
    for k in range(rank + 1):
        residues[k] = k == rank
    used = 0
    for k in range(rank, -1, -1):
        weight = residues[k] % PRIME
        if weight == 0:
            continue
        for i in range(unsigned(k)):
            residues[i] -= weight * lower[k, i]
        weights[used] = weight if weight <= PRIME // 2 else weight - PRIME
        if abs(weights[used]) > _LARGEST_COEFFICIENT:
            return False
        for v in range(basis.shape[1]):
            support[used, v] = basis[k, v]
        used += 1
    row = np.empty(used)
    for j in range(used):
        gram_row(outer_sums, support, j, support, 0, used, row)
        total = 0
        for k in range(used):
            total += int(row[k]) * weights[k]
        if total != 0:
            return False
    return True


@kernel
def spanning_columns(columns: Ints, inner_sums: Floats, outer_sums: Floats) -> tuple[Ints, bool]:
    """Columns that are independent on an inner set of cells, and whether they span an outer one.

    Each set is given by Xᵀ1 over its cells. Columns independent modulo a prime are independent,
    and each column left out is checked in integers to be a combination of the others on the outer
    set. So ``True`` proves that both sets have rank ``len(basis)``. ``False`` proves nothing: the
    ranks differ, or a dependence has coefficients that are large or fractional.
    """
    room = min(len(columns), int(inner_sums[0]) + 1)
    basis = np.empty((room, columns.shape[1]), np.int64)
    lower = np.empty((room, room), np.int32)  # the Gram matrix is L D Lᵀ; this is L
    reciprocals = np.empty(room, np.int64)  # of D
    scaled, row = np.empty(room, np.int32), np.empty(room)
    rank, spans = 0, True
    for j in range(len(columns)):
        for v in range(columns.shape[1]):
            basis[rank, v] = columns[j, v]
        gram_row(inner_sums, columns, j, basis, 0, rank + 1, row)
        for k in range(rank):
            scaled[k] = (int(row[k]) - _dot(lower[k], scaled, k)) % PRIME
            lower[rank, k] = np.int64(scaled[k]) * reciprocals[k] % PRIME
        pivot = (int(row[rank]) - _dot(lower[rank], scaled, rank)) % PRIME
        if pivot:
            reciprocals[rank] = _inverse(pivot)
            rank += 1
        elif spans:
            spans = _dependence_holds(outer_sums, basis, lower, rank)
    return basis[:rank], spans
