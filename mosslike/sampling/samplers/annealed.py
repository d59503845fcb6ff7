"""The warm-up of the tempered samplers: anneal, then tune the ladder and the moves."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from random import Random

from mosslike.sampling import annealing
from mosslike.sampling.chain import Ascent, Chain
from mosslike.sampling.samplers.base import OPEN, Sampler

_MOST_TUNING, _TUNING_MEETS = 12, 3  # in segments
_LONGEST_ANNEALING = 2_000


def tuning_begins(warmup: int) -> int:
    """The segment at which a warm-up of this length turns from annealing to tuning."""
    return warmup - min(math.ceil(warmup / 3), _MOST_TUNING)


class AnnealedSampler(Sampler):
    """What it does in a segment depends on the length of warm-up only through when tuning begins.

    So a run whose warm-up was ended by the clock is repeated by giving that length.
    """

    warmup_share = 0.75
    general: bool  # whether annealing goes beyond the decomposable models

    def start(self, chain: Chain, random: Random) -> None:
        restarted, problem = bool(chain.model), self.problem
        super().start(chain, random)
        if problem.settings.first_format == 1:  # annealing knows nothing of that format's limits
            return
        chordal = annealing.chordal_start(problem)
        if self.general and (restarted or chordal is None):
            chain.ascent = Ascent(False, best=chain.model)
            return
        assert chordal is not None
        first = chordal if self.general else chain.model
        chain.ascent = Ascent(best=first, floor=self.target.closed_form(chordal))

    def planned_warmup(self) -> int:
        return OPEN if self.problem.settings.first_format > 1 else 3 * _MOST_TUNING

    def shortest_warmup(self, segments: int) -> int:
        warmup = segments + 1
        while tuning_begins(warmup + 1) <= segments:
            warmup += 1
        return warmup

    def keeps_pace(self, chain: Chain) -> bool:
        return not (self.general and chain.ascent.best and chain.ascent.decomposable)

    def warm_up(self, chain: Chain, warmup: int, random: Random) -> None:
        if chain.segments < tuning_begins(warmup) and chain.ascent.best:
            annealing.anneal(self.target, chain, random, self.top)
            return
        if chain.ascent.best:
            annealing.quench(self.target, chain, random, self.top)
            self.leave_annealing(chain)
            chain.ascent = Ascent()
        self.tune(chain, 1 / (1 + max(chain.segments - tuning_begins(warmup), 0)), random)

    def next_meeting(self, chain: Chain, warmup: int) -> int:
        begins = tuning_begins(warmup)
        if chain.segments < begins and self.problem.settings.first_format > 1:
            return min(chain.segments + annealing.segments_left(chain.ascent), begins)
        return min(
            warmup, chain.segments + _TUNING_MEETS - (chain.segments - begins) % _TUNING_MEETS
        )

    def confer(self, chains: Sequence[Chain], warmup: int) -> bool:
        ascent = chains[0].ascent
        if not ascent.best:
            self.pool(chains)
            return False
        if annealing.segments_left(ascent):
            return False
        over = annealing.confer(chains, self.problem.space.variables, self.general)
        start = self.problem.start
        if start is not None and ascent.decomposable and not chains[0].ascent.decomposable:
            chains[0].ascent.best = start
        return over or chains[0].segments >= _LONGEST_ANNEALING

    @abstractmethod
    def leave_annealing(self, chain: Chain) -> None:
        """Set up the replicas, from the best models that annealing found."""

    @abstractmethod
    def tune(self, chain: Chain, rate: float, random: Random) -> None:
        """One segment of steps that adapt, at a ``rate`` that falls from 1."""

    def pool(self, chains: Sequence[Chain]) -> None:
        """Share what tuning has learnt."""
