"""The Cholesky factorisation and its solves, callable from kernels.

A factor R is upper triangular in C order, with H = RᵀR, which LAPACK sees as lower triangular.
numba has no factorisation in place, so LAPACK's is linked by name; that keeps kernels cacheable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy.linalg import lapack

from mosslike.design.columns import dot, gram_row
from mosslike.design.jit import Floats, Ints, routine, unsigned

# A pivot this small, relative to its diagonal entry, is mostly rounding error.
_SMALLEST_PIVOT = 1e-14
_LOWER = ord("L")

binding.add_symbol(
    "mosslike_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
_dpotrf = types.ExternalFunction("mosslike_dpotrf", types.void(*[types.voidptr] * 5))


def cholesky(matrix: Floats) -> bool:
    """Overwrite the upper triangle with its factor; ``False`` if it is not positive definite."""
    return lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1] == 0


def _cholesky(matrix: Any) -> Callable[..., Any]:
    def compiled(matrix: Any) -> bool:
        words = np.empty(3, np.int32)
        words[0], words[1] = _LOWER, len(matrix)
        size = words[1:].ctypes
        _dpotrf(words.ctypes, size, matrix.ctypes, size, words[2:].ctypes)
        return words[2] == 0

    return compiled


overload(cholesky)(_cholesky)


@routine
def factor_gram(sums: Floats, columns: Ints, factor: Floats) -> float:
    """Factor XᵀWX, and return its smallest pivot relative to the diagonal.

    A matrix that is singular to rounding error gets the least ridge that cures it, and then the
    result is 0. It is −1 if no ridge helps, which takes weights that are not finite.
    """
    ridge = 0.0
    while ridge < 1:
        for j in range(len(columns)):
            gram_row(sums, columns, j, columns, j, len(columns), factor[j])
            factor[j, j] += ridge * (factor[j, j] if factor[j, j] > 0 else 1.0)
        smallest = 1.0 if cholesky(factor) else 0.0
        for j in range(len(columns)):
            if not factor[j, j] ** 2 >= smallest * sums[columns[j, 0]]:
                smallest = min(smallest, factor[j, j] ** 2 / sums[columns[j, 0]])
        if smallest > _SMALLEST_PIVOT:
            return smallest if ridge == 0 else 0.0
        ridge = max(100 * ridge, 10 * _SMALLEST_PIVOT)
    return -1.0


@routine
def solve(factor: Floats, vector: Floats) -> float:
    """Overwrite g with H⁻¹g, and return gᵀH⁻¹g."""
    size = len(vector)
    for j in range(size):
        vector[j] = value = vector[j] / factor[j, j]
        for k in range(unsigned(j + 1), unsigned(size)):
            vector[k] -= value * factor[j, k]
    square = dot(vector, vector, 0, size)
    for j in range(size - 1, -1, -1):
        vector[j] = (vector[j] - dot(factor[j], vector, j + 1, size)) / factor[j, j]
    return square
