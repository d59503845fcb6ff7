"""The Cholesky factorisation, its updates and its solves, callable from kernels.

A factor R is upper triangular in C order, with H = RᵀR, which LAPACK sees as lower triangular.
It may fill just the leading corner of its array. numba has no factorisation in place, so LAPACK's
is linked by name; that keeps kernels cacheable. The updates are those of Gill, Golub, Murray and
Saunders (1974).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy.linalg import lapack

from mosslike.kernels.columns import dot, gram_row
from mosslike.kernels.jit import kernel, lean, routine, unsigned
from mosslike.runtime.arrays import Floats, Ints

# A pivot this small, relative to its diagonal entry, is mostly rounding error.
SMALLEST_PIVOT = 1e-14
# An update is given up at this pivot, since a fresh factor can have a ridge.
_SMALLEST_UPDATE = 1e-9
_LOWER = ord("L")

binding.add_symbol(
    "mosslike_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
_dpotrf = types.ExternalFunction("mosslike_dpotrf", types.void(*[types.voidptr] * 5))


def cholesky(matrix: Floats, size: int) -> bool:
    """Overwrite a corner with its factor; ``False`` if it is not positive definite."""
    factor, failed = lapack.dpotrf(matrix[:size, :size].T, lower=True, clean=False)
    matrix[:size, :size] = factor.T
    return failed == 0


def _cholesky(matrix: Any, size: Any) -> Callable[..., Any]:
    def compiled(matrix: Any, size: Any) -> bool:
        words = np.empty(4, np.int32)
        words[0], words[1], words[2] = _LOWER, size, len(matrix)
        _dpotrf(words.ctypes, words[1:].ctypes, matrix.ctypes, words[2:].ctypes, words[3:].ctypes)
        return words[3] == 0

    return compiled


overload(cholesky)(_cholesky)


@routine
def factor_gram(sums: Floats, columns: Ints, factor: Floats) -> float:
    """Factor XᵀWX, given ``sums`` = Xᵀw, and return its least pivot relative to the diagonal.

    A matrix that is singular to rounding error gets the least ridge that cures it, and then the
    result is 0. It is −1 if no ridge helps, which takes weights that are not finite.
    """
    ridge = 0.0
    while ridge < 1:
        for j in range(len(columns)):
            gram_row(sums, columns, j, columns, j, len(columns), factor[j])
            factor[j, j] += ridge * (factor[j, j] if factor[j, j] > 0 else 1.0)
        smallest = 1.0 if cholesky(factor, len(columns)) else 0.0
        for j in range(len(columns)):
            if not factor[j, j] ** 2 >= smallest * sums[columns[j, 0]]:
                smallest = min(smallest, factor[j, j] ** 2 / sums[columns[j, 0]])
        if smallest > SMALLEST_PIVOT:
            return smallest if ridge == 0 else 0.0
        ridge = max(100 * ridge, 10 * SMALLEST_PIVOT)
    return -1.0


@lean
def _solve_lower(factor: Floats, vector: Floats, size: int) -> float:
    """Overwrite g with R⁻ᵀg, and return its square."""
    for j in range(size):
        vector[j] = value = vector[j] / factor[j, j]
        for k in range(unsigned(j + 1), unsigned(size)):
            vector[k] -= value * factor[j, k]
    return dot(vector, vector, 0, size)


@kernel
def solve(factor: Floats, vector: Floats) -> float:
    """Overwrite g in ``vector`` with H⁻¹g, given the ``factor`` of H, and return gᵀH⁻¹g."""
    size = len(vector)
    square = _solve_lower(factor, vector, size)
    for j in range(size - 1, -1, -1):
        vector[j] = (vector[j] - dot(factor[j], vector, j + 1, size)) / factor[j, j]
    return square


@lean
def append_column(factor: Floats, size: int, row: Floats) -> bool:
    """Extend a factor by a ``row`` of H, which is overwritten; ``False`` if H becomes singular."""
    pivot = row[size] - _solve_lower(factor, row, size)
    for j in range(size):
        factor[j, size] = row[j]
    factor[size, size] = math.sqrt(abs(pivot))
    return pivot > _SMALLEST_UPDATE * row[size]


@lean
def remove_column(factor: Floats, size: int, k: int, row: Floats) -> None:
    """Take row and column ``k`` out of H, by Givens rotations. ``row`` is working space."""
    for j in range(k + 1):
        for i in range(unsigned(k), unsigned(size - 1)):
            row[i] = factor[j, i] = factor[j, i + unsigned(1)]
    for j in range(k, size - 1):
        target, below = factor[j], factor[j + 1, 1:]
        length = math.sqrt(row[j] ** 2 + below[j] ** 2)
        cosine, sine = below[j] / length, row[j] / length
        for i in range(unsigned(j), unsigned(size - 1)):
            target[i], row[i] = cosine * below[i] + sine * row[i], cosine * row[i] - sine * below[i]
