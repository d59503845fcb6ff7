"""One-sided confidence bounds for the means of cells off the face (Geyer 2009, section 3.16).

With the face's fit held fixed, the log means off the face are o + Ac for a free vector c. The data
lie on the face with probability exp(−Σ m), summed off it, so the confidence region is the c with
Σ m ≤ −log α. A cell's bound is its greatest mean in that region.

An empty margin that does not hold a cell can be sent to zero at no cost to it. So each cell's
problem has only the few cells that lie in no other empty margin, and many are solved at once.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from mosslike.data.counts.sparse import Codes, group_rows
from mosslike.errors import SolverError
from mosslike.fits.inference import empty_margins
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.runtime import deadline, memory
from mosslike.runtime.arrays import Floats, Ints

_TOLERANCE = 1e-7  # on the log of a bound
_RANK_TOLERANCE = 1e-10  # on a pivot of a Gram matrix of small integers, relative to the largest
_RIDGE = 1e-12  # cells on their way to zero leave the Hessian singular
_MOST_STEPS, _LONGEST_STEP, _HALVINGS = 500, 20.0, 40
_BATCH_ENTRIES, _PADDING = 1 << 17, 8


class _Problem(NamedTuple):
    """To raise the mean at ``place`` among cells with log means ``logs + basis @ c``."""

    answer: int
    place: int
    logs: Floats
    basis: Floats


def upper_bounds(fitted: FittedModel, off: Codes, wanted: Ints, alpha: float) -> Floats:
    """Bounds for the ``wanted`` cells, among all the cells ``off`` the face."""
    estimates, budget = fitted.nominal_estimates("a confidence bound"), -math.log(alpha)
    matrix = estimates.sparse_rows(off)
    offsets, rows = matrix @ estimates.theta, matrix @ estimates.sparse_kernel.T
    # Cells with the same row of A keep their ratio, so they act as one.
    first, group = _equal_rows(rows)
    totals = np.full(len(first), -np.inf)
    np.logaddexp.at(totals, group, offsets)
    margins = empty_margins.holding(fitted.data, fitted.generators, off[first])
    # A cell that has no problem to solve takes the whole budget.
    best = np.zeros(len(first))
    problems = _problems(totals - math.log(budget), rows[first], margins, np.unique(group[wanted]))
    for batch in _batches(problems):
        best[[problem.answer for problem in batch]] = _greatest(batch)
    return budget * np.exp(best[group[wanted]] + offsets[wanted] - totals[group[wanted]])


def _equal_rows(rows: Any) -> tuple[Ints, Ints]:
    """The first of each set of equal integer rows, and each row's set, by a 64-bit hash."""
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, rows.shape[1])
    return np.unique(rows.astype(np.int64) @ keys, return_index=True, return_inverse=True)[1:]


def _problems(offsets: Floats, rows: Any, margins: Codes, asked: Ints) -> Iterator[_Problem]:
    """Each asked cell's problem, for a budget of 1. Cells in the same margins share a basis."""
    patterns, in_none = defaultdict(list), margins < 0
    for k, pattern in zip(asked, group_rows(margins[:, asked] + 1, len(asked))[0], strict=True):
        patterns[pattern].append(k)
    for alike in tracked(patterns.values(), "confidence bounds"):
        rivals = np.flatnonzero(((margins == margins[:, alike[:1]]) | in_none).all(axis=0))
        if len(rivals) == 1:
            continue
        block = _used_columns(rows[rivals])
        gram = block.T @ block
        factor, order, rank, _ = lapack.dpstrf(gram, _RANK_TOLERANCE * gram.max())
        if rank == len(rivals):
            continue
        basis = block[:, order[:rank] - 1] @ np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
        # The basis is orthonormal. Start as near as it allows to equal shares of the budget.
        logs = offsets[rivals] - basis @ (basis.T @ (offsets[rivals] + math.log(len(rivals))))
        for k, place in zip(alike, np.searchsorted(rivals, alike), strict=True):
            yield _Problem(k, place, logs, basis)


def _used_columns(rows: Any) -> Floats:
    """A sparse matrix as an array, without its columns of zeros."""
    used = np.bincount(rows.indices, minlength=rows.shape[1]) > 0
    memory.require(40 * rows.shape[0] * int(used.sum()), "these bounds", "use a simpler model")
    return rows.toarray()[:, used] if used.size * rows.shape[0] < 1e5 else rows[:, used].toarray()


def _batches(problems: Iterator[_Problem]) -> Iterator[list[_Problem]]:
    """Lists of problems of nearly one size."""
    waiting: dict[tuple[int, int], list[_Problem]] = defaultdict(list)
    for problem in problems:
        size = len(problem.logs) // _PADDING, problem.basis.shape[1]
        waiting[size].append(problem)
        if len(waiting[size]) * problem.basis.size > _BATCH_ENTRIES:
            yield waiting.pop(size)
    yield from waiting.values()


def _greatest(batch: list[_Problem]) -> Floats:
    """The greatest log mean of each problem's cell, when the means add up to 1.

    The solution is the Poisson fit to a count λ in that cell alone, for the λ that gives the right
    total. Newton's method moves the fit, and also λ whenever the fit is nearly there.
    """
    count, height, rank = len(batch), max(len(p.logs) for p in batch), batch[0].basis.shape[1]
    logs, basis = np.full((count, height), -np.inf), np.zeros((count, height, rank))
    for k, problem in enumerate(batch):
        logs[k, : len(problem.logs)], basis[k, : len(problem.logs)] = problem.logs, problem.basis
    places, weight = np.array([problem.place for problem in batch]), np.ones(count)
    best, left = np.empty(count), np.arange(count)
    for _ in range(_MOST_STEPS):
        deadline.check()
        means, own = np.exp(logs), (np.arange(len(left)), places)
        weighted = basis.transpose(0, 2, 1) * means[:, None, :]
        hessian = weighted @ basis + _RIDGE * weight[:, None, None] * np.eye(rank)
        sides = np.stack([basis[own], weighted.sum(axis=2)], axis=2)
        # A step changes the log means by λ·pull − push.
        pull, push = (basis @ np.linalg.solve(hessian, sides)).transpose(2, 0, 1)
        near = _decrement(weight[:, None] * pull - push, means, weight, own) < weight
        right = (1 - (means * (1 - push)).sum(axis=1)) / np.maximum(push[own], 1e-300)
        weight = np.where(near, np.clip(right, weight / 4, weight * 4), weight)
        step = weight[:, None] * pull - push
        decrement = _decrement(step, means, weight, own)
        done = (decrement < _TOLERANCE * weight) & (weight == right)
        best[left[done]] = (logs[own] + step[own])[done]
        if done.all():
            return np.minimum(best, 0.0)
        logs += _damped(step, means, weight, own)
        if done.any():
            logs, basis, places, weight, left = (
                x[~done] for x in (logs, basis, places, weight, left)
            )
    raise SolverError("the confidence bound for a cell off the face did not converge")


def _decrement(step: Floats, means: Floats, weight: Floats, own: tuple[Ints, Ints]) -> Floats:
    """The slope of the log-likelihood λ log m(own) − Σ m along a step."""
    return weight * step[own] - (means * step).sum(axis=1)


def _damped(step: Floats, means: Floats, weight: Floats, own: tuple[Ints, Ints]) -> Floats:
    """Each step, halved until it gains a tenth of what its slope promises."""
    step = step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    for _ in range(_HALVINGS):
        loss = (means * (np.expm1(step) - step)).sum(axis=1)
        short = loss > 0.9 * _decrement(step, means, weight, own) + 1e-14
        if not short.any():
            break
        step[short] /= 2
    return step
