"""Delete one element: a term in the hierarchical space, an edge in the others."""

from __future__ import annotations

import math
from random import Random

from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.moves.partners import Partners
from mosslike.sampling.spaces import Space
from mosslike.sampling.streams import pick
from mosslike.structure.terms import Generators


def delete(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """Delete a random element. Addition, as likely, is the reverse."""
    elements = space.elements(model)
    smaller = elements and space.deleted(model, element := pick(elements, random))
    if not smaller:
        return None
    parents = len(space.parent_terms(model)) - space.parent_change()
    return Proposal(smaller, math.log(partners.total_chance(element) / parents * len(elements)))
