"""Hill climbs from variations of the best model, which find the modes close to it.

One term can stand in for two others, and one variable for another. Between such models lies the
whole worth of a term, which may be hundreds, and so too much for a chain or for annealing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from mosslike.optimising.archive import DEPTH, Finds
from mosslike.optimising.edits import Edit, Edits
from mosslike.posterior.changes import Change, difference
from mosslike.posterior.problem import Problem
from mosslike.posterior.spaces import GraphicalSpace
from mosslike.posterior.target import DRAW_WORK, State, Target
from mosslike.structure.terms import Generators, Term, canonical, edges_of, holds, members

# For each variable that has changed: the edges to it that are tried, and the other edits drawn.
_PARTNERS, _DRAWS = 30, 25
_MOST_EDITS, _LEAST_GAIN = 8, 0.01
_STAND_INS = 3  # how many of a variable's strongest partners may take its role


class Variation(NamedTuple):
    """Where a climb begins, the variables that have changed, and a term that must stay out."""

    model: Generators
    changed: Term
    barred: Term = 0


def climb(
    target: Target, start: Variation, near: State, work: float, random: Random, finds: Finds
) -> State:
    """Make the best edit near what has changed, while one gains and some ``work`` is left.

    The end goes in the archive if it is not far below the state ``near``.
    """
    space, changed = target.problem.space, start.changed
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
        finds.end_at(*target(state.model)[:2])
    return state


def vary(
    target: Target, model: Generators, part: slice, work: float, random: Random, finds: Finds
) -> None:
    """Climb from a ``part`` of a model's variations, within so much work."""
    problem, best = target.problem, target(model, rough=True)
    target.take_work()
    for start in _exchanges(problem, model, part):
        if target.work > work / 4:
            break
        # Few are of any worth, and those show it at once.
        least = best.value - DEPTH - _STAND_INS * target.unit
        if (state := target(start.model, best, least, rough=True)).value > least:
            if state.value > best.value - DEPTH:
                finds.end_at(*target(start.model)[:2])
            climb(target, start, best, work / 4, random, finds)
    # A walk on the surrogate makes such trades itself, at a small part of the cost.
    for start in () if problem.uses_surrogate else _ruins(problem, model, part, random):
        if target.work > work:
            break
        climb(target, start, best, work, random, finds)


def _ruins(problem: Problem, model: Generators, part: slice, random: Random) -> Iterator[Variation]:
    """The model without each edge, and each larger generator (Schrimpf and others, 2000)."""
    larger = () if isinstance(problem.space, GraphicalSpace) else model
    terms = sorted(edges_of(model) | {term for term in larger if term.bit_count() > 2})[part]
    for term in sorted(terms, key=lambda _: random.random()):
        if ruined := Edit(term, 0).apply(problem.space, model):
            yield Variation(ruined, term, term)


def _exchanges(problem: Problem, model: Generators, part: slice) -> Iterator[Variation]:
    """The model with two variables' roles exchanged: everywhere, or about one generator."""
    space, seen = problem.space, {model}
    for u in range(space.variables)[part]:
        for v in problem.partners.strongest(u, _STAND_INS):
            pair = (1 << u) | (1 << v)
            own = [term & ~pair for term in model if (term & pair) == (1 << u)]
            for about in [-1, *own] if any(own) else ():
                moved = [
                    t ^ pair if t & about and (t & pair).bit_count() == 1 else t for t in model
                ]
                change = Change.of(*difference(space, model, canonical(moved, space.variables)))
                other = space.edited(model, change.least_gone, change.greatest_new)
                if other and other not in seen and not space.violation(other):
                    seen.add(other)
                    yield Variation(other, pair)


def _edits_near(problem: Problem, model: Generators, changed: Term, random: Random) -> list[Edit]:
    edits = Edits(problem, model)
    found = [Edit(edge, 0) for edge in sorted(edges_of(model)) if edge & changed]
    for v in members(changed):
        found += [Edit(0, (1 << v) | (1 << w)) for w in problem.partners.strongest(v, _PARTNERS)]
        found += [edits.draw(random, v) for _ in range(_DRAWS)]
    return [edit for edit in dict.fromkeys(found) if not edit.is_idle(model)]
