"""Models from which MOSS begins, and chains that have had no warm-up."""

from __future__ import annotations

import itertools
from random import Random

from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import shuffled

_MOST_PARAMETERS = 400


def dispersed_start(problem: Problem, index: int, random: Random) -> Generators:
    """The smallest model, then the densest of pairs, then random ones between.

    So every edge begins both in and out. Where dense graphs are too costly, all begin from the
    smallest model, and it is annealing that disperses them.
    """
    space, model = problem.space, problem.space.smallest
    if index == 0 and problem.start is not None:
        return problem.start
    if index == 0 or problem.scorer.wide:
        return model
    pairs = shuffled(itertools.combinations(range(space.variables), 2), random)
    for u, v in pairs[: len(pairs) if index == 1 else int(random.random() * len(pairs))]:
        deadline.check()
        larger = space.added(model, (1 << u) | (1 << v))
        if larger and not space.violation(larger) and space.dimension(larger) <= _MOST_PARAMETERS:
            model = larger
    return model
