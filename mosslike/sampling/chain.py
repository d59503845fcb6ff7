"""One Metropolis–Hastings chain: where it starts, how it warms up, and how it steps."""

from __future__ import annotations

import copy
import itertools
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

import numpy as np

from mosslike.runtime.threads import one_thread
from mosslike.sampling.moves import associations
from mosslike.sampling.problem import Job, Problem, Target
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.surrogate import Adaptation, SurrogateProposal, observe
from mosslike.sampling.top_models import TopModels
from mosslike.structure.terms import Generators
from mosslike.table import counts_of

# Of every ten guided steps, one is a plain local move, which can reach any model of the space, and
# two are short walks, which get through where the surrogate is poor.
_SHARES = (0, 1, 1, 1, 1 / 4, 1, 1, 1, 1, 1 / 16)
_CLIMBING_SEGMENTS, _CLIMB_STEPS, _REFERENCE_MODELS = 3, 10, 8
_START_DIMENSION = 400
_COLDEST = 6.0
_START, _SAMPLE, _COOL, MOSS, RESAMPLE = range(5)  # the purposes of random streams


@dataclass
class Chain:
    """A chain between two segments."""

    criterion: str
    index: int
    segments: int = 0  # completed, warm-up included
    model: Generators = ()
    value: float = -math.inf
    tuning: Adaptation = field(default_factory=Adaptation)
    recent: tuple[Generators, ...] = ()  # spaced draws from warm-up, for the next reference


class ChainUpdate(NamedTuple):
    """What a task did: the chain afterwards, its draws, and the best models it scored."""

    chain: Chain
    draws: list[tuple[Generators, float]]
    leaders: list[tuple[Generators, float]]
    moved: int
    usage: Counter[str]
    seconds: float = 0.0


def stream(seed: int, criterion: str, purpose: int, index: int, segment: int = 0) -> Random:
    """An independent random stream, which depends on nothing but its arguments."""
    return Random(f"{seed}/{criterion}/{purpose}/{index}/{segment}")


