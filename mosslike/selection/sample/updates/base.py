"""What every update is, and the Metropolis–Hastings test that most of them end in."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from random import Random
from typing import NamedTuple

from mosslike.models.terms import Generators
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.target import State, Target
from mosslike.selection.sample.chain import Chain, Tuning

NEAR = 7.0  # a model this little below the state is worth knowing of, even if it is rejected


class Proposal(NamedTuple):
    """A candidate y from x, and log q(y → x) − log q(x → y)."""

    model: Generators
    log_ratio: float


class Update(ABC):
    """A move of one chain that leaves the target invariant, for as long as its tuning is fixed.

    It adds its work to the target's, and what it learns to the chain's experience.

    Attributes
    ----------
    proposals
        How many it has made that could have flipped any edge.
    """

    def __init__(self, target: Target, tuning: Tuning, chain: Chain, top: TopModels) -> None:
        self.target, self.tuning, self.chain, self.top = target, tuning, chain, top
        self.space, self.proposals = target.problem.space, 0

    @abstractmethod
    def __call__(self, state: State, random: Random) -> State:
        """The next state."""

    def end_segment(self) -> None:  # noqa: B027
        """Leave in the chain all that must last, so that another process could go on."""

    def test(self, state: State, proposal: Proposal, random: Random) -> tuple[State, bool]:
        """The candidate, and whether it is accepted (Hastings 1970)."""
        needed = state.value + math.log(1 - random.random()) - proposal.log_ratio
        candidate = self.target(proposal.model, state, min(needed, state.value - NEAR))
        self.top.offer(candidate.model, candidate.value)
        return candidate, candidate.value > needed
