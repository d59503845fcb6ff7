"""Find the faces and fits of a list of models in one call, each from the nearest recent fit.

That parent gives its means, its coefficients and its Cholesky factor, which is updated for the
columns that differ. A fit so keeps its parent's columns in their order, with new ones after them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mosslike.kernels.cholesky import append_column, factor_gram, remove_column, solve
from mosslike.kernels.columns import copy_column, find_column, gram_row, model_columns
from mosslike.kernels.empty_margins import outer_set, with_empty_margins
from mosslike.kernels.jit import kernel, lean, routine, unsigned
from mosslike.kernels.modular_rank import RankFactor, spanning_columns
from mosslike.kernels.newton import DenseObjective, Stopping, newton, starting_point
from mosslike.kernels.yates import plan_passes, superset_sums
from mosslike.runtime.arrays import Floats, Ints, Mask

# Updating a factor is slower than making a new one once about this share of its columns differ.
_MOST_UPDATED = 0.15


class Recent(NamedTuple):
    """Slots for a few fits. The first axis of each array is the slot."""

    order: Ints  # the slots, from the last used to the next to be overwritten
    sizes: Ints  # 0 for an empty slot
    cells: Ints  # of the columns, sorted
    columns: Ints
    theta: Floats
    factors: Floats
    sums: Floats


class Data(NamedTuple):
    """What :func:`fit_many` needs of a :class:`~mosslike.faces.matrices.dense.DenseTable`."""

    shape: Ints
    allowed: Mask
    cells: int
    observed_sums: Floats
    count_sums: Floats
    rough_weights: Floats
    rough_response: Floats


@lean
def _use(order: Ints, place: int) -> int:
    """Move the slot at a place in the order to the front, and return it."""
    for k in range(place, 0, -1):
        order[k], order[k - 1] = order[k - 1], order[k]
    return order[0]


@lean
def _nearest(recent: Recent, basis: Ints) -> tuple[int, int]:
    """The place in the order of the fit with the fewest different columns, and their number."""
    best, fewest = -1, 1 << 30
    for place in range(len(recent.order)):
        slot = recent.order[place]
        cells, size = recent.cells[slot], recent.sizes[slot]
        j = k = shared = 0
        while j < len(basis) and k < size:
            mine, theirs = basis[j, 0], cells[k]
            j, k, shared = j + (mine <= theirs), k + (theirs <= mine), shared + (mine == theirs)
        if size and len(basis) + size - 2 * shared < fewest:
            best, fewest = place, len(basis) + size - 2 * shared
    return best, fewest


@routine
def _inherit(
    recent: Recent, parent: int, slot: int, basis: Ints, count_sums: Floats, update: bool
) -> None:
    """Fill a slot with a basis, its Hessian at a parent's fit, and one Newton step from there."""
    size, sums, factor = recent.sizes[parent], recent.sums[parent], recent.factors[slot]
    old, old_theta = recent.columns[parent, :size].copy(), recent.theta[parent, :size].copy()
    columns, theta = recent.columns[slot, : len(basis)], recent.theta[slot, : len(basis)]
    step, row = np.zeros(len(basis)), np.empty(len(factor))
    if update:
        for j in range(size):
            source, target = recent.factors[parent, j], factor[j]
            for k in range(unsigned(j), unsigned(size)):
                target[k] = source[k]
    kept, inherited = 0, np.zeros(len(basis), np.bool_)
    for j in range(size):
        place = find_column(basis, len(basis), old[j, 0])
        if place >= 0:
            copy_column(old, j, columns, kept)
            theta[kept], old_theta[j], inherited[place] = old_theta[j], 0.0, True
            kept += 1
        elif update:
            remove_column(factor, size - j + kept, kept, row)
    for j in range(len(basis)):
        if not inherited[j]:
            copy_column(basis, j, columns, kept)
            gram_row(sums, columns, kept, columns, 0, kept + 1, row)
            update = update and append_column(factor, kept, row)
            theta[kept] = 0.0
            kept += 1
    if not update:
        factor_gram(sums, columns, factor)
    for j in range(size):
        if old_theta[j] != 0:  # the other columns must make up for this one
            gram_row(sums, old, j, columns, 0, kept, row)
            for k in range(kept):
                step[k] += old_theta[j] * row[k]
    for k in range(kept):
        step[k] += count_sums[columns[k, 0]] - sums[columns[k, 0]]
    solve(factor, step)
    for k in range(kept):
        theta[k] += step[k]


