"""Add, delete or swap one element: a term in the hierarchical space, an edge in the others.

These moves alone can reach every model of a space.
"""

from __future__ import annotations

import math
from functools import cached_property
from random import Random

from mosslike.models.terms import Generators, Term, members
from mosslike.selection.posterior.streams import pick
from mosslike.selection.posterior.target import State
from mosslike.selection.sample.updates.base import Proposal, Update
from mosslike.selection.sample.updates.jumps import notice

_FLIP_SHARE = 0.35  # of additions and of deletions, whose ratios need them to be equal
# The odds of proposing to delete an element that nearly every draw has held: for each, and for all.
_USUAL_ODDS, _ALL_USUAL_ODDS = 0.03, 0.5


class Plain(Update):
    """One of the three moves. A change that is nearly accepted may become a jump."""

    def __call__(self, state: State, random: Random) -> State:
        self.proposals, kind = self.proposals + 1, random.random()
        move = (
            self._add
            if kind < _FLIP_SHARE
            else self._delete
            if kind < 2 * _FLIP_SHARE
            else self._swap
        )
        proposal = move(state.model, random)
        if proposal is None or self.space.violation(proposal.model):
            return state
        candidate, accepted = self.test(state, proposal, random)
        notice(self.chain.experience.jumps, self.space, state, candidate)
        return candidate if accepted else state

    @cached_property
    def _usual(self) -> set[Term]:
        """With those that the walk flips, if it is the main move."""
        walked = self.target.problem.scorer.walks and self.tuning.walk_tuning
        return {*self.tuning.usual, *(walked.terms if walked else ())}

    def _deleting(self, model: Generators) -> dict[Term, float]:
        """Each element's chance of being the one to delete. A stray one should not stay long."""
        elements = self.space.elements(model)
        usual = min(_USUAL_ODDS, _ALL_USUAL_ODDS / max(len(elements), 1))
        odds = {element: usual if element in self._usual else 1.0 for element in elements}
        total = sum(odds.values())
        return {element: share / total for element, share in odds.items()}

    def _add(self, model: Generators, random: Random) -> Proposal | None:
        """Grow a random parent term into a new element. Deletion, as likely, is the reverse."""
        parents, partners = self.space.parent_terms(model), self.target.problem.partners
        element = partners.grow(pick(parents, random), random)
        larger = element and self.space.added(model, element)
        if not larger:
            return None
        forward = partners.total_chance(element, self.space.parents_of(element)) / len(parents)
        return Proposal(larger, math.log(self._deleting(larger)[element] / forward))

    def _delete(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element. Addition, as likely, is the reverse."""
        if not (chances := self._deleting(model)):
            return None
        (element,) = random.choices(list(chances), list(chances.values()))
        if not (smaller := self.space.deleted(model, element)):
            return None
        parents = len(self.space.parent_terms(model)) - self.space.parent_change()
        backward = (
            self.target.problem.partners.total_chance(element, self.space.parents_of(element))
            / parents
        )
        return Proposal(smaller, math.log(backward / chances[element]))

    def _swap(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element, and grow all but one of its variables into another."""
        space, partners = self.space, self.target.problem.partners
        elements = space.elements(model)
        smaller = elements and space.deleted(model, old := pick(elements, random))
        if not smaller:
            return None
        parent = old ^ (1 << pick(members(old), random))
        new = partners.grow(parent, random)
        swapped = new not in (0, old) and space.added(smaller, new)
        if not swapped:
            return None
        backward = partners.chance(parent, old) / len(space.elements(swapped))
        return Proposal(swapped, math.log(backward * len(elements) / partners.chance(parent, new)))
