"""Bold changes for optimising, which needs no Hastings ratio.

A term goes with all that hold it, or comes with all that it holds, or one gives way to another.
"""

from __future__ import annotations

from random import Random
from typing import NamedTuple

from mosslike.models.terms import Generators, Term, holds, members
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.spaces import GraphicalSpace, Space
from mosslike.selection.posterior.streams import pick

_ADD, _DELETE = 0.42, 0.2  # shares of the edits; the rest are exchanges
_NEARBY = 0.7  # how often a new variable is a neighbour of the term that it joins


class Edit(NamedTuple):
    """A term to take out and a term to put in; 0 for none."""

    gone: Term
    new: Term

    def is_idle(self, model: Generators) -> bool:
        """Whether it plainly leaves a model as it is."""
        return not self.gone and (not self.new or holds(model, self.new))

    def apply(self, space: Space, model: Generators) -> Generators | None:
        """The model after the edit, if that is another model of the space."""
        gone, new = ([term] if term else [] for term in self)
        other = space.edited(model, gone, new)
        return None if other is None or other == model or space.violation(other) else other


class Edits:
    """Draws edits of one model. In a graphical space only edges go."""

    def __init__(self, problem: Problem, model: Generators) -> None:
        self._partners, self._pairs = problem.partners, isinstance(problem.space, GraphicalSpace)
        self._holders: list[list[Term]] = [[] for _ in range(problem.space.variables)]
        for term in model:
            for v in members(term):
                self._holders[v].append(term)

    def draw(self, random: Random, centre: int | None = None) -> Edit:
        """An edit of a term that holds the variable ``centre``. It may change nothing."""
        centre = int(random.random() * len(self._holders)) if centre is None else centre
        kind, bit = random.random(), 1 << centre
        generator = pick(self._holders[centre], random)
        if kind < _ADD:
            return Edit(0, self._grow(self._part(generator, bit, random), random))
        if generator == bit:
            return Edit(0, 0)
        other = 1 << pick(members(generator ^ bit), random)
        gone = bit | other if self._pairs else self._part(generator, bit | other, random)
        if kind < _ADD + _DELETE:
            return Edit(gone, 0)
        kept = self._part(generator ^ other, gone ^ other, random)
        new = self._grow(kept, random, generator if random.random() < 0.5 else kept)
        return Edit(gone, new) if gone & ~new else Edit(0, 0)

    def _part(self, generator: Term, kept: Term, random: Random) -> Term:
        """All of a generator, only what must be ``kept``, or something between."""
        chance = random.random()
        if chance < 0.35 or generator == kept:
            return generator
        for v in members(generator ^ kept) if chance < 0.7 else ():
            kept |= (random.random() < 0.6) << v
        return kept

    def _grow(self, term: Term, random: Random, around: Term = 0) -> Term:
        if random.random() >= _NEARBY:
            return self._partners.grow(term, random)
        reached = pick(members(around or term), random)
        for _ in range(2 if term & (term - 1) == 0 or random.random() < 0.3 else 1):
            reached = pick(members(pick(self._holders[reached], random)), random)
        return 0 if (term >> reached) & 1 else term | (1 << reached)