@routine
def _fit(
    data: Data, recent: Recent, basis: Ints, mask: Mask, cells: int, stopping: Stopping
) -> float:
    """The maximised log-likelihood on a face, or NaN. The fit takes the least used slot."""
    place, changes = _nearest(recent, basis)
    parent = _use(recent.order, max(place, 0))
    slot, size = _use(recent.order, len(recent.order) - 1), len(basis)
    columns, theta = recent.columns[slot, :size], recent.theta[slot, :size]
    factor = recent.factors[slot]
    if place < 0:
        for j in range(size):
            copy_column(basis, j, columns, j)
        starting_point(columns, data.rough_weights, data.rough_response, theta, factor)
    else:
        _inherit(recent, parent, slot, basis, data.count_sums, changes < _MOST_UPDATED * size)
    totals = np.empty(size)
    for j in range(size):
        totals[j] = data.count_sums[columns[j, 0]]
    plan = plan_passes(data.shape, basis)
    problem = DenseObjective(data.shape, plan, columns, mask, cells, recent.sums[slot])
    level, reuse = math.log(totals[0] / cells), size > 0  # a literal True would compile it again
    converged, loglik = newton(problem, totals, theta, factor, stopping, reuse, level)[:2]
    recent.sizes[slot] = size if converged else 0
    for j in range(size):
        recent.cells[slot, j] = basis[j, 0]
    return loglik if converged else np.nan


@kernel
def fit_many(
    data: Data,
    rank_factor: RankFactor,
    recent: Recent,
    face: tuple[Ints, Mask, int],
    models: tuple[Ints, Ints],
    stopping: Stopping,
    logliks: Floats,
    sizes: Ints,
) -> int:
    """Fit on a given face, then go on through a list while rank and margins settle each face.

    ``models`` is ``terms`` and ``ends``, and model k is ``terms[ends[k - 1]:ends[k]]``. Model 0
    has the given ``face``: a basis, a mask and its number of cells. Each model gets its
    log-likelihood or NaN in ``logliks``, and each later one its d, d_F and |I_F| as a row of
    ``sizes``. Returns how many models were fitted.
    """
    (basis, mask, cells), (terms, ends) = face, models
    shape, outer_sums = data.shape, np.empty(len(mask))
    gaps = np.zeros(1, np.int64)  # the generators with empty margins, which alone fix the outer set
    for k in range(len(ends)):
        if k > 0:
            generators = terms[ends[k - 1] : ends[k]]
            columns = model_columns(shape, generators)
            if len(columns) > recent.theta.shape[1]:
                return k
            before, gaps = gaps, with_empty_margins(shape, generators, data.observed_sums)
            same = len(before) == len(gaps)
            for j in range(len(gaps)):
                same = same and before[j] == gaps[j]
            if not same:
                mask, dropped = outer_set(shape, gaps, data.observed_sums, data.allowed)
                cells = data.cells - dropped
                for i in range(len(mask)):
                    outer_sums[i] = mask[i]
                superset_sums(outer_sums, shape)
            basis, spans = spanning_columns(columns, data.observed_sums, outer_sums, rank_factor)
            # With excluded cells, a dependence may lower d too.
            if not spans or (len(basis) < len(columns) and data.cells < len(mask)):
                return k
            sizes[k, 0], sizes[k, 1], sizes[k, 2] = len(columns), len(basis), cells
        logliks[k] = _fit(data, recent, basis, mask, cells, stopping)
    return len(ends)
