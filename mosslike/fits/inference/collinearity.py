"""Columns of a design matrix that are nearly combinations of the others."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from mosslike.errors import MosslikeWarning, listing
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats, Ints, Mask

# Each of these is a column's distance from the span of others, relative to its length.
_WEAK = 1e-3  # any nearer, and XᵀWX loses more than six digits
_SINGLE_ROUNDING = 2e-6  # what single precision, or seven printed digits, may leave
RANK_TOLERANCE = 1e-9  # any nearer, and a column that is not exact counts as dependent
_DOUBLE_ROUNDING = 1e-13
_EXACT_DIGITS, _SINGLE_DIGITS = 5, 9


def lengths_of(matrix: Any) -> Floats:
    """The length of each column of a sparse matrix, or 1 for a column of zeros."""
    lengths = np.sqrt(matrix.power(2).sum(axis=0))
    return np.where(lengths > 0, lengths, 1.0)


def well_conditioned(matrix: Any) -> tuple[Any, Any]:
    """XT and T, such that a fit to XT loses few digits. X must have independent columns.

    A weak column, like the cube of an uncentred year, gives way to what the others leave of it.
    The rest stay sparse.
    """
    scaling = sparse.diags_array(1 / lengths_of(matrix))
    unit = matrix @ scaling
    strong, factor = _strong_columns(unit, _WEAK)
    weak = np.setdiff1d(np.arange(matrix.shape[1]), strong)
    if not len(weak):
        return matrix, sparse.eye_array(matrix.shape[1], format="csr")
    shares, rest = _regress(unit[:, weak], unit[:, strong], factor)
    basis, triangle = linalg.qr(rest, mode="economic")
    change = np.zeros((matrix.shape[1], len(weak)))
    change[weak] = linalg.solve_triangular(triangle, np.eye(len(weak)))
    change[strong] = -shares @ change[weak]
    chosen = sparse.eye_array(matrix.shape[1], format="csr")[:, strong]
    return (
        sparse.hstack([unit[:, strong], sparse.csr_array(basis)], format="csr"),
        scaling @ sparse.hstack([chosen, sparse.csr_array(change)], format="csr"),
    )


def rounded_dependence(matrix: Any, names: Sequence[str]) -> tuple[Mask, Mask]:
    """Columns that only single-precision rounding keeps independent, and all that they involve.

    Gives a warning that names them. Columns that are as near to dependent, but whose digits show
    no sign of rounding, get the warning alone.
    """
    dependent, involved = np.zeros((2, matrix.shape[1]), bool)
    values = matrix.data
    exact = throughout(matrix, (values % 1 == 0) | _has_digits(values, _EXACT_DIGITS))
    if exact.all():
        return dependent, involved
    with np.errstate(over="ignore"):
        stored = values.astype(np.float32) == values
    single = ~exact & throughout(matrix, stored | _has_digits(values, _SINGLE_DIGITS))
    unit, suspects = matrix @ sparse.diags_array(1 / lengths_of(matrix)), np.flatnonzero(~exact)
    strong, factor = _strong_columns(unit[:, exact], _SINGLE_ROUNDING)
    strong = np.flatnonzero(exact)[strong]
    shares, rest = _regress(unit[:, suspects], unit[:, strong], factor)
    triangle, order = linalg.qr(rest, mode="r", pivoting=True)
    distances = np.abs(triangle.diagonal())
    rank = int((distances > _SINGLE_ROUNDING).sum())
    for k in range(rank, int((distances > _DOUBLE_ROUNDING).sum())):
        weights = np.zeros(matrix.shape[1])
        weights[suspects[order[:rank]]] = linalg.solve(triangle[:rank, :rank], triangle[:rank, k])
        weights[suspects[order[k]]] = -1
        weights[strong] = -shares @ weights[suspects]
        # A column takes part if it does far more than rounding error could.
        parts = np.abs(weights) > 100 * distances[k]
        j = suspects[order[k]]
        others = [i for i in np.argsort(-np.abs(weights)).tolist() if parts[i] and i != j]
        text = f"the column {names[j]!r} is a combination of "
        text += listing([repr(names[i]) for i in others], 6)
        if single[parts].any() or distances[k] <= RANK_TOLERANCE * np.abs(weights).max():
            dependent[j], involved[parts] = True, True
            text += " but for rounding, as in single precision, so it is taken to be exactly that"
        else:
            text += f" to within {distances[k]:.0e} of its length; if that is rounding, drop it"
        warnings.warn(text, MosslikeWarning, stacklevel=3)
    return dependent, involved


def _has_digits(values: Floats, digits: int) -> Mask:
    """Which values can be written with so many significant digits."""
    mantissas = values / 10.0 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)
    return np.abs(mantissas - mantissas.round()) <= 1e-14 * np.abs(mantissas)


def throughout(matrix: Any, holds: Mask) -> Mask:
    """The columns in which something holds of every stored entry."""
    return np.bincount(matrix.indices, ~holds, matrix.shape[1]) == 0


def _strong_columns(unit: Any, distance: float) -> tuple[Ints, Floats]:
    """Unit columns that are each this far from those before, and R in their Gram matrix RᵀR."""
    if not unit.shape[1]:
        return np.empty(0, np.int64), np.empty((0, 0))
    factor, order, rank, _ = linalg.lapack.dpstrf((unit.T @ unit).toarray(), distance**2)
    return order[:rank] - 1, factor[:rank, :rank]


def _regress(columns: Any, basis: Any, factor: Floats) -> tuple[Floats, Floats]:
    """Least-squares coefficients and residuals, refined to make up for the normal equations."""
    memory.require(32 * columns.shape[0] * columns.shape[1], "this design", "use fewer columns")
    shares, rest = np.zeros((basis.shape[1], columns.shape[1])), columns.toarray()
    for _ in range(3):
        change = linalg.cho_solve((factor, False), basis.T @ rest)
        shares, rest = shares + change, rest - basis @ change
    return shares, rest
