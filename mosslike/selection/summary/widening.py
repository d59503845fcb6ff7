"""Add to a chosen model the weak edges that the search left out, so that its intervals hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mosslike.fits.partners import associations
from mosslike.models.terms import Generators, canonical, edges_of
from mosslike.runtime import sizes
from mosslike.selection.posterior.problem import Problem

# Each added parameter needs so many cases outside its variable's commonest level. With fewer, it
# would inflate the estimates more than it corrects them.
_CASES_PER_PARAMETER = 15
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
        totals = data.level_totals(end)[:-1]
        room = max((totals.sum() - totals.max()) / _CASES_PER_PARAMETER, _FEWEST_ADDED)
        room = min(room, _MOST_ADDED, _MOST_IN_ALL / len(ends))
        nearness = ties[end] if len(ends) > 2 else ties[list(ends)].sum(axis=0)
        for other in np.argsort(-nearness, stable=True).tolist():
            pair = (1 << end) | (1 << other)
            if other != end and pair not in barred and space.columns(pair) <= room:
                room -= space.columns(pair)
                added.add(pair)
    return canonical([*model, *added], len(data.shape))


def widened_throughout(problem: Problem, model: Generators) -> Generators:
    """A model widened at every variable that it explains, unless that could not be fitted."""
    if problem.coding.response is not None:
        return widened(problem, model, [problem.coding.response])
    if problem.scorer.has_faces and problem.data.size > sizes.LISTED_SEARCH_CELLS:
        return model
    return widened(problem, model, range(len(problem.data.shape)))
