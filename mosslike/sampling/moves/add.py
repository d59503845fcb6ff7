"""Add one element: a term in the hierarchical space, an edge in the others."""

from __future__ import annotations

import math
from random import Random

from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.moves.partners import Partners
from mosslike.sampling.spaces import Space
from mosslike.sampling.streams import pick
from mosslike.structure.terms import Generators


def add(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """Grow a random parent term into a new element. Deletion, as likely, is the reverse."""
    parents = space.parent_terms(model)
    element = partners.grow(pick(parents, random), random)
    larger = element and space.added(model, element)
    if not larger:
        return None
    forward = partners.total_chance(element) / len(parents)
    return Proposal(larger, -math.log(forward * len(space.elements(larger))))
