"""Add, delete or swap one element: a term in the hierarchical space, an edge in the others.

These moves alone can reach every model of a space.
"""

from __future__ import annotations

import math
from random import Random

from mosslike.posterior.partners import Partners
from mosslike.posterior.spaces import Space
from mosslike.posterior.streams import pick
from mosslike.posterior.target import State
from mosslike.sampling.updates.base import Proposal, Update
from mosslike.sampling.updates.jumps import notice
from mosslike.structure.terms import Generators, members

_FLIP_SHARE = 0.35  # of additions and of deletions, whose ratios need them to be equal


class Plain(Update):
    """One of the three moves. A change that is nearly accepted may become a jump."""

    def __call__(self, state: State, random: Random) -> State:
        self.proposals += 1
        proposal = propose(self.space, self.target.problem.partners, state.model, random)
        if proposal is None:
            return state
        candidate, accepted = self.test(state, proposal, random)
        notice(self.chain.experience.jumps, self.space, state, candidate)
        return candidate if accepted else state


def propose(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """A random move, if its candidate meets the constraints."""
    kind = random.random()
    move = _add if kind < _FLIP_SHARE else _delete if kind < 2 * _FLIP_SHARE else _swap
    proposal = move(space, partners, model, random)
    return None if proposal is None or space.violation(proposal.model) else proposal


def _add(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """Grow a random parent term into a new element. Deletion, as likely, is the reverse."""
    parents = space.parent_terms(model)
    element = partners.grow(pick(parents, random), random)
    larger = element and space.added(model, element)
    if not larger:
        return None
    forward = partners.total_chance(element) / len(parents)
    return Proposal(larger, -math.log(forward * len(space.elements(larger))))


def _delete(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """Delete a random element. Addition, as likely, is the reverse."""
    elements = space.elements(model)
    smaller = elements and space.deleted(model, element := pick(elements, random))
    if not smaller:
        return None
    parents = len(space.parent_terms(model)) - space.parent_change()
    return Proposal(smaller, math.log(partners.total_chance(element) / parents * len(elements)))


def _swap(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """Delete a random element, and grow all but one of its variables into another."""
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
