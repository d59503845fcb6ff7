"""Make intervals hold after a search: put back the weak edges, and allow for lucky strong ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mosslike.data.counts.sparse import SparseCounts
from mosslike.fits.partners import associations
from mosslike.models.terms import Generators, canonical, edges_of
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats
from mosslike.selection.posterior.problem import Problem

# Each added parameter needs so many cases that its variable's closest partner predicts wrongly.
# With fewer, it would inflate the estimates more than it corrects them.
_CASES_PER_PARAMETER = 10
_TAIL = 0.025
_FEWEST_ADDED, _MOST_ADDED, _MOST_IN_ALL = 4, 40, 600  # parameters at one variable; and at all


def widened(problem: Problem, model: Generators, ends: Sequence[int]) -> Generators:
    """A model with the pairs added that touch some variables, as far as the cases allow.

    The weak edges that a search leaves out bias the estimates of those that it keeps, and this
    model has them. The variables most associated with either end come first.
    """
    space, data = problem.space, problem.data
    barred, added = edges_of(model) | set(space.forbidden), set[int]()
    ties = data.derived(associations)
    for end in ends:
        counts = two_way_counts(data, int(ties[end].argmax()), end)
        room = max((data.n - counts.max(axis=1).sum()) / _CASES_PER_PARAMETER, _FEWEST_ADDED)
        room = min(room, _MOST_ADDED, _MOST_IN_ALL / len(ends))
        nearness = ties[end] if len(ends) > 2 else ties[list(ends)].sum(axis=0)
        for other in np.argsort(-nearness, stable=True).tolist():
            pair = (1 << end) | (1 << other)
            if other != end and pair not in barred and space.columns(pair) <= room:
                room -= space.columns(pair)
                added.add(pair)
    return canonical([*model, *added], len(data.shape))


def two_way_counts(data: SparseCounts, u: int, v: int) -> Floats:
    """The margin of two variables, among the complete cases."""
    counts = np.zeros((data.shape[u], data.shape[v]))
    np.add.at(counts, (data.cells[:, u], data.cells[:, v]), data.counts)
    return counts


def given_selection(problem: Problem, lower: Any, upper: Any) -> tuple[Floats, Floats]:
    """The 95% limits of some coefficients, given that each was large enough to be chosen.

    An edge that BIC only just keeps is often one whose estimate came out too large. So the limit
    nearer to zero is that of a normal estimate given |z| > √(log N) (Zhong and Prentice 2008).
    """
    threshold, multiple = np.sqrt(np.log(max(problem.n, 2))), ndtri(1 - _TAIL)
    centres, errors = (lower + upper) / 2, (upper - lower) / (2 * multiple)
    means = np.linspace(-2, threshold + 6, 200)
    gaps = -ndtri(_TAIL * (ndtr(means - threshold) + ndtr(-means - threshold)))
    z = np.maximum(abs(centres) / errors, threshold)
    near = np.minimum(
        (z - np.interp(z, means + gaps, gaps)) * errors, abs(centres) - multiple * errors
    )
    return np.where(centres > 0, near, lower), np.where(centres > 0, upper, -near)


def widened_throughout(problem: Problem, model: Generators) -> Generators:
    """A model widened at every variable that it explains, unless that could not be fitted."""
    if problem.coding.response is not None:
        return widened(problem, model, [problem.coding.response])
    if problem.scorer.has_faces and problem.data.size > sizes.LISTED_SEARCH_CELLS:
        return model
    return widened(problem, model, range(len(problem.data.shape)))
