"""What a run needs of a sampler."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from random import Random

from mosslike.sampling.chain import Chain
from mosslike.sampling.metropolis import State
from mosslike.sampling.starts import dispersed_start
from mosslike.sampling.target import Target
from mosslike.sampling.top_models import TopModels

OPEN = 10**6  # the length of a warm-up that ends when the chains say so


class Sampler(ABC):
    """Advances chains by segments. All that lasts from one to the next is in the chain.

    Attributes
    ----------
    top
        The best models that it has scored.
    proposals
        How many it has made at temperature one, in sampling, by moves that can reach any model.
    """

    warmup_share = 0.5  # of the time allowed, after which warm-up is brought to an end
    reviews: tuple[int, ...] = ()  # the segments of sampling after which it learns from the draws

    def __init__(self, target: Target) -> None:
        self.target, self.problem = target, target.problem
        self.top, self.proposals = TopModels(self.problem.kept), 0

    def start(self, chain: Chain, random: Random) -> None:
        """Give a new chain its state. One that is restarted already has a model."""
        chain.model = chain.model or dispersed_start(self.problem, chain.index, random)
        chain.value = self.target(chain.model)
        if chain.value == -math.inf:
            chain.model = self.problem.space.smallest
            chain.value = self.target(chain.model)
        self.top.offer(chain.model, chain.value)

    @abstractmethod
    def planned_warmup(self) -> int:
        """The segments of warm-up, or ``OPEN``."""

    def shortest_warmup(self, segments: int) -> int:
        """The least length of a warm-up that has gone so far as if it were to go on."""
        return segments

    def keeps_pace(self, chain: Chain) -> bool:
        """Whether the last segments of warm-up may be as slow as the present ones."""
        return True

    @abstractmethod
    def warm_up(self, chain: Chain, warmup: int, random: Random) -> None:
        """One of ``warmup`` segments in which anything may be learnt."""

    def next_meeting(self, chain: Chain, warmup: int) -> int:
        """The segment of warm-up after which the chains must next :meth:`confer`."""
        return warmup

    def confer(self, chains: Sequence[Chain], warmup: int) -> bool:
        """Let the chains share what they have learnt. ``True`` says that warm-up can end."""
        return False

    @abstractmethod
    def sample(self, chain: Chain, kept: Sequence[bool], random: Random) -> Iterator[State]:
        """One segment of exact steps, with the state after each that is to be ``kept``."""

    def needs_rebuilding(self) -> bool:
        """Whether its best model should be rebuilt without each term, to find modes close by."""
        return False

    def polish(self, chain: Chain, segments: int, random: Random) -> None:  # noqa: B027
        """Look for models above the typical draws, if warm-up has not already done so."""