def planned_warmup(problem: Problem) -> int:
    """The number of warm-up segments."""
    if problem.guided:
        return 30 if problem.costly else 10
    return min(max(20, problem.space.variables**2 // 2), 20 if problem.wide else 200)


def dispersed_start(problem: Problem, index: int, random: Random) -> Generators:
    """The smallest model, then the densest of pairs, then random ones between.

    So every edge begins both in and out. A wide table cannot afford dense graphs; it starts from
    spanning forests of the strongest associations, differently perturbed.
    """
    space, model = problem.space, problem.space.smallest
    if index == 0 and (problem.start is not None or not problem.wide):
        return problem.start or model
    pairs = list(itertools.combinations(range(space.variables), 2))
    if problem.wide:
        strength = associations(counts_of(problem.table), partial=False)
        pairs.sort(key=lambda pair: -strength[pair] * (1 + 0.2 * random.random()))
        part, forest = list(range(space.variables)), []
        for u, v in pairs:
            if part[u] != part[v]:
                part = [part[u] if label == part[v] else label for label in part]
                forest.append((u, v))
        pairs = forest
    else:
        pairs.sort(key=lambda _: random.random())
        pairs = pairs[: len(pairs) if index == 1 else int(random.random() * len(pairs))]
    for u, v in pairs:
        larger = space.added(model, 1 << u | 1 << v)
        if larger and not space.violation(larger):
            small = problem.wide or space.dimension(larger) <= _START_DIMENSION
            model = larger if small else model
    return model


class Sampler:
    """Steps a chain in place."""

    def __init__(self, target: Target, chain: Chain, keep: int) -> None:
        self.target, self.problem, self.chain = target, target.problem, chain
        self.leaders, self.moved = TopModels(keep, [(chain.model, chain.value)]), 0
        self.guide = SurrogateProposal(target, chain.tuning) if chain.tuning.reference else None

    def refer_to(self, models: tuple[Generators, ...]) -> None:
        """Expand the surrogate about other models, which outdates its learnt offsets."""
        if self.problem.guided:
            self.chain.tuning.reference, self.chain.tuning.offsets = models, {}
            self.guide = SurrogateProposal(self.target, self.chain.tuning)

    def step(
        self,
        number: int,
        random: Random,
        beta: float = 1.0,
        learn: bool = False,
        climb: bool = False,
    ) -> None:
        """One step for exp(β × value). It is exact unless it is to ``learn`` or ``climb``."""
        chain, guide, share = self.chain, self.guide, _SHARES[number % len(_SHARES)]
        walking = guide is not None and share > 0
        if guide is not None and walking:
            proposal = guide.propose(chain.model, share, beta, int(random.random() * 2**53), learn)
            if proposal is not None and self.problem.space.violation(proposal.model):
                proposal = None
        else:
            proposal = self.problem.moves.propose(chain.model, random)
        acceptance = 1.0
        if proposal is not None:
            value = self.target(proposal.model, guide.start if guide else None)
            self.leaders.offer(proposal.model, value)
            gain = value - chain.value
            acceptance = math.exp(min(0.0, beta * gain + proposal.log_ratio))
            if guide is not None and learn:
                guess = (
                    -proposal.log_ratio / beta
                    if walking
                    else guide.estimate(chain.model, proposal.model)
                )
                guide.correct(chain.model, proposal.model, gain - guess)
            if random.random() < acceptance or (climb and gain > 0):
                chain.model, chain.value = proposal.model, value
                self.moved += 1
        if guide is not None and learn and share == 1:
            guide.tune_length(acceptance)

    def warm_up(self, random: Random) -> None:
        """One segment: climb, then settle on a reference, then learn the surrogate's errors."""
        chain = self.chain
        climbing = chain.segments < _CLIMBING_SEGMENTS
        if chain.segments == _CLIMBING_SEGMENTS:
            chain.tuning.record[:] = 0  # what paid on the way up no longer does
        if not climbing and chain.segments <= planned_warmup(self.problem) // 2:
            self.refer_to(chain.recent)
        for number in range(SEGMENT):
            if climbing and number % _CLIMB_STEPS == 0:
                self.refer_to((chain.model,))
            self.step(number, random, learn=True, climb=climbing)
            if self.guide is not None and not climbing and number % 2:
                observe(chain.tuning, chain.model)
            if number % (SEGMENT // 4) == SEGMENT // 4 - 1:
                chain.recent = (*chain.recent, chain.model)[-_REFERENCE_MODELS:]
        if self.guide is not None:
            chain.tuning.promising = self.guide.find_promising(chain.recent[-3:])
            # A task that began here would build its guide afresh, and this one must match it.
            self.guide = SurrogateProposal(self.target, chain.tuning)


def advance(job: Job, chain: Chain, until: int, warmup: int, thin: int) -> ChainUpdate:
    """Run a copy of a chain up to segment ``until``, keeping every ``thin``-th later draw."""
    with one_thread():
        problem, chain, seed = job.problem(), copy.deepcopy(chain), job.settings.seed
        target, began = problem.target(chain.criterion), time.monotonic()
        if not chain.model:
            random = stream(seed, chain.criterion, _START, chain.index)
            chain.model = dispersed_start(problem, chain.index, random)
            chain.value = target(chain.model)
        sampler, draws, moved = Sampler(target, chain, problem.kept), [], 0
        while chain.segments < until:
            random = stream(seed, chain.criterion, _SAMPLE, chain.index, chain.segments)
            if chain.segments < warmup:
                sampler.warm_up(random)
                moved = sampler.moved
            else:
                first = (chain.segments - warmup) * SEGMENT
                for number in range(first, first + SEGMENT):
                    sampler.step(number, random)
                    if (number + 1) % thin == 0:
                        draws.append((chain.model, chain.value))
            chain.segments += 1
        leaders, seconds = sampler.leaders.ranked(), time.monotonic() - began
        return ChainUpdate(chain, draws, leaders, sampler.moved - moved, problem.usage(), seconds)


def anneal(job: Job, chain: Chain, segments: int) -> ChainUpdate:
    """Anneal a copy of a chain towards a mode. Typical draws lie far below the best models."""
    with one_thread():
        problem, chain = job.problem(), copy.deepcopy(chain)
        sampler = Sampler(problem.target(chain.criterion), chain, problem.kept)
        random = stream(job.settings.seed, chain.criterion, _COOL, chain.index, chain.segments)
        for number, beta in enumerate(np.geomspace(1.2, _COLDEST, segments * SEGMENT).tolist()):
            sampler.step(number, random, beta, learn=True)
        return ChainUpdate(chain, [], sampler.leaders.ranked(), 0, problem.usage())
