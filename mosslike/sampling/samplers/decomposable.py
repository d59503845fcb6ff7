"""The sampler for decomposable models: compiled moves on a long ladder of temperatures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from random import Random

import numpy as np

from mosslike.sampling.chain import Chain
from mosslike.sampling.chordal import ChordalWalk, moves_per_segment
from mosslike.sampling.metropolis import State
from mosslike.sampling.samplers.annealed import AnnealedSampler
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.streams import seed_from
from mosslike.sampling.tempering import Ladder

_MOST_RUNGS, _SWAP_ACCEPTANCE = 16, 0.2
_MOVES_PER_VARIABLE = 3  # between two rounds of swaps
# With more variables than this, a ladder that could be afforded would span almost nothing.
_MOST_TEMPERED = 150


class DecomposableSampler(AnnealedSampler):
    """A step is some rounds, in each of which every replica moves and neighbours try to swap."""

    general = False

    def leave_annealing(self, chain: Chain) -> None:
        variables = self.problem.space.variables
        rungs = min(variables, _MOST_RUNGS) if variables <= _MOST_TEMPERED else 1
        chain.model = chain.ascent.best
        chain.replicas = (chain.model,) * (rungs - 1)
        chain.ladder = Ladder.even(rungs, 1 / variables**0.5)

    def tune(self, chain: Chain, rate: float, random: Random) -> None:
        self.advance(chain, SEGMENT, random, 0.05 * rate)

    def advance(self, chain: Chain, steps: int, random: Random, rate: float = 0.0) -> None:
        """Steps of which none is kept. They are exact unless the ladder is tuned, at a ``rate``."""
        for _ in self._segment(chain, [False] * steps, random, rate):
            pass

    def sample(self, chain: Chain, kept: Sequence[bool], random: Random) -> Iterator[State]:
        return self._segment(chain, kept, random, 0.0)

    def _segment(
        self, chain: Chain, kept: Sequence[bool], random: Random, rate: float
    ) -> Iterator[State]:
        walk = ChordalWalk(self.target, [chain.model, *chain.replicas], seed_from(random))
        ladder, order = chain.ladder, list(range(1 + len(chain.replicas)))
        each = max(moves_per_segment(self.target) // (SEGMENT * len(order)), 1)
        rounds = max(round(each / (_MOVES_PER_VARIABLE * self.problem.space.variables)), 1)
        betas, by_replica = ladder.betas, np.empty(len(order))
        try:
            for keep in kept:
                for _ in range(rounds):
                    by_replica[order] = betas
                    walk.run(by_replica, each // rounds)
                    chances = ladder.swap(order, walk.values.tolist(), betas, random)
                    if rate:
                        ladder.tune(chances, _SWAP_ACCEPTANCE, rate)
                        betas = ladder.betas
                if keep:
                    state = State(walk.model(order[0]), float(walk.values[order[0]]))
                    self.top.offer(state.model, state.value)
                    yield state
        finally:
            self.top.offer(*walk.best())
        chain.model, *hotter = map(walk.model, order)
        chain.value, chain.replicas = float(walk.values[order[0]]), tuple(hotter)
        if not rate:
            self.proposals += len(kept) * each
            walk.report_limit(len(kept) * each)
