"""The mode oriented stochastic search of Dobra and Massam (2010)."""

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
from mosslike.sampling.chain import MOSS, dispersed_start, stream
from mosslike.sampling.problem import Job, Problem, Target
from mosslike.sampling.surrogate import Adaptation, SurrogateProposal
from mosslike.sampling.top_models import MOST_TIES, TopModels, size_key, tie_key
from mosslike.structure.terms import Generators

# The published defaults: return models within c of the best, keep those within c′ while
# searching, and prune to c with probability q.
LOG_RETURNED, LOG_KEPT, PRUNE_CHANCE = math.log(0.1), math.log(1e-4), 0.1
# Where fits are costly, only the neighbours with the best estimated gains are scored, with a few
# random ones in case the estimates are wrong. On a wide table all are random.
_SCREENED, _RANDOM, _RANDOM_IF_WIDE = 10, 3, 40
_STALE = 5.0  # the estimates are renewed when the best score has risen by this much


@dataclass
class Moss:
    """One search: its list of models with their log weights, and which have been explored."""

    criterion: str
    index: int
    listed: dict[Generators, float] = field(default_factory=dict)
    explored: set[Generators] = field(default_factory=set)
    expansions: int = 0
    reference: tuple[Generators, float] = ((), -math.inf)

    @property
    def finished(self) -> bool:
        """Whether every model on the list has been explored."""
        return bool(self.listed) and self.explored >= self.listed.keys()

    def prune(self, log_ratio: float) -> None:
        """Drop the models that are too far below the best."""
        floor = max(self.listed.values()) + log_ratio
        self.listed = {model: value for model, value in self.listed.items() if value >= floor}


class Exploration(NamedTuple):
    """A search afterwards, the best models that it scored, and its use of the memo."""

    moss: Moss
    leaders: list[tuple[Generators, float]]
    usage: Counter[str]
    seconds: float


def budget(problem: Problem, polishing: bool) -> int:
    """How many models one search may explore."""
    if problem.wide:
        return 10 if polishing else 1_000
    if problem.costly:
        return 100 if polishing else 1_000
    return 200 if polishing else 5_000


def explore(job: Job, moss: Moss, until: int) -> Exploration:
    """Continue a copy of a search until it ends or has explored ``until`` models."""
    with one_thread():
        problem, moss, seed = job.problem(), copy.deepcopy(moss), job.settings.seed
        target, began = problem.target(moss.criterion), time.monotonic()
        if not moss.listed:
            start = dispersed_start(
                problem, moss.index, stream(seed, moss.criterion, MOSS, moss.index, -1)
            )
            moss.listed[start] = target(start)
        leaders, guide = TopModels(problem.kept, moss.listed.items()), None
        while moss.expansions < until and not moss.finished:
            if problem.guided and problem.costly:
                best = max(moss.listed.items(), key=lambda entry: entry[1])
                if best[1] > moss.reference[1] + _STALE:
                    moss.reference, guide = best, None
                guide = guide or SurrogateProposal(target, Adaptation((moss.reference[0],)))
            random = stream(seed, moss.criterion, MOSS, moss.index, moss.expansions)
            leaders.extend(step(moss, target, guide, random))
        return Exploration(moss, leaders.ranked(), problem.usage(), time.monotonic() - began)


def step(
    moss: Moss, target: Target, guide: SurrogateProposal | None, random: Random
) -> list[tuple[Generators, float]]:
    """Explore one model, drawn in proportion to its weight, and return the neighbours scored."""
    waiting = [model for model in moss.listed if model not in moss.explored]
    values = np.array([moss.listed[model] for model in waiting])
    ends = np.cumsum(np.exp(values - values.max()))
    model = waiting[int(np.searchsorted(ends, random.random() * ends[-1]))]
    moss.explored.add(model)
    moss.expansions += 1
    scored = [
        (other, target(other, guide.start if guide else None))
        for other in _candidates(target.problem, model, guide, random)
        if other not in moss.listed
    ]
    ties = Counter(map(tie_key, moss.listed.values()))
    for other, value in sorted(scored, key=lambda entry: size_key(entry[0])):
        # A full plateau admits only steps towards its smallest model.
        if ties[tie_key(value)] < MOST_TIES or _descends(moss, other, value):
            ties[tie_key(value)] += 1
            moss.listed[other] = value
    moss.prune(LOG_RETURNED if random.random() < PRUNE_CHANCE else LOG_KEPT)
    return scored


def _descends(moss: Moss, model: Generators, value: float) -> bool:
    tied = (other for other, known in moss.listed.items() if tie_key(known) == tie_key(value))
    return size_key(model) < min(map(size_key, tied))


def _candidates(
    problem: Problem, model: Generators, guide: SurrogateProposal | None, random: Random
) -> list[Generators]:
    space = problem.space
    if guide is None and not problem.wide:
        return list(space.neighbours(model))
    found: list[Generators] = []
    if guide is not None:
        elements = space.flippable(model)
        order = np.argsort(-guide.gains(model, elements), stable=True)
        flipped = (space.flipped(model, elements[k]) for k in order)
        found += itertools.islice(filter(None, flipped), _SCREENED)
    tries = _RANDOM if guide else _RANDOM_IF_WIDE
    proposals = (problem.moves.propose(model, random) for _ in range(20 * tries))
    found += [proposal.model for proposal in itertools.islice(filter(None, proposals), tries)]
    return list(dict.fromkeys(found))
