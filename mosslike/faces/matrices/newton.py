"""Run the loop of :mod:`mosslike.kernels.newton` on sums that come from any source."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mosslike.faces.matrices.budget import afford_factoring
from mosslike.kernels import newton as loop
from mosslike.kernels.cholesky import SMALLEST_PIVOT
from mosslike.kernels.columns import gram
from mosslike.kernels.newton import DenseObjective, NewtonResult, Stopping, fill_means
from mosslike.kernels.yates import superset_sums
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats

__all__ = [
    "Evaluation", "NewtonResult", "dense_evaluation", "dense_newton", "factorise", "maximise",
    "with_ridge",
]  # fmt: skip

# A dense step that costs more than this, in units of p·|I| + d³/30, leaves the loop to Python,
# which can stop between steps.
_LONG_STEP = 3e7


class Evaluation(NamedTuple):
    """What an objective takes from θ·totals at some θ, with its gradient and Hessian on demand.

    For a complete table those are Σ m, Xᵀm and XᵀWX.
    """

    total: float
    sums: Callable[[], Floats]
    hessian: Callable[[], Floats]


class _Evaluated:
    """A :class:`~mosslike.kernels.newton.Objective` whose sums come from a function."""

    def __init__(self, evaluate: Callable[[Floats], Evaluation]) -> None:
        self._evaluate = evaluate

    def total(self, theta: Floats, fresh: bool) -> float:
        deadline.check()
        self._last = self._evaluate(theta)
        return self._last.total

    def derivatives(self, sums: Floats, factor: Floats, fresh: bool) -> float:
        sums[:] = self._last.sums()
        return factorise(self._last.hessian(), factor) if fresh else 1.0


def factorise(hessian: Floats, factor: Floats) -> float:
    """Like :func:`~mosslike.kernels.cholesky.factor_gram`, for a matrix that is given."""
    diagonal, ridge = np.maximum(hessian.diagonal(), 1e-300), 0.0
    while ridge < 1:
        afford_factoring(len(hessian))
        factor[:] = hessian
        if ridge:
            np.fill_diagonal(factor, (1 + ridge) * diagonal)
        _, failed = lapack.dpotrf(factor.T, lower=True, clean=False, overwrite_a=True)
        pivot = 0.0 if failed else (factor.diagonal() ** 2 / diagonal).min()
        if pivot > SMALLEST_PIVOT:
            return 0.0 if ridge else float(pivot)
        ridge = max(100 * ridge, 10 * SMALLEST_PIVOT)
    return -1.0


def maximise(
    evaluate: Callable[[Floats], Evaluation],
    totals: Floats,
    theta: Floats,
    stopping: Stopping,
    factor: Floats | None = None,
    level: float = math.nan,
    lengths: Floats | None = None,
) -> NewtonResult:
    """Maximise θ·totals less the total that ``evaluate`` gives. Every fit in Python comes here.

    Given the ``factor`` of a nearby Hessian, which is overwritten, it keeps Hessians while they
    work. ``level`` is the intercept of the uniform table, if that is in the model. ``lengths``
    are the largest entries of the columns, by which the limit on a step keeps its meaning.
    """
    if lengths is not None:

        def scaled(point: Floats) -> Evaluation:
            total, sums, hessian = evaluate(point / lengths)
            return Evaluation(total, lambda: sums() / lengths, lambda: hessian() / squares)

        squares = np.outer(lengths, lengths)
        found = maximise(scaled, totals / lengths, theta * lengths, stopping)
        return found._replace(
            theta=found.theta / lengths, step=found.step / lengths, factor=found.factor * lengths
        )
    plain = getattr(loop.newton, "py_func", loop.newton)
    room = np.empty((len(theta), len(theta))) if factor is None else factor
    theta, totals = np.array(theta, float), np.array(totals, float)
    return plain(_Evaluated(evaluate), totals, theta, room, stopping, factor is not None, level)


def with_ridge(at: Evaluation, theta: Floats, precision: Floats | float) -> Evaluation:
    """An evaluation with the penalty of independent normal priors on the coefficients."""
    pull = precision * theta
    return Evaluation(
        at.total + float(pull @ theta) / 2,
        lambda: at.sums() + pull,
        lambda: at.hessian() + precision * np.eye(len(theta)),
    )


def dense_newton(
    objective: DenseObjective,
    totals: Floats,
    theta: Floats,
    stopping: Stopping,
    factor: Floats | None,
) -> NewtonResult:
    """:func:`maximise` on a dense table, in compiled code if each step is brief."""
    level, size = math.log(totals[0] / objective.cells), len(theta)
    if len(objective.shape) * len(objective.mask) + size**3 / 30 > _LONG_STEP:
        return maximise(
            partial(dense_evaluation, objective), totals, theta, stopping, factor, level
        )
    deadline.check()
    room = np.empty((size, size)) if factor is None else factor
    return loop.newton(objective, totals, theta, room, stopping, factor is not None, level)


def dense_evaluation(objective: DenseObjective, theta: Floats) -> Evaluation:
    """The sums at θ on a dense table. They hold until the objective is next evaluated."""
    shape, plan, columns, mask, cells, sums = objective
    fill_means(shape, plan, columns, theta, sums)
    if cells < len(sums):
        sums[~mask] = 0
    superset_sums(sums, shape)
    return Evaluation(sums[0], lambda: sums[columns[:, 0]], lambda: gram(sums, columns, columns))
