"""One-sided confidence bounds for the means of cells off the face (Geyer 2009, section 3.16).

With the face's fit held fixed, the log means off the face are o + Ac for a free vector c. The data
lie on the face with probability exp(−Σ m), summed off it, so the confidence region is the c with
Σ m ≤ −log α. A cell's bound is its greatest mean in that region.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mosslike.design.newton import Objective, newton
from mosslike.errors import SolverError
from mosslike.runtime.arrays import Floats, Ints

_TOLERANCE, _MOST_STEPS, _MOST_ROOT_STEPS = 1e-10, 2_000, 100
_FAILED = "the confidence bound for a cell off the face did not converge"


def upper_bounds(offsets: Floats, rows: Floats, wanted: Ints, alpha: float) -> Floats:
    """Bounds for the ``wanted`` cells, among all the cells off the face."""
    # Cells with the same row of A keep their ratio, so they act as one.
    distinct, group = np.unique(rows, axis=0, return_inverse=True)
    totals = np.full(len(distinct), -np.inf)
    np.logaddexp.at(totals, group, offsets)
    basis = _column_basis(distinct)
    best = {k: _greatest(totals, basis, k, -math.log(alpha)) for k in set(group[wanted].tolist())}
    shares = offsets[wanted] - totals[group[wanted]]
    return np.exp(np.array([best[k] for k in group[wanted].tolist()]) + shares)


def _column_basis(matrix: Floats, least: float = 0.0) -> Floats:
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > 1e-9 * max(singular[0], least)]


def _greatest(offsets: Floats, basis: Floats, k: int, budget: float) -> float:
    """The greatest log mean t of cell k.

    The least total with cell k held at t has a convex, rising logarithm, so Newton's method
    descends to the root from t = log budget.
    """
    along = basis @ basis[k] / (basis[k] @ basis[k])  # raises cell k's log mean by one
    free = _column_basis(basis - np.outer(along, basis[k]), 1.0) * math.sqrt(len(basis))
    start = offsets - free @ (free.T @ offsets) / len(basis) - along * offsets[k]
    t, z = math.log(budget), np.zeros(free.shape[1])
    for _ in range(_MOST_ROOT_STEPS):
        logs = start + t * along
        if len(z):
            result = newton(_total(logs, free), np.zeros(len(z)), z, _TOLERANCE, _MOST_STEPS)
            if not result.converged:
                break
            z = result.theta
        means = np.exp(logs + free @ z)
        excess = math.log(means.sum() / budget)
        if abs(excess) < 1e-8:
            return t
        t -= excess * means.sum() / (means @ along)
    raise SolverError(_FAILED)


def _total(logs: Floats, free: Floats) -> Objective:
    def objective(z: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        means = np.exp(np.minimum(logs + free @ z, 600))
        # Cells on their way to zero leave the Hessian singular; the ridge keeps steps finite.
        ridge = 1e-13 * means.sum() * np.eye(len(z))
        return means.sum(), lambda: (means @ free, (free.T * means) @ free + ridge)

    return objective
