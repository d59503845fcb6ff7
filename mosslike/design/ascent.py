"""Damped Newton ascent of a Poisson log-likelihood whose sums come from a function.

This serves trees and general design matrices. Dense tables have the compiled :mod:`newton`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mosslike.runtime.arrays import Floats

# Gives Σ m at θ, and a function that gives the pair Xᵀm and XᵀWX there.
Objective = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]
# The rounding error of a log-likelihood, relative to the sum of its terms' sizes.
_ROUNDING = 1e-14
# Far from the optimum a Newton step can be astronomically long. No coefficient moves further.
_LONGEST_STEP = 10.0
_HALVINGS = 50


class NewtonResult(NamedTuple):
    """The last iterate, its Hessian and Newton step, and the Hessian's least relative pivot."""

    converged: bool
    loglik: float
    theta: Floats
    hessian: Floats
    step: Floats
    pivot: float


def ascend(
    objective: Objective, totals: Floats, theta: Floats, tolerance: float, most_steps: int
) -> NewtonResult:
    """Maximise θ·totals − Σ m, until the decrement gᵀH⁻¹g is below ``tolerance``."""
    total, derivatives = objective(theta)
    loglik = theta @ totals - total
    for _ in range(most_steps):
        sums, hessian = derivatives()
        step, pivot = _solve(hessian, totals - sums)
        decrement = step @ (totals - sums)
        noise = _ROUNDING * (total + np.abs(theta * totals).sum())
        if decrement < max(tolerance, min(noise**2, 1e-4)):
            return NewtonResult(True, float(loglik + decrement / 2), theta, hessian, step, pivot)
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
    return NewtonResult(False, float(loglik), theta, hessian, step, pivot)


def _solve(hessian: Floats, gradient: Floats) -> tuple[Floats, float]:
    """H⁻¹g and the least relative pivot, which is 0 if H needed a ridge to be factored."""
    diagonal, ridge = np.maximum(hessian.diagonal(), 1e-300), 0.0
    while ridge < 1:
        matrix = hessian + np.diag(ridge * diagonal) if ridge else hessian
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        pivot = 0.0 if failed else (factor.diagonal() ** 2 / diagonal).min()
        if pivot > _ROUNDING:
            return lapack.dpotrs(factor, gradient, lower=True)[0], 0.0 if ridge else float(pivot)
        ridge = max(100 * ridge, 10 * _ROUNDING)
    return np.full(len(gradient), np.nan), 0.0
