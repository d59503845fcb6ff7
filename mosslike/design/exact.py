"""Ranks and kernels of integer Gram matrices, in exact arithmetic of any size."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.design.dense import DenseTable
from mosslike.kernels.columns import gram
from mosslike.kernels.modular_rank import empty_rank_factor, spanning_columns
from mosslike.runtime.arrays import Floats, Ints

# An array of Python integers, which cannot overflow.
Integers = NDArray[np.object_]
# Sums of a model's worth of numbers this long are exact in floating point.
_LIMB_BITS = 27
_SMALL_ENOUGH = 100


def to_flint(matrix: NDArray[Any]) -> Any:
    """A matrix of whole numbers as a FLINT matrix."""
    from flint import fmpz_mat

    whole = matrix if matrix.dtype == object else matrix.astype(np.int64)
    return fmpz_mat(*matrix.shape, whole.ravel().tolist())


def from_flint(matrix: Any) -> Integers:
    """The inverse of :func:`to_flint`."""
    entries = np.array([int(entry) for entry in matrix.entries()], object)
    return entries.reshape(matrix.nrows(), matrix.ncols())


def primitive(rows: Integers) -> Integers:
    """Divide each row by the greatest common divisor of its entries."""
    if not rows.size:
        return rows
    return rows // np.maximum(np.abs(np.gcd.reduce(rows, axis=1, keepdims=True)), 1)


def echelon(matrix: NDArray[Any]) -> tuple[Ints, Integers]:
    """The first independent columns of an integer matrix, and a basis of its kernel as rows.

    Kernel row k is positive at the k-th dependent column, and zero at the other dependent ones.
    """
    size = matrix.shape[1]
    reduced, scale, rank = to_flint(matrix).rref()
    pivots: list[int] = []
    for j in range(size):
        if len(pivots) < rank and reduced[len(pivots), j] != 0:
            pivots.append(j)
    free = np.setdiff1d(np.arange(size), pivots).tolist()
    kernel = np.zeros((len(free), size), object)
    for row, j in zip(kernel, free, strict=True):
        row[pivots] = [-int(reduced[k, j]) for k in range(rank)]
        row[j] = int(scale) if rank else 1
    return np.array(pivots, np.int64), primitive(kernel if scale >= 0 else -kernel)


def shorten(rows: Integers) -> Integers:
    """Another basis of the rows' span, with small entries, which suits a floating-point LP."""
    if np.abs(rows).max(initial=0) <= _SMALL_ENOUGH:
        return rows
    return primitive(from_flint(to_flint(rows).lll()))


def basis_on(columns: Ints, sums: Floats) -> Ints:
    """A largest set of the columns that is independent on the cells whose Xᵀ1 is ``sums``."""
    basis, spans = spanning_columns(columns, sums, sums, empty_rank_factor(*columns.shape))
    return basis if spans else columns[echelon(gram(sums, columns, columns))[0]]


def kernel_on(columns: Ints, sums: Floats) -> Integers:
    """A basis, as rows, of the θ with Xθ = 0 on the cells whose Xᵀ1 is ``sums``."""
    return echelon(gram(sums, columns, columns))[1]


def apply_exactly(dense: DenseTable, columns: Ints, theta: Integers, cells: Ints) -> NDArray[Any]:
    """Xθ at some cells for integer θ of any size: 64-bit integers if they surely fit."""
    if np.abs(theta).sum() < 1 << 52:
        return dense.apply(columns, theta)[cells].astype(np.int64)
    high, low = theta >> _LIMB_BITS, theta & ((1 << _LIMB_BITS) - 1)
    high, low = (apply_exactly(dense, columns, part, cells).astype(object) for part in (high, low))
    return (high << _LIMB_BITS) + low
