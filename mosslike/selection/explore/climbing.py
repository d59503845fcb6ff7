"""Hill climbs from variations of the best model, which find the modes close to it.

A term that stands in for two or three others is a mode. Between it and them lies the whole worth of
a term, which may be hundreds, and so too much for a chain or for annealing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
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


def ascend(
    state: State,
    neighbours: Callable[[Generators], Iterable[Generators]],
    weigh: Callable[[Generators, State, float], State],
    least_gain: float,
) -> State:
    """Move to the best neighbour while one gains. ``weigh`` is called as a :class:`Target` is."""
    while True:
        best = state
        for model in neighbours(state.model):
            candidate = weigh(model, state, needed := best.value + least_gain)
            best = candidate if candidate.value > needed else best
        if best is state:
            return state
        state = best


def climb(
    target: Target,
    start: Variation,
    near: State,
    work: float,
    random: Random,
    found_models: FoundModels,
) -> State:
    """Ascend by edits near what has changed, while some ``work`` is left.

    The end goes in the archive if it is not far below the state ``near``.
    """
    space, work = target.problem.space, target.work + work
    changed, rounds = {start.model: start.changed}, iter(range(_MOST_EDITS))

    def neighbours(model: Generators) -> Iterator[Generators]:
        if next(rounds, None) is None:
            return
        for edit in _edits_near(target.problem, model, changed[model], random):
            if target.work > work:
                return
            target.work += DRAW_WORK
            other = edit.apply(space, model)
            if other is not None and not (start.barred and holds(other, start.barred)):
                changed.setdefault(other, changed[model] | edit.gone | edit.new)
                yield other

    state = target(start.model, near, rough=True)
    if state.value > -math.inf:
        state = ascend(state, neighbours, partial(target, rough=True), _LEAST_GAIN)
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


def extend(
    target: Target,
    model: Generators,
    edges: list[Term],
    work: float,
    random: Random,
    found_models: FoundModels,
) -> None:
    """Climb from a model with each edge in turn, while some ``work`` is left.

    That finds an edge which pays only beside another, and which a chain therefore seldom tries.
    """
    near = target(model, rough=True)
    target.take_work()
    for edge in edges:
        if target.work < work and (grown := Edit(0, edge).apply(target.problem.space, model)):
            climb(target, Variation(grown, edge), near, SEGMENT_WORK, random, found_models)


def _edits_near(problem: Problem, model: Generators, changed: Term, random: Random) -> list[Edit]:
    edits = Edits(problem, model)
    found = [Edit(edge, 0) for edge in sorted(edges_of(model)) if edge & changed]
    for v in members(changed):
        found += [Edit(0, (1 << v) | (1 << w)) for w in problem.partners.strongest(v, _PARTNERS)]
        found += [edits.draw(random, v) for _ in range(_DRAWS)]
    return [edit for edit in dict.fromkeys(found) if not edit.is_idle(model)]
