"""Damped Newton ascent of θ·t less a total, such as Σ m in a Poisson log-likelihood.

There is one loop, :func:`newton`. Compiled, it takes either objective below. As plain Python it
takes any :class:`Objective`. The method and its stopping rule are those of Boyd and Vandenberghe
(2004, section 9.5), except that a Hessian may serve for several steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numba.extending import overload
from scipy.linalg import lapack

from mosslike.errors import SolverError
from mosslike.kernels.cholesky import factor_gram, solve
from mosslike.kernels.jit import kernel
from mosslike.kernels.yates import (
    subset_products,
    subset_sums,
    superset_sums,
    superset_sums_at_columns,
)
from mosslike.runtime.arrays import Floats, Ints, Mask

MOST_STEPS = 500
NOT_CONVERGED = (
    "Newton's method did not converge; the counts may span more orders of magnitude "
    "than floating point can resolve"
)
# Products of exp θ cannot overflow or underflow while the θ of each sign add up to less than this.
_SAFE_EXPONENT = 600.0
# Far from the optimum a Newton step can be astronomically long. No coefficient moves further.
_LONGEST_STEP = 10.0
# The rounding error of a log-likelihood, relative to the sum of its terms' sizes.
_ROUNDING = 1e-14
# An old Hessian is kept while each step shrinks the decrement at least this much.
_GOOD_CONTRACTION = 0.2
# No step is expected to shrink it more than this.
_BEST_CONTRACTION = 3e-3
# With a decrement above this, the Hessian will have changed too much to keep.
_FAR = 20.0
# Rounding error is never taken to excuse a decrement above this.
MOST_NOISE = 1e-4


class NewtonResult(NamedTuple):
    """The last iterate and its Newton step, with the Hessian there as H = RᵀR.

    Only the upper triangle of ``factor`` is R. ``pivot`` is the least pivot relative to the
    diagonal, or 0 if H needed a ridge to be factored.
    """

    converged: bool
    loglik: float
    theta: Floats
    step: Floats
    factor: Floats
    pivot: float

    def checked(self) -> NewtonResult:
        """The result itself, or :class:`SolverError` if it has not converged."""
        if not self.converged:
            raise SolverError(NOT_CONVERGED)
        return self

    def covariance(self) -> Floats:
        """The inverse of the information matrix H."""
        if not self.pivot:
            raise SolverError("the information matrix is singular to rounding error")
        lower = np.tril(lapack.dpotri(self.factor.T, lower=True)[0])
        return lower + np.tril(lower, -1).T

    def log_determinant(self) -> float:
        """log |H|."""
        return 2 * float(np.log(self.factor.diagonal()).sum())


class Stopping(NamedTuple):
    """When the search ends, which is with the current Hessian unless ``any_hessian`` will do.

    It ends when the decrement gᵀH⁻¹g is below ``tolerance``, or is rounding error and has stopped
    falling. Half of it is the gain predicted for the Newton step δ. No log mean of a 0/1 design
    moves by more than Σ|δ|, so the prediction is off by at most about gᵀH⁻¹g · Σ|δ| / 6, and the
    search also ends when that is below ``error``.
    """

    tolerance: float
    error: float = 0.0
    most_steps: int = MOST_STEPS
    any_hessian: bool = False


class Objective(Protocol):
    """The sums that :func:`newton` needs. With ``fresh`` it will want a new Hessian."""

    def total(self, theta: Floats, fresh: bool) -> float:
        """Move to θ, and give Σ m."""

    def derivatives(self, sums: Floats, factor: Floats, fresh: bool) -> float:
        """Set ``sums`` to Xᵀm. If ``fresh``, set ``factor`` and give its least pivot, or −1."""


class DenseObjective(NamedTuple):
    """Independent columns, of which the first is the intercept, on some cells of a dense table."""

    shape: Ints
    plan: Ints  # the columns' pruned passes
    columns: Ints
    mask: Mask  # the cells to fit
    cells: int  # how many they are
    sums: Floats  # working space, which ends as Xᵀm for the saturated model

    def total(self, theta: Floats, fresh: bool) -> float:
        fill_means(self.shape, self.plan, self.columns, theta, self.sums)
        sums, mask = self.sums, self.mask
        if self.cells < len(sums):
            for i in range(len(sums)):
                sums[i] = sums[i] if mask[i] else 0.0
        if fresh:
            superset_sums(sums, self.shape)
        else:  # the gradient needs Xᵀm only at the columns
            superset_sums_at_columns(sums, self.plan)
        return sums[0]

    def derivatives(self, sums: Floats, factor: Floats, fresh: bool) -> float:
        for j in range(len(sums)):
            sums[j] = self.sums[self.columns[j, 0]]
        return factor_gram(self.sums, self.columns, factor) if fresh else 1.0


class BlanksObjective(NamedTuple):
    """A dense table with blanks, whose case k could be in ``cells[starts[k]:starts[k + 1]]``.

    Its Hessian is the complete table's, so each step is about one of EM's.
    """

    shape: Ints
    plan: Ints
    columns: Ints
    starts: Ints
    cells: Ints
    counts: Floats
    sums: Floats
    shared: Floats  # working space, which ends as the incomplete cases' expected totals

    def total(self, theta: Floats, fresh: bool) -> float:
        fill_means(self.shape, self.plan, self.columns, theta, self.sums)
        means, shared, logs = self.sums, self.shared, 0.0
        for i in range(len(shared)):
            shared[i] = 0.0
        for k in range(len(self.counts)):
            within = 0.0
            for j in range(self.starts[k], self.starts[k + 1]):
                within += means[self.cells[j]]
            logs += self.counts[k] * np.log(within)
            for j in range(self.starts[k], self.starts[k + 1]):
                shared[self.cells[j]] += self.counts[k] * means[self.cells[j]] / within
        superset_sums(means, self.shape)
        superset_sums(shared, self.shape)
        return means[0] - logs

    def derivatives(self, sums: Floats, factor: Floats, fresh: bool) -> float:
        for j in range(len(sums)):
            sums[j] = self.sums[self.columns[j, 0]] - self.shared[self.columns[j, 0]]
        return factor_gram(self.sums, self.columns, factor)


# numba calls no method of a tuple, so the loop calls these, which are compiled as the methods.
def _total(objective: Objective, theta: Floats, fresh: bool) -> float:
    return objective.total(theta, fresh)


def _derivatives(objective: Objective, sums: Floats, factor: Floats, fresh: bool) -> float:
    return objective.derivatives(sums, factor, fresh)


def _compile_as(stub: Callable[..., float], method: str) -> None:
    compiler = overload(stub, jit_options={"error_model": "numpy"}, strict=False)
    compiler(lambda objective, *_: getattr(objective.instance_class, method))


_compile_as(_total, "total")
_compile_as(_derivatives, "derivatives")


@kernel
def fill_means(shape: Ints, plan: Ints, columns: Ints, theta: Floats, out: Floats) -> None:
    """Set ``out`` to exp Xθ at every cell, given the ``columns`` and their :func:`plan_passes`."""
    rise = fall = 0.0
    for value in theta:
        rise += max(value, 0.0)
        fall += max(-value, 0.0)
    if max(rise, fall) < _SAFE_EXPONENT:
        for j in range(len(theta)):
            out[columns[j, 0]] = math.exp(theta[j])
        subset_products(out, plan)
        return
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(theta)):
        out[columns[j, 0]] = theta[j]
    subset_sums(out, shape)
    for i in range(len(out)):
        out[i] = np.exp(out[i])


@kernel
def starting_point(
    columns: Ints, weights: Floats, response: Floats, theta: Floats, factor: Floats
) -> None:
    """Set ``theta`` by one step of iteratively reweighted least squares, from look-ups alone.

    The step starts from any means m, given ``weights`` = Xᵀm and ``response`` = Xᵀ(m log m + n).
    Leaves the Hessian at m in ``factor``.
    """
    for j in range(len(columns)):
        theta[j] = response[columns[j, 0]] - weights[columns[j, 0]]
    factor_gram(weights, columns, factor)
    solve(factor, theta)


@kernel
def _measure(theta: Floats, totals: Floats, step: Floats) -> tuple[float, float, float, float]:
    """θ·t and the sum of its terms' sizes, and the largest and the sum of the step's sizes."""
    linear = sizes = longest = reach = 0.0
    for j in range(len(theta)):
        linear, sizes = linear + theta[j] * totals[j], sizes + abs(theta[j] * totals[j])
        longest, reach = max(longest, abs(step[j])), reach + abs(step[j])
    return linear, sizes, longest, reach


@kernel
def _combine(out: Floats, base: Floats, scale: float, step: Floats) -> None:
    for j in range(len(out)):
        out[j] = base[j] + scale * step[j]


@kernel
def newton(
    objective: Objective,
    totals: Floats,
    theta: Floats,
    factor: Floats,
    stopping: Stopping,
    reuse: bool,
    level: float,
) -> NewtonResult:
    """Maximise θ·``totals`` − Σ m. The log-likelihood returned includes the last step's gain.

    ``theta`` goes in as the start, and it and ``factor`` are overwritten. With ``reuse``,
    ``factor`` goes in as a nearby Hessian, and Hessians are kept while they work. ``level`` is the
    intercept of the uniform table, which replaces a start that is worse, or NaN if there is none.
    """
    tolerance, error, most_steps, any_hessian = stopping
    sums, step, last = np.zeros(len(theta)), np.zeros(len(theta)), np.zeros(len(theta))
    floor = -np.inf if math.isnan(level) else totals[0] * (level - 1)
    loglik = decrement = np.inf
    scale, pivot, fresh = 0.0, 0.0, not reuse
    for _ in range(most_steps):
        total = _total(objective, theta, fresh)
        loglik = _measure(theta, totals, step)[0] - total
        if not loglik >= floor:  # go back half way, or from a bad start to the uniform table
            if scale == 0:
                last[0], floor = level, -np.inf
            scale, fresh = scale / 2, True
            _combine(theta, last, scale, step)
            continue
        pivot = _derivatives(objective, sums, factor, fresh)
        if pivot < 0:
            break
        _combine(step, totals, -1.0, sums)
        before, decrement = decrement, solve(factor, step)
        _, sizes, longest, reach = _measure(theta, totals, step)
        noise = _ROUNDING * (abs(total) + sizes)
        stalled = before / 2 < decrement < min(noise**2, MOST_NOISE)
        if (fresh or any_hessian) and (
            decrement < tolerance or stalled or (reach < 1 and decrement * reach < 6 * error)
        ):
            return NewtonResult(True, loglik + decrement / 2, theta, step, factor, pivot)

        floor, scale = loglik - noise, _LONGEST_STEP / max(longest, _LONGEST_STEP)
        _combine(last, theta, 0.0, step)
        _combine(theta, last, scale, step)
        fresh = not reuse or _needs_hessian(stopping, fresh, before, decrement, reach)
    return NewtonResult(False, loglik, theta, step, factor, pivot)


@kernel
def _needs_hessian(
    stopping: Stopping, fresh: bool, before: float, decrement: float, reach: float
) -> bool:
    """Whether the old Hessian is failing, or the next step should be the last."""
    contraction = min(decrement / before, decrement) if fresh else decrement / before
    if not contraction <= _GOOD_CONTRACTION or decrement > _FAR:
        return True
    expected = max(min(contraction, decrement), _BEST_CONTRACTION)
    enough = max(stopping.tolerance, 6 * stopping.error / (reach * math.sqrt(expected)))
    return decrement * expected < enough and not stopping.any_hessian
