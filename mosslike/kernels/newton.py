"""Newton's method for a Poisson log-linear model on a set of cells."""

from __future__ import annotations

import math

import numpy as np

from mosslike.kernels.cholesky import factor_gram, solve
from mosslike.kernels.columns import dot
from mosslike.kernels.jit import kernel
from mosslike.kernels.yates import (
    subset_products,
    subset_sums,
    superset_sums,
    superset_sums_at_columns,
)
from mosslike.runtime.arrays import Floats, Ints, Mask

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


@kernel
def fill_means(shape: Ints, plan: Ints, columns: Ints, theta: Floats, out: Floats) -> None:
    """Set ``out`` to exp Xθ."""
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
def newton(
    shape: Ints,
    plan: Ints,
    columns: Ints,
    count_sums: Floats,
    mask: Mask,
    cells: int,
    tolerance: float,
    error: float,
    most_steps: int,
    reuse: bool,
    theta: Floats,
    factor: Floats,
    sums: Floats,
) -> tuple[bool, float]:
    """Maximise the likelihood over independent columns, of which the first is the intercept.

    ``plan`` is their pruned passes, and ``mask`` marks the ``cells`` cells to fit. ``theta`` goes
    in as the start and comes out as the last iterate, with its Hessian in ``factor`` and its Xᵀm in
    ``sums``. With ``reuse``, ``factor`` goes in as a nearby Hessian, and Hessians are kept while
    they work.

    The search ends, always with the current Hessian, when the decrement gᵀH⁻¹g is below
    ``tolerance``. Half of it is the gain predicted for the Newton step δ. No log mean moves by more
    than Σ|δ|, so the prediction is off by at most about gᵀH⁻¹g · Σ|δ| / 6, and the search also ends
    when that is below ``error``.

    Returns whether it converged, and the log-likelihood including that last gain.
    """
    size = len(columns)
    totals, step, last = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        totals[j] = count_sums[columns[j, 0]]
    level = math.log(totals[0] / cells)
    floor = totals[0] * (level - 1)  # the log-likelihood of a uniform table
    loglik = decrement = np.inf
    scale, fresh = 0.0, not reuse
    for _ in range(most_steps):
        fill_means(shape, plan, columns, theta, sums)
        for i in range(len(sums) if cells < len(sums) else 0):
            sums[i] = sums[i] if mask[i] else 0.0
        if fresh:
            superset_sums(sums, shape)
        else:  # the gradient needs Xᵀm only at the columns
            superset_sums_at_columns(sums, plan)
        loglik = dot(theta, totals, 0, size) - sums[0]
        if not loglik >= floor:  # go back half way, or from a bad start to the uniform table
            for j in range(size):
                theta[j] = (theta[j] + last[j]) / 2 if scale else level * (j == 0)
            floor, fresh = floor if scale else -np.inf, True
            continue
        if fresh and factor_gram(sums, columns, factor) < 0:
            break
        for j in range(size):
            step[j] = totals[j] - sums[columns[j, 0]]
        before, decrement = decrement, solve(factor, step)
        longest, reach, noise = 0.0, 0.0, _ROUNDING * totals[0]
        for j in range(size):
            longest, reach = max(longest, abs(step[j])), reach + abs(step[j])
            noise += _ROUNDING * abs(theta[j]) * totals[j]
        if fresh and (decrement < tolerance or (reach < 1 and decrement * reach < 6 * error)):
            return True, loglik + decrement / 2

        floor, scale = loglik - noise, min(1.0, _LONGEST_STEP / longest)
        for j in range(size):
            last[j] = theta[j]
            theta[j] += scale * step[j]
        # Take a new Hessian when the old one is failing, or when the next step should be the last.
        contraction = min(decrement / before, decrement) if fresh else decrement / before
        slow = contraction > _GOOD_CONTRACTION or decrement > _FAR
        expected = max(min(contraction, decrement), _BEST_CONTRACTION)
        ending = decrement * expected < max(tolerance, 6 * error / (reach * math.sqrt(expected)))
        fresh = not reuse or slow or ending
    return False, loglik


@kernel
def newton_step(columns: Ints, count_sums: Floats, sums: Floats) -> tuple[Floats, float]:
    """The step from the means whose Xᵀm is ``sums``, and the Hessian's smallest relative pivot."""
    factor, step = np.empty((len(columns), len(columns))), np.empty(len(columns))
    pivot = factor_gram(sums, columns, factor)
    for j in range(len(columns)):
        step[j] = count_sums[columns[j, 0]] - sums[columns[j, 0]]
    solve(factor, step)
    return step, pivot
