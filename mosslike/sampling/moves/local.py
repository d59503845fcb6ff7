"""The mixture of the one-element moves, which alone can reach every model of a space."""

from __future__ import annotations

from random import Random

from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.moves.add import add
from mosslike.sampling.moves.delete import delete
from mosslike.sampling.moves.partners import Partners
from mosslike.sampling.moves.swap import swap
from mosslike.sampling.spaces import Space
from mosslike.structure.terms import Generators

_FLIP_SHARE = 0.35  # of additions and of deletions, whose ratios need them to be equal


def local(space: Space, partners: Partners, model: Generators, random: Random) -> Proposal | None:
    """One of the three moves, if its candidate meets the constraints."""
    kind = random.random()
    move = add if kind < _FLIP_SHARE else delete if kind < 2 * _FLIP_SHARE else swap
    proposal = move(space, partners, model, random)
    return None if proposal is None or space.violation(proposal.model) else proposal
