"""Ruin and recreate (Schrimpf and others, 2000): bar one term, and rebuild the model without it.

A term that stands in for two or three others is a mode. Between it and them lies the whole worth of
a term, which may be hundreds, and so too much for a chain or for annealing.
"""

from __future__ import annotations

import math
from random import Random

from mosslike.sampling.annealing import DRAW_WORK, SEGMENT_WORK, apply_edit, edits_of
from mosslike.sampling.metropolis import State
from mosslike.sampling.moves.edit import Edit
from mosslike.sampling.problem import Problem
from mosslike.sampling.spaces import GraphicalSpace
from mosslike.sampling.target import Target
from mosslike.sampling.top_models import TopModels
from mosslike.structure.terms import Generators, Term, edges_of, holds, members

# For each variable that has changed: the edges to it that are tried, and the other edits drawn.
_PARTNERS, _DRAWS = 30, 25
_MOST_EDITS, _LEAST_GAIN = 8, 0.01
_WORK_SHARE = 0.25  # at most, of what the chain could have spent
_WORTH_A_FIT = 6.0  # how far below the start a rebuilt model may lie


def barrable(problem: Problem, model: Generators) -> list[Term]:
    """A model's edges, and its larger generators if they can go alone."""
    larger = () if isinstance(problem.space, GraphicalSpace) else model
    return sorted(edges_of(model) | {term for term in larger if term.bit_count() > 2})


def rebuild(
    target: Target,
    model: Generators,
    terms: list[Term],
    segments: int,
    random: Random,
    top: TopModels,
) -> None:
    """Offer the best model found without each of some terms, after a chain's ``segments``."""
    start, work = target.guess(model, None, -math.inf), _WORK_SHARE * segments * SEGMENT_WORK
    target.take_work()
    for term in random.sample(terms, len(terms)):
        ruined = apply_edit(target.problem, model, Edit(term, 0))
        if ruined is None:
            continue
        state, changed = target.guess(ruined, start, -math.inf), term
        for _ in range(_MOST_EDITS):
            edits = _edits_near(target.problem, state.model, changed, random)
            state, made = _best_edit(target, state, edits, term)
            work -= len(edits) * DRAW_WORK + target.take_work()
            if made is None or work <= 0:
                break
            changed |= made.gone | made.new
        if state.value > start.value - _WORTH_A_FIT:
            top.offer(state.model, target(state.model))
        if work <= 0:
            return


def _edits_near(problem: Problem, model: Generators, changed: Term, random: Random) -> list[Edit]:
    edits = edits_of(problem, model)
    found = [Edit(edge, 0) for edge in sorted(edges_of(model)) if edge & changed]
    for v in members(changed):
        found += [Edit(0, 1 << v | 1 << w) for w in problem.partners.strongest(v, _PARTNERS)]
        found += [edits.draw(random, v) for _ in range(_DRAWS)]
    return [edit for edit in dict.fromkeys(found) if not edit.is_idle(model)]


def _best_edit(
    target: Target, state: State, edits: list[Edit], barred: Term
) -> tuple[State, Edit | None]:
    best, made = state, None
    for edit in edits:
        model = apply_edit(target.problem, state.model, edit)
        if model is not None and not holds(model, barred):
            needed = best.value + _LEAST_GAIN
            if (candidate := target.guess(model, state, needed)).value > needed:
                best, made = candidate, edit
    return best, made
