"""Exchange one variable of an element for another."""

from __future__ import annotations

import math
from random import Random

from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.moves.partners import Partners
from mosslike.sampling.spaces import Space
from mosslike.sampling.streams import pick
from mosslike.structure.terms import Generators, members


def swap(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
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
