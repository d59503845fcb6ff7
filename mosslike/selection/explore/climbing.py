"""Hill climbs from variations of the best model, which find the modes close to it.

A term that stands in for two or three others is a mode. Between it and them lies the whole worth of
a term, which may be hundreds, and so too much for a chain or for annealing.
"""

from __future__ import annotations

import math
from random import Random
from typing import NamedTuple

from mosslike.models.terms import Generators, Term, edges_of, holds, members
from mosslike.selection.explore.archive import DEPTH, FoundModels
from mosslike.selection.explore.edits import Edit, Edits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.spaces import GraphicalSpace, Space
from mosslike.selection.posterior.target import DRAW_WORK, SEGMENT_WORK, State, Target

# For each variable that has changed: the edges to it that are tried, and the other edits drawn.
_PARTNERS, _DRAWS = 30, 25
_MOST_EDITS, _LEAST_GAIN = 8, 0.01


class Variation(NamedTuple):
    """Where a climb begins, the variables that have changed, and a term that must stay out."""

    model: Generators
    changed: Term
    barred: Term = 0


def climb(
    target: Target,
    start: Variation,
    near: State,
    work: float,
    random: Random,
    found_models: FoundModels,
) -> State:
    """Make the best edit near what has changed, while one gains and some ``work`` is left.

    The end goes in the archive if it is not far below the state ``near``.
    """
    space, changed, work = target.problem.space, start.changed, target.work + work
    state = target(start.model, near, rough=True)
    for _ in range(_MOST_EDITS if state.value > -math.inf else 0):
        best, made = state, None
        for edit in _edits_near(target.problem, state.model, changed, random):
            if target.work > work:
                break
            target.work += DRAW_WORK
            model, needed = edit.apply(space, state.model), best.value + _LEAST_GAIN
            if model is not None and not (start.barred and holds(model, start.barred)):
                candidate = target(model, state, needed, rough=True)
                best, made = (candidate, edit) if candidate.value > needed else (best, made)
        if made is None:
            break
        state, changed = best, changed | made.gone | made.new
    if state.value > near.value - DEPTH:
        found_models.end_at(*target(state.model)[:2])
    return state


def terms_to_rebuild(space: Space, model: Generators) -> list[Term]:
    """The terms without each of which a model is rebuilt."""
    larger = () if isinstance(space, GraphicalSpace) else model
    return sorted(edges_of(model) | {term for term in larger if term.bit_count() > 2})


def rebuild(
    target: Target,
    model: Generators,
    terms: list[Term],
    work: float,
    random: Random,
    found_models: FoundModels,
) -> State:
    """Climb from the best model so far without each term in turn (Schrimpf and others, 2000).

    The terms are taken from the end of their list, while some ``work`` is left.
    """
    space, best = target.problem.space, target(model, rough=True)
    target.take_work()
    while terms and target.work < work:
        term = terms.pop()
        if ruined := Edit(term, 0).apply(space, best.model):
            end = climb(
                target, Variation(ruined, term, term), best, SEGMENT_WORK, random, found_models
            )
            best = end if end.value > best.value + _LEAST_GAIN else best
    return best


def _edits_near(problem: Problem, model: Generators, changed: Term, random: Random) -> list[Edit]:
    edits = Edits(problem, model)
    found = [Edit(edge, 0) for edge in sorted(edges_of(model)) if edge & changed]
    for v in members(changed):
        found += [Edit(0, (1 << v) | (1 << w)) for w in problem.partners.strongest(v, _PARTNERS)]
        found += [edits.draw(random, v) for _ in range(_DRAWS)]
    return [edit for edit in dict.fromkeys(found) if not edit.is_idle(model)]
