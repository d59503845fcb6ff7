"""A quadratic surrogate for the log-likelihood, in which changing a model costs O(d²).

Expanding about fixed means m turns every model into a least-squares problem. With H = XᵀMX and
b = Xᵀ(m log m + n − m), the surrogate is ½ bᵀH⁻¹b on the model's columns, so adding a column gains
half its score statistic and deleting one loses half its Wald statistic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.kernels.columns import dot, gram_row
from mosslike.kernels.jit import lean, signed, unsigned
from mosslike.runtime.arrays import Floats, Ints


class Expansion(NamedTuple):
    """Xᵀm and b for the saturated model. The ridge keeps H regular where m has zeros."""

    shape: Ints
    weights: Floats
    response: Floats
    ridge: float
    # If a core of columns is partialled out, what that leaves of H, and each cell's row in it.
    complement: Floats = np.zeros((0, 0))
    rows: Ints = np.zeros(0, np.int64)


class Solution(NamedTuple):
    """H⁻¹ and θ on the leading columns. Columns about to be added are written just after those."""

    columns: Ints
    owners: Ints  # the term of each column
    inverse: Floats
    theta: Floats
    cross: Floats  # room for the rows of H that belong to the columns to be added
    solved: Floats  # and for H⁻¹ times each
    tableau: Floats


@lean
def _regress(expansion: Expansion, fit: Solution, size: int, k: int) -> float:
    """Regress the k-th waiting column on the model, and return its residual response."""
    cross, solved = fit.cross[k], fit.solved[k]
    if len(expansion.rows):
        row = expansion.rows[fit.columns[size + k, 0]]
        for j in range(size + k + 1):
            cross[j] = expansion.complement[row, expansion.rows[unsigned(fit.columns[j, 0])]]
    else:
        gram_row(expansion.weights, fit.columns, size + k, fit.columns, 0, size + k + 1, cross)
    cross[size + k] += expansion.ridge
    for i in range(unsigned(size)):
        solved[i] = 0.0
    for j in range(0, size - 3, 4):
        a, b, c, d = cross[j], cross[j + 1], cross[j + 2], cross[j + 3]
        for i in range(unsigned(size)):
            solved[i] += (
                a * fit.inverse[j, i] + b * fit.inverse[j + 1, i]
                + c * fit.inverse[j + 2, i] + d * fit.inverse[j + 3, i]
            )  # fmt: skip
    for j in range(size - size % 4, size):
        for i in range(unsigned(size)):
            solved[i] += cross[j] * fit.inverse[j, i]
    return expansion.response[fit.columns[size + k, 0]] - dot(cross, fit.theta, 0, size)


@lean
def change(expansion: Expansion, fit: Solution, size: int, going: Ints, waiting: int) -> float:
    """The gain from deleting the columns at the positions ``going`` and adding those waiting."""
    tableau, gone = fit.tableau, len(going)
    last = gone + waiting  # the tableau's row of coefficients and residuals
    for a in range(gone):
        tableau[last, a] = fit.theta[going[a]]
        for b in range(a + 1):
            tableau[a, b] = -fit.inverse[going[a], going[b]]
    for k in range(waiting):
        tableau[last, gone + k] = _regress(expansion, fit, size, k)
        for a in range(gone):
            tableau[gone + k, a] = -fit.solved[k, going[a]]
        for b in range(k + 1):
            explained = dot(fit.cross[k], fit.solved[b], 0, size)
            tableau[gone + k, gone + b] = fit.cross[k, size + b] - explained
    for a in range(gone):
        tableau[last, a] *= -1
    gain = 0.0
    for a in range(last):
        gain += tableau[last, a] ** 2 / tableau[a, a]
        for b in range(a + 1, last + 1):
            ratio = tableau[b, a] / tableau[a, a]
            for c in range(a + 1, min(b + 1, last)):
                tableau[b, c] -= ratio * tableau[c, a]
    return gain / 2


@lean
def _update(fit: Solution, size: int, vector: Floats, scale: float, shift: float) -> None:
    for j in range(size):
        weight = scale * vector[j]
        fit.theta[j] -= shift * vector[j]
        for i in range(unsigned(size)):
            fit.inverse[j, i] += weight * vector[i]


@lean
def add_column(expansion: Expansion, fit: Solution, size: int) -> float:
    """Take in the column at position ``size``, and return the gain."""
    residual, solved = _regress(expansion, fit, size, signed(0)), fit.solved[0]
    variance = fit.cross[0, size] - dot(fit.cross[0], solved, 0, size)
    _update(fit, size, solved, 1 / variance, residual / variance)
    for j in range(size):
        fit.inverse[j, size] = fit.inverse[size, j] = -solved[j] / variance
    fit.inverse[size, size], fit.theta[size] = 1 / variance, residual / variance
    return residual**2 / variance / 2


@lean
def delete_column(fit: Solution, size: int, k: int) -> None:
    """Drop the column at position ``k``, and move the last one into its place."""
    vector, last = fit.solved[0], size - 1
    for j in range(size):
        vector[j] = fit.inverse[k, j]
    _update(fit, size, vector, -1 / vector[k], fit.theta[k] / vector[k])
    for j in range(size):
        fit.inverse[k, j] = fit.inverse[j, k] = fit.inverse[last, j]
    fit.inverse[k, k] = fit.inverse[last, last]
    fit.theta[k], fit.owners[k] = fit.theta[last], fit.owners[last]
    for v in range(fit.columns.shape[1]):
        fit.columns[k, v] = fit.columns[last, v]


def empty_solution(room: int, width: int, most_changed: int) -> Solution:
    """Space for ``room`` columns, of which one move changes at most ``most_changed``."""
    total = room + most_changed
    return Solution(
        np.zeros((total, width), np.int64),
        np.zeros(total, np.int64),
        np.zeros((total, total)),
        np.zeros(total),
        np.zeros((most_changed, total)),
        np.zeros((most_changed, total)),
        np.zeros((most_changed + 1, most_changed + 1)),
    )
