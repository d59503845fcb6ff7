"""The sampler for tables that are fitted whole: long walks on a surrogate, each tested exactly."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np

from mosslike.sampling import metropolis
from mosslike.sampling.adaptation import observe, pool
from mosslike.sampling.chain import Chain
from mosslike.sampling.metropolis import Proposal, State, Transition
from mosslike.sampling.moves.jump import Jumps
from mosslike.sampling.moves.surrogate import SurrogateProposal
from mosslike.sampling.samplers.base import Sampler
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.streams import seed_from
from mosslike.structure.terms import Generators

# Of every ten steps, one is a plain move, which can reach any model of the space, and two are
# short walks, which get through where the surrogate is poor.
_SHARES = (0, 1, 1, 1, 1 / 4, 1, 1, 1, 1, 1 / 16)
_CLIMBING_SEGMENTS, _CLIMB_STEPS, _REFERENCE_MODELS = 3, 10, 8
_HOPELESS = 60.0  # far more than the log weight varies within a mode
_COLDEST, _MOST_ANNEALED = 6.0, 20


class SurrogateSampler(Sampler):
    """Warm-up climbs, then settles on a reference fit, then learns the surrogate's errors."""

    _walk: SurrogateProposal | None = None

    def planned_warmup(self) -> int:
        return 30 if self.problem.costly else 10

    def warm_up(self, chain: Chain, warmup: int, random: Random) -> None:
        self._take_up(chain)
        climbing = chain.segments < _CLIMBING_SEGMENTS
        if chain.segments == _CLIMBING_SEGMENTS:
            chain.adaptation.record[:] = 0  # what paid on the way up no longer does
        if not climbing and chain.segments <= self.planned_warmup() // 2:
            self._refer_to(chain, chain.recent)
        for number in range(SEGMENT):
            if climbing and number % _CLIMB_STEPS == 0:
                self._refer_to(chain, (chain.model,))
            candidate = self._adapting_step(chain, number, random, 1.0)
            if climbing and candidate is not None and candidate.value > chain.value:
                chain.model, chain.value, _ = candidate
            if not climbing and number % 2:
                observe(chain.adaptation, chain.model)
            if number % (SEGMENT // 4) == SEGMENT // 4 - 1:
                chain.recent = (*chain.recent, chain.model)[-_REFERENCE_MODELS:]
        assert self._walk is not None
        chain.adaptation.promising = self._walk.find_promising(chain.recent[-3:])
        self._walk = None  # a task that began here would build it afresh, and this must match

    def next_meeting(self, chain: Chain, warmup: int) -> int:
        halfway = self.planned_warmup() // 2
        return min(halfway, warmup) if self.problem.costly and chain.segments < halfway else warmup

    def confer(self, chains: Sequence[Chain], warmup: int) -> bool:
        """A chain left in a mode of no weight becomes a copy of the best. Counts are pooled."""
        best = max(chains, key=lambda chain: chain.value)
        for chain in chains:
            if chain.value < best.value - _HOPELESS:
                chain.model, chain.value, chain.recent = best.model, best.value, best.recent
                chain.adaptation = copy.deepcopy(best.adaptation)
        if self.problem.costly:
            pool([chain.adaptation for chain in chains])
        return False

    def sample(self, chain: Chain, kept: Sequence[bool], random: Random) -> Iterator[State]:
        self._take_up(chain)
        for number, keep in enumerate(kept):
            if proposal := self._propose(chain, number, random, 1.0, False):
                self._step(chain, proposal, random, 1.0)
            self.proposals += 1 + int(_SHARES[number % len(_SHARES)] * chain.adaptation.attempts)
            if keep:
                yield State(chain.model, chain.value)

    def polish(self, chain: Chain, segments: int, random: Random) -> None:
        if self.problem.costly:
            self._take_up(chain)
            steps = min(max(segments // 10, 1), _MOST_ANNEALED) * SEGMENT
            for number, beta in enumerate(np.geomspace(1.2, _COLDEST, steps).tolist()):
                self._adapting_step(chain, number, random, beta)

    def _take_up(self, chain: Chain) -> None:
        self._jumps = Jumps(self.problem.space, chain.jumps)
        if self._walk is None and chain.adaptation.reference:
            self._walk = SurrogateProposal(self.target, chain.adaptation)

    def _refer_to(self, chain: Chain, models: tuple[Generators, ...]) -> None:
        """Expand the surrogate about other models, which outdates its learnt offsets."""
        chain.adaptation.reference, chain.adaptation.offsets = models, {}
        self._walk = SurrogateProposal(self.target, chain.adaptation)

    def _propose(
        self, chain: Chain, number: int, random: Random, beta: float, learn: bool
    ) -> Proposal | None:
        share = _SHARES[number % len(_SHARES)]
        if self._walk is None or share == 0:
            jumping = chain.jumps and random.random() < 0.7
            return (self._jumps if jumping else self.problem.local_move)(chain.model, random)
        proposal = self._walk.propose(chain.model, share, beta, seed_from(random), learn)
        return None if proposal and self.problem.space.violation(proposal.model) else proposal

    def _step(self, chain: Chain, proposal: Proposal, random: Random, beta: float) -> Transition:
        start = self._walk.start if self._walk else None
        transition = metropolis.step(
            State(chain.model, chain.value),
            proposal,
            lambda model, *_: State(model, self.target(model, start)),
            random,
            beta,
        )
        self.top.offer(*transition.candidate[:2])
        chain.model, chain.value, _ = transition.state
        return transition

    def _adapting_step(
        self, chain: Chain, number: int, random: Random, beta: float
    ) -> State | None:
        """A step that also corrects the surrogate and tunes its walks. Returns the candidate."""
        walk, share = self._walk, _SHARES[number % len(_SHARES)]
        model, value, candidate, acceptance = chain.model, chain.value, None, 1.0
        if proposal := self._propose(chain, number, random, beta, True):
            _, candidate, acceptance = self._step(chain, proposal, random, beta)
            if walk is not None:
                guess = (
                    -proposal.log_ratio / beta if share else walk.estimate(model, proposal.model)
                )
                walk.correct(model, proposal.model, candidate.value - value - guess)
        if walk is not None and share == 1:
            walk.tune_length(acceptance)
        return candidate
