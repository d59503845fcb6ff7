"""Ranks and kernels of integer Gram matrices, in exact arithmetic of any size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.errors import SolverError
from mosslike.faces.matrices import modular
from mosslike.faces.matrices.budget import FLOPS, afford
from mosslike.faces.matrices.dense import DenseTable
from mosslike.kernels.columns import gram
from mosslike.kernels.modular_rank import empty_rank_factor, spanning_columns
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

# An array of Python integers, which cannot overflow.
Integers = NDArray[np.object_]
# Sums of a model's worth of numbers this long are exact in floating point.
_LIMB_BITS = 27
_SMALL_ENOUGH = 100
ROUNDING_BITS = 40
# Up to here the compiled elimination, which takes a column at a time, is as fast as any.
FEW_COLUMNS = 400
_ROWS_AT_ONCE = 256
# Rough times of a step of FLINT's arithmetic, and of passing it one number.
_FLINT_SECONDS, _ENTRY_SECONDS = 1e-9, 3e-7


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
    """The first independent columns of an integer Gram matrix, and a basis of its kernel as rows.

    Kernel row k is positive at the k-th dependent column, and zero at the other dependent ones.
    """
    pivots, kernel = compact_echelon(matrix)
    return pivots, kernel.astype(object)


def compact_echelon(matrix: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """:func:`echelon`, with the kernel in 64-bit integers if its entries are small.

    It is found modulo a prime and confirmed in the integers. Failing that, FLINT solves for it.
    """
    if np.abs(matrix.diagonal()).max(initial=0) >= 1 << 52:
        return _flint_echelon(matrix)
    matrix = matrix.astype(np.float64, copy=False)
    for prime in modular.PRIMES:
        found = modular.Elimination(matrix, prime)
        if found.is_faithful:
            kernel = found.small_kernel()
            if kernel is not None and _annihilates(kernel, matrix):
                return found.pivots, kernel.astype(np.int64)
            if (solved := _solved_kernel(matrix, found.pivots)) is not None:
                return found.pivots, solved
    return _flint_echelon(matrix)


def _annihilates(kernel: Floats, matrix: Floats) -> bool:
    """Whether KG = 0, if floating point can say so exactly."""
    if np.abs(kernel).sum(axis=1).max(initial=0) * matrix.diagonal().max(initial=0) >= 1 << 52:
        return False
    for start in range(0, len(kernel), _ROWS_AT_ONCE):
        deadline.check()
        rows = kernel[start : start + _ROWS_AT_ONCE]
        used = np.flatnonzero(rows.any(axis=0))
        if (rows[:, used] @ matrix[used]).any():
            return False
    return True


def _solved_kernel(matrix: Floats, pivots: Ints) -> Integers | None:
    """The kernel, given independent columns; ``None`` if they are not the first that span."""
    free = np.setdiff1d(np.arange(len(matrix)), pivots)
    weights, scale = solve(matrix[np.ix_(pivots, pivots)], matrix[np.ix_(pivots, free)])
    kernel = np.zeros((len(free), len(matrix)), object)
    kernel[:, pivots], kernel[np.arange(len(free)), free] = -weights.T, scale
    kernel = primitive(kernel)
    if (weights[pivots[:, None] > free] != 0).any() or product(matrix[free], kernel.T).any():
        return None
    return kernel


def _flint_echelon(matrix: NDArray[Any]) -> tuple[Ints, Integers]:
    size = len(matrix)
    afford(_FLINT_SECONDS * size**4)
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


def solve(matrix: NDArray[Any], sides: NDArray[Any]) -> tuple[Integers, int]:
    """The solution of a regular integer system, as numerators and their positive denominator."""
    afford(_FLINT_SECONDS * len(matrix) ** 3 * sides.shape[1] + _ENTRY_SECONDS * matrix.size)
    numerators, scale = to_flint(matrix).solve(to_flint(sides)).numer_denom()
    return from_flint(numerators), int(scale)


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """The product of two integer matrices: 64-bit integers if they surely fit."""
    deadline.check()
    largest = [int(np.abs(matrix).max(initial=1)) for matrix in (left, right)]
    if largest[0] * largest[1] * max(len(right), 1) < 1 << 52:
        afford(left.size * right.shape[1] / FLOPS)
        return (left.astype(np.float64) @ right.astype(np.float64)).astype(np.int64)
    afford(_FLINT_SECONDS * left.size * right.shape[1] + _ENTRY_SECONDS * (left.size + right.size))
    return from_flint(to_flint(left) * to_flint(right))


def as_exact_floats(vectors: NDArray[Any]) -> Floats:
    """Integer vectors as floats, if every sum of a vector's entries is then exact."""
    if not fits_floats(vectors):
        raise SolverError("an equation of the face has coefficients too large to check exactly")
    return vectors.astype(np.float64)


def fits_floats(vectors: NDArray[Any]) -> bool:
    """Whether every sum of a vector's entries is exact in floating point."""
    return bool(np.abs(vectors).sum(axis=-1, keepdims=True).max(initial=0) < 1 << 52)


def rounded(values: Floats, bits: int) -> Integers:
    """Whole numbers in nearly the same proportions: the nearest to 2^bits times each value."""
    scale = 2.0**bits
    return np.array([round(value * scale) for value in values.tolist()], object)


def roundings(vector: Floats, pivots: Ints, kernel: NDArray[Any]) -> Iterator[Integers]:
    """Integer vectors in the span of an :func:`echelon` kernel, ever closer to a vector's ray.

    Each kernel row alone is non-zero at its own free column, which so gives its coefficient.
    """
    free = np.setdiff1d(np.arange(len(vector)), pivots)
    units = kernel[np.arange(len(free)), free].astype(object)
    for bits in (0, 4, 12, ROUNDING_BITS):
        weights = rounded(vector[free], bits) * units.max(initial=1) // units
        yield primitive(product(weights[None, :], kernel))[0].astype(object)


def shorten(rows: NDArray[Any]) -> NDArray[Any]:
    """Another basis of the rows' span, with small entries, which suits a floating-point LP."""
    if np.abs(rows).max(initial=0) <= _SMALL_ENOUGH:
        return rows
    afford(_FLINT_SECONDS * rows.size * len(rows) * int(np.abs(rows).max()).bit_length())
    return primitive(from_flint(to_flint(rows).lll()))


def basis_on(columns: Ints, sums: Floats) -> Ints:
    """A largest set of the columns that is independent on the cells whose Xᵀ1 is ``sums``."""
    if len(columns) <= FEW_COLUMNS:
        basis, spans = spanning_columns(columns, sums, sums, empty_rank_factor(*columns.shape))
        if spans:
            return basis
    columns = columns[sums[columns[:, 0]] > 0]
    return columns[compact_echelon(gram(sums, columns, columns))[0]]


def apply_exactly(dense: DenseTable, columns: Ints, theta: Integers, cells: Ints) -> NDArray[Any]:
    """Xθ at some cells for integer θ of any size: 64-bit integers if they surely fit."""
    deadline.check()
    if fits_floats(theta):
        return dense.apply(columns, theta)[cells].astype(np.int64)
    high, low = theta >> _LIMB_BITS, theta & ((1 << _LIMB_BITS) - 1)
    high, low = (apply_exactly(dense, columns, part, cells).astype(object) for part in (high, low))
    return (high << _LIMB_BITS) + low
