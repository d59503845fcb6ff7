"""A quadratic surrogate for the log-likelihood, in which changing a model costs O(d²).

Expanding about fixed means m turns every model into a least-squares problem. With H = XᵀMX and
b = Xᵀ(m log m + n − m), the surrogate is ½ bᵀH⁻¹b on the model's columns, so adding a column gains
half its score statistic and deleting one loses half its Wald statistic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.kernels.bits import lowest, popcount
from mosslike.kernels.columns import dot
from mosslike.kernels.jit import kernel, lean, signed, unsigned
from mosslike.runtime.arrays import Floats, Ints

MOST_CHANGED = 96  # columns in one move


class Quadratic(NamedTuple):
    """H and b, on every column that a model may have."""

    gram: Floats
    response: Floats


class Solution(NamedTuple):
    """H⁻¹ and θ on the leading ``columns``. Those about to be added wait just after them."""

    columns: Ints
    places: Ints  # of each of H's columns among those
    inverse: Floats
    theta: Floats
    cross: Floats  # for each waiting column, its row of H
    solved: Floats  # H⁻¹ times that
    residuals: Floats  # what the model leaves of its response, and then of its products
    tableau: Floats


def empty_solution(room: int, columns: int) -> Solution:
    """Space for a model with up to ``room`` of so many columns."""
    total = room + MOST_CHANGED
    return Solution(
        np.zeros(total, np.int64),
        np.zeros(columns, np.int64),
        np.zeros((room, room)),
        np.zeros(room),
        np.zeros((MOST_CHANGED, total)),
        np.zeros((MOST_CHANGED, total)),
        np.zeros((MOST_CHANGED, MOST_CHANGED + 1)),
        np.zeros((MOST_CHANGED + 1, MOST_CHANGED + 1)),
    )


@lean
def regress(quadratic: Quadratic, fit: Solution, size: int, k: int) -> None:
    """Regress the k-th waiting column on the model."""
    cross, solved, column = fit.cross[k], fit.solved[k], fit.columns[size + k]
    for j in range(unsigned(size + k + 1)):
        cross[j] = quadratic.gram[column, unsigned(fit.columns[j])]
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
    fit.residuals[k, 0] = quadratic.response[column] - dot(cross, fit.theta, 0, size)
    for b in range(k + 1):
        fit.residuals[k, 1 + b] = cross[size + b] - dot(cross, fit.solved[b], 0, size)


@lean
def change(fit: Solution, going: Ints, gone: int, waiting: int) -> float:
    """The gain from deleting the columns at some places, and adding the regressed ones."""
    tableau, last = fit.tableau, gone + waiting  # the last row has coefficients and residuals
    for a in range(gone):
        tableau[last, a] = -fit.theta[going[a]]
        for b in range(a + 1):
            tableau[a, b] = -fit.inverse[going[a], going[b]]
    for k in range(waiting):
        tableau[last, gone + k] = fit.residuals[k, 0]
        for a in range(gone):
            tableau[gone + k, a] = -fit.solved[k, going[a]]
        for b in range(k + 1):
            tableau[gone + k, gone + b] = fit.residuals[k, 1 + b]
    gain = 0.0
    for a in range(last):
        scale = 1 / tableau[a, a]
        gain += tableau[last, a] ** 2 * scale
        for b in range(a + 1, last + 1):
            ratio = tableau[b, a] * scale
            for c in range(a + 1, min(b + 1, last)):
                tableau[b, c] -= ratio * tableau[c, a]
    return gain / 2


@lean
def _update(fit: Solution, size: int, vector: Floats, scale: float, shift: float) -> None:
    for j in range(size):
        weight, row = scale * vector[j], fit.inverse[j]
        fit.theta[j] -= shift * vector[j]
        for i in range(unsigned(size)):
            row[i] += weight * vector[i]


@lean
def add_columns(quadratic: Quadratic, fit: Solution, size: int, waiting: int) -> None:
    """Take in the waiting columns, of which the first has been regressed."""
    solved = fit.solved[0]
    for place in range(size, size + waiting):
        if place > size:
            regress(quadratic, fit, place, signed(0))
        variance = fit.residuals[0, 1]
        coefficient = fit.residuals[0, 0] / variance
        _update(fit, place, solved, 1 / variance, coefficient)
        for j in range(place):
            fit.inverse[j, place] = fit.inverse[place, j] = -solved[j] / variance
        fit.inverse[place, place], fit.theta[place] = 1 / variance, coefficient
        fit.places[fit.columns[place]] = place


@lean
def delete_column(fit: Solution, size: int, k: int) -> None:
    """Drop the column at place ``k``, and move the last one there."""
    vector, last = fit.solved[0], size - 1
    for j in range(size):
        vector[j] = fit.inverse[k, j]
    _update(fit, size, vector, -1 / vector[k], fit.theta[k] / vector[k])
    for j in range(size):
        fit.inverse[k, j] = fit.inverse[j, k] = fit.inverse[last, j]
    fit.inverse[k, k] = fit.inverse[last, last]
    fit.theta[k], fit.columns[k] = fit.theta[last], fit.columns[last]
    fit.places[fit.columns[k]] = k


@kernel
def bit_gram(bits: Ints) -> Floats:
    """XᵀX, for a 0/1 matrix that is given as a row of words for each column."""
    matrix = np.empty((len(bits), len(bits)))
    for corner in range(0, len(bits), 16):  # a strip at a time, for the sake of the cache
        for k in range(corner, len(bits)):
            for j in range(corner, min(corner + 16, k + 1)):
                left, right, count = bits[j], bits[k], 0
                for word in range(unsigned(len(left))):
                    count += popcount(left[word] & right[word])
                matrix[j, k] = matrix[k, j] = count
    return matrix


@kernel
def bit_sums(bits: Ints, weights: Floats) -> Floats:
    """Xᵀw, for such a matrix."""
    sums = np.zeros(len(bits))
    for j in range(len(bits)):
        for k in range(bits.shape[1]):
            word = bits[j, k]
            while word:
                sums[j] += weights[64 * k + lowest(word)]
                word &= word - 1
    return sums
