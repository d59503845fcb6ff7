"""Damped Newton ascent of a Poisson log-likelihood whose sums come from a function.

This serves trees and general design matrices. Dense tables have the compiled :mod:`newton`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mosslike.errors import SolverError
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats

# Gives Σ m at θ, and a function that gives the pair Xᵀm and XᵀWX there.
Objective = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]
# The rounding error of a log-likelihood, relative to the sum of its terms' sizes.
_ROUNDING = 1e-14
# Far from the optimum a Newton step can be astronomically long. No coefficient moves further.
_LONGEST_STEP = 10.0
_HALVINGS = 50
MOST_STEPS = 500
NOT_CONVERGED = (
    "Newton's method did not converge; the counts may span more orders of magnitude "
    "than floating point can resolve"
)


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


def newton(
    objective: Objective,
    totals: Floats,
    theta: Floats,
    tolerance: float,
    most_steps: int = MOST_STEPS,
) -> NewtonResult:
    """Maximise θ·totals − Σ m, until the decrement gᵀH⁻¹g is below ``tolerance``."""
    total, derivatives = objective(theta)
    loglik = theta @ totals - total
    for _ in range(most_steps):
        deadline.check()
        sums, hessian = derivatives()
        step, factor, pivot = _solve(hessian, totals - sums)
        decrement = step @ (totals - sums)
        noise = _ROUNDING * (total + np.abs(theta * totals).sum())
        if decrement < max(tolerance, min(noise**2, 1e-4)):
            loglik += decrement / 2
            return NewtonResult(True, float(loglik), theta, step, factor, pivot)
        scale = min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_HALVINGS):
            trial = theta + scale * step
            total, derivatives = objective(trial)
            if trial @ totals - total >= loglik + scale * decrement / 10 - noise:
                break
            scale /= 2
        else:
            break
        theta, loglik = trial, trial @ totals - total
    return NewtonResult(False, float(loglik), theta, step, factor, pivot)


def _solve(hessian: Floats, gradient: Floats) -> tuple[Floats, Floats, float]:
    """H⁻¹g, the factor and the least relative pivot, which is 0 if H needed a ridge to be factored."""
    diagonal, ridge = np.maximum(hessian.diagonal(), 1e-300), 0.0
    while ridge < 1:
        matrix = hessian + np.diag(ridge * diagonal) if ridge else hessian
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        pivot = 0.0 if failed else (factor.diagonal() ** 2 / diagonal).min()
        if pivot > _ROUNDING:
            step = lapack.dpotrs(factor, gradient, lower=True)[0]
            return step, factor.T, 0.0 if ridge else float(pivot)
        ridge = max(100 * ridge, 10 * _ROUNDING)
    return np.full(len(gradient), np.nan), hessian, 0.0
